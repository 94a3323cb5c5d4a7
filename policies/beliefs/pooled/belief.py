"""A belief that pools what arms and contexts have in common."""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.messages.plain_estimates import quantiles_for
from allocgym.policies.beliefs import Belief
from allocgym.policies.beliefs.pooled import noise
from allocgym.policies.beliefs.pooled.components import (
    KERNEL,
    Cells,
    Components,
    expected_logs,
    fitted,
)
from allocgym.policies.beliefs.pooled.knots import knots_for, targets_for
from allocgym.policies.beliefs.pooled.scores import Scores, utility_scores
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.kernels import Surface
from allocgym.policies.numerics.gaussian_process.likelihood import solve_lower
from allocgym.policies.numerics.gaussian_process.model import KrigingModel
from allocgym.policies.numerics.pairing import Replicates
from allocgym.policies.rules import FixedRule, KrigingRule, NearestRule, Rule
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.moments import Moments, Values

_REFIT_GROWTH = 1.5
# Paired arms often differ only by rare events, so a few equal outcomes do not show a quiet knot.
_PAIRED_WORTH = 50  # The degrees of freedom that the overall correlation counts for in a knot's.
_BINARY_WORTH = 10  # The outcomes that the overall share counts for in a cell's variance.


class PooledBelief(Belief):
    """Sample moments of each arm at each of the `knots`, under a prior of `Components`.

    An outcome elsewhere counts towards the nearest knot, and the cell then stands at its outcomes'
    centre. That is exact for linear means, and keeps the cost of a fit bounded.

    If the task's utility needs them, `moments` are `quantiles`, which are pooled as means are.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        knots, self.targets = knots_for(task), targets_for(task)
        self.knots = ContextSet(task.covariates.schema, knots)
        self.shape = len(knots), len(task.arms)
        self.quantiles = quantiles_for(task, task.utility, self.shape[0] * self.shape[1])
        self.moments = self.quantiles or Moments(self.shape[0] * self.shape[1])
        paired = task.paired and not self.quantiles
        self.replicates = Replicates(self.knots, len(task.arms)) if paired else None
        self.inputs, self.basis = Inputs(task.covariates, KrigingModel()), Basis(self.knots.schema)
        contexts, weights = task.covariates.representative(1024)
        terms = self.basis(contexts)[:, 1:]
        self.centres = weights @ terms
        spreads = np.sqrt(len(self.centres) * weights @ (terms - self.centres) ** 2)
        self.spreads = np.where(spreads > 1e-12 * np.abs(self.centres), spreads, np.inf)
        self.places = self._places(self.knots.points).repeat(len(task.arms), axis=0)
        """Where each cell stands: its scaled covariates, and then its standardised terms."""
        self.last_fit: Posterior | None = None
        self._posterior: Posterior | None = None

    def observe(self, outcomes: Outcomes) -> None:
        super().observe(outcomes)
        if self.replicates:
            self.replicates.add(outcomes)

    def posterior(self, keep: bool = False) -> "Posterior":
        """Only a fit that is kept serves later ones, so that looking changes nothing."""
        if self._posterior is None:
            self._posterior = Posterior(self)
        if keep and self._posterior.refitted:
            self.last_fit = self._posterior
        return self._posterior

    def grid(self, contexts: FloatArray) -> Cells:
        """Every arm in each of the contexts, arms changing fastest."""
        places, arms = np.divmod(np.arange(len(contexts) * self.shape[1]), self.shape[1])
        return Cells(arms, places, *np.hsplit(self._places(contexts), [len(self.inputs.owners)]))

    def rule(self) -> Rule:
        return self.posterior().rule() if self.samples else FixedRule(self.task, 0)

    def draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray:
        if not self.samples:
            return np.full((len(contexts), n, self.shape[1]), np.inf)
        posterior = self.posterior()
        means, covariances, _ = posterior.at(self.grid(contexts))
        strengths, axes = np.linalg.eigh(covariances)
        normals = rng.standard_normal((len(contexts), n, self.shape[1]))
        errors = normals * np.sqrt(strengths.clip(min=0))[:, None] @ axes.transpose(0, 2, 1)
        return posterior.centre + posterior.scale * (means[:, None] + errors)

    def _places(self, contexts: FloatArray) -> FloatArray:
        terms = (self.basis(contexts)[:, 1:] - self.centres) / self.spreads
        return np.hstack([self.inputs.scaled(contexts), terms])

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        cell = self.knots.index(context) * self.shape[1] + arm
        count, _, _ = self.moments.add(cell, values)
        if context not in self.knots or self.task.kind == "trial":
            shift = self._places(context[None])[0] - self.places[cell]
            self.places[cell] += shift * (len(values) / count)
        self._posterior = None


class Posterior:
    """What follows from a belief's outcomes so far, in units of `scale` from `centre`.

    The components are fitted again each time that the outcomes have grown by half.
    """

    components: Components

    def __init__(self, belief: PooledBelief) -> None:
        self._belief, moments, last = belief, belief.moments, belief.last_fit
        least = 2 if belief.quantiles and moments.counts.max() > 1 else 1  # One shows no tail.
        seen = np.flatnonzero(moments.counts >= least)
        rows, places = np.unique(belief.places[seen], axis=0, return_inverse=True)
        owners, arms = belief.inputs.owners, belief.shape[1]
        self._cells = Cells(seen % arms, places.ravel(), *np.hsplit(rows, [len(owners)]))
        self.correlation = 0.0
        """The share of the noise that paired arms have in common."""
        self.variances = variances = self._variances()
        """Each cell's noise variance, by knot and arm, in the outcomes' own units."""
        means, errors = moments.means[seen], np.diag(variances.ravel()[seen] / moments.counts[seen])
        if belief.replicates and (paired := self._paired(belief.replicates, variances)):
            means, errors, variances = paired
        self.samples: int = belief.samples
        self.refitted = last is None or belief.samples >= _REFIT_GROWTH * last.samples
        if last is None or self.refitted:
            self.centre = float(np.median(means))
            self.scale = float(np.sqrt(np.mean((means - self.centre) ** 2 + errors.diagonal())))
        else:
            self.centre, self.scale, self.components = last.centre, last.scale, last.components
        means, errors = (means - self.centre) / self.scale, errors / self.scale**2
        self.noises = variances.ravel() / self.scale**2
        """Each cell's noise variance, less what paired arms share."""
        if self.refitted:
            expected = expected_logs(self._between_arms(seen // arms, means), belief.inputs.count)
            start = last.components if last else Components(expected, arms, owners)
            self.components = fitted(start, expected, self._cells, means, errors)
            # A sample quantile's error grows with its value, so shrinking would hide long tails.
            if belief.quantiles:
                self.components = self.components.with_free_levels()
        self._root = self.components.root(self._cells, errors)
        self._whitened = solve_lower(self._root, means)

    def whiten(self, cells: Cells) -> FloatArray:
        """Columns whose products are what the outcomes take off the cells' prior covariance."""
        return solve_lower(self._root, self.components.covariance(self._cells, cells))

    def at(self, grid: Cells) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For a grid: means by context and arm, each context's covariance, and `whiten(grid)`."""
        constant, linear, curved = self.components.by_arms
        prior = constant + (grid.terms**2).sum(axis=1)[:, None, None] * linear
        prior += curved * bool(grid.points.size)
        seen = self.whiten(grid)
        blocks = seen.T.reshape(len(prior), len(constant), -1)
        return blocks @ self._whitened, prior - blocks @ blocks.transpose(0, 2, 1), seen

    def scores(self, contexts: FloatArray, means: FloatArray, covariances: FloatArray) -> Scores:
        """What the arms are judged by, from the results of `at` in these contexts."""
        belief = self._belief
        if belief.task.utility is None or belief.quantiles:
            return Scores(means, np.ones(means.shape))
        errors = self.scale * np.sqrt(np.einsum("caa->ca", covariances).clip(min=1e-16))
        noises = self.variances[belief.knots.nearest(contexts)]
        scores = utility_scores(belief.task, self.centre + self.scale * means, errors, noises)
        return scores._replace(slopes=scores.slopes * self.scale)

    def rule(self) -> Rule:
        belief, cells, task = self._belief, self._cells, self._belief.task
        if task.utility is not None:
            contexts = belief.targets[0]
            means, covariances, _ = self.at(belief.grid(contexts))
            choices = self.scores(contexts, means, covariances).values.argmax(axis=1)
            if len(set(choices.tolist())) == 1:
                return FixedRule(task, choices[0])
            return NearestRule(task, contexts, choices)
        weights = solve_lower(self._root, self._whitened, transposed=True) * self.scale
        by_place = np.eye(len(cells.points))[cells.places] * weights[:, None]
        constant, linear, curved = self.components.by_arms[:, :, cells.arms] @ by_place
        levels = self.centre + constant.sum(axis=1)
        if not task.covariates.names:
            return FixedRule(task, int(levels.argmax()))
        slopes = linear @ cells.terms / belief.spreads
        trends = np.column_stack([levels - slopes @ belief.centres, slopes])
        sign, widths = -1 if task.minimize else 1, belief.inputs.widths
        lengths, points = self.components.lengths * widths, cells.points * widths
        surfaces = (
            Surface(KERNEL, lengths, points, sign * own, sign * trend)
            for own, trend in zip(curved, trends, strict=True)
        )
        return KrigingRule(task, surfaces, belief.basis)

    def _variances(self) -> FloatArray:
        belief, task, moments = self._belief, self._belief.task, self._belief.moments
        counts, means = moments.counts.reshape(belief.shape), moments.means.reshape(belief.shape)
        if task.binary and not belief.quantiles:
            events = np.abs(means) * counts
            overall = (events.sum() + 1) / (counts.sum() + 2)
            chances = (events + _BINARY_WORTH * overall) / (counts + _BINARY_WORTH)
            return chances * (1 - chances)
        spread = self._spread
        if task.noise_sd is not None and not belief.quantiles:
            variances = task.noise_sd**2 + np.zeros(belief.shape)
        elif moments.squares.any():
            squares = moments.squares.reshape(belief.shape)
            if belief.quantiles:
                squares = noise.capped(squares, counts, spread)
            variances = noise.table_variances(squares, np.maximum(counts - 1, 0))
        else:  # No outcome has a twin to differ from, or none did differ.
            variances = np.full(belief.shape, spread / 2 if counts.max() < 2 else 1e-4 * spread)
        return np.maximum(variances, 1e-10 * spread)

    def _paired(
        self, replicates: Replicates, variances: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray] | None:
        """Means, their covariance, and the arms' own noise, if arms prove to share some."""
        counts = self._belief.moments.counts.reshape(variances.shape)
        tables = {
            point: replicates.table(point) for point in np.flatnonzero(counts.any(axis=1)).tolist()
        }
        squares, freedoms = np.zeros(len(counts)), np.zeros(len(counts), dtype=np.int64)
        for point, rows in tables.items():
            squares[point], freedoms[point] = noise.residual_squares(rows)
        if not freedoms.any():
            return None
        total = variances.mean(axis=1)
        shares = squares / total
        shares = (shares + _PAIRED_WORTH * shares.sum() / freedoms.sum()) / (
            freedoms + _PAIRED_WORTH
        )
        own = shares.clip(1e-6, 1) * total
        self.correlation = float(1 - own.sum() / total.sum())
        found = [noise.paired_means(tables[p], own[p], total[p] - own[p]) for p in tables]
        means, errors = zip(*found, strict=True)
        return np.concatenate(means), block_diag(*errors), own[:, None] + np.zeros(counts.shape)

    @cached_property
    def _spread(self) -> float:
        moments = self._belief.moments
        means = moments.means[moments.counts > 0]
        return float(means.var()) or float(moments.squares.max()) or float(means[0] ** 2) or 1.0

    @staticmethod
    def _between_arms(knots: np.ndarray, means: FloatArray) -> float:
        """The variance of the means within a knot, and no less than a small share of it all."""
        sizes = np.bincount(knots)
        centres = np.bincount(knots, means) / np.maximum(sizes, 1)
        freedom = len(means) - np.count_nonzero(sizes)
        return max(((means - centres[knots]) ** 2).sum() / freedom, 1e-6) if freedom else 1.0
