"""A belief that pools what arms and contexts have in common."""

import copy

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.messages.plain_estimates import quantiles_for
from allocgym.policies.beliefs import Belief
from allocgym.policies.beliefs.pooled import evidence
from allocgym.policies.beliefs.pooled.components import (
    KERNEL,
    Cells,
    Components,
    Prior,
    fitted,
)
from allocgym.policies.beliefs.pooled.knots import knots_for, targets_for
from allocgym.policies.beliefs.pooled.noise import Skew
from allocgym.policies.beliefs.pooled.scores import Scores, utility_scores
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.kernels import Surface
from allocgym.policies.numerics.gaussian_process.likelihood import solve_lower
from allocgym.policies.numerics.gaussian_process.model import KrigingModel
from allocgym.policies.numerics.pairing import Replicates
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.policies.rules import FixedRule, KrigingRule, NearestRule, Rule
from allocgym.policies.rules.outliers import Outliers
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.statistics.moments import Moments, Values
from allocgym.simmodels.support import FloatArray, IntArray, allowing_underflow

_REFIT_GROWTH = 1.5
_FEWEST_OUTLYING = 3  # Cells, before an arm that is bad in all of them is taken to be so elsewhere.


class PooledBelief(Belief):
    """Sample moments of each arm at each of the `knots`, under a prior of `Components`.

    An outcome elsewhere counts towards the nearest knot, and the cell then stands at its outcomes'
    centre. That is exact for linear means, and keeps the cost of a fit bounded.

    If the task's utility needs them, `moments` are `quantiles`, which are pooled as means are.
    """

    def __init__(self, task: Task, rng: Generator) -> None:
        knots, self.targets = knots_for(task), targets_for(task)
        self.knots = ContextSet(task.covariates.schema, knots)
        super().__init__(task, rng, self.knots)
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
        self.layout = task.factors.layout if task.factors else None
        self.plain = len(knots) == len(self.targets[0]) == 1 and not (self.layout or self.quantiles)
        """Whether it compares means, in one context, of arms that have no factors."""
        estimated = task.noise_sd is None and not task.binary  # Of the noise.
        self.skew = Skew(self.shape[1]) if self.plain and estimated and not task.paired else None
        self.last_fit: Posterior | None = None
        self._posterior: Posterior | None = None

    def observe(self, outcomes: Outcomes) -> None:
        super().observe(outcomes)
        if self.replicates:
            self.replicates.add(outcomes)

    @on_one_thread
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

    @allowing_underflow
    @on_one_thread
    def rule(self) -> Rule:
        return self.posterior().rule() if self.samples else FixedRule(self.task, self.turns.arms[0])

    @on_one_thread
    def means(self) -> FloatArray:
        """Each arm's posterior mean, in a task that has one context."""
        posterior = self.posterior()
        return (
            posterior.centre + posterior.scale * posterior.at(self.grid(self.task.contexts))[0][0]
        )

    @on_one_thread
    def draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray:
        if not self.samples:
            return np.full((len(contexts), n, self.shape[1]), np.inf)
        posterior = self.posterior()
        means, covariances, _ = posterior.at(self.grid(contexts))
        # As correlations, since an outlier's variance can dwarf the rest.
        sds = np.sqrt(np.einsum("caa->ca", covariances).clip(min=1e-100))
        strengths, axes = np.linalg.eigh((covariances / sds[:, None] / sds[..., None]).clip(-1, 1))
        normals = rng.standard_normal((len(contexts), n, self.shape[1]))
        errors = normals * np.sqrt(strengths.clip(min=0))[:, None] @ axes.transpose(0, 2, 1)
        return posterior.centre + posterior.scale * (means[:, None] + errors * sds[:, None])

    def _places(self, contexts: FloatArray) -> FloatArray:
        terms = (self.basis(contexts)[:, 1:] - self.centres) / self.spreads
        return np.hstack([self.inputs.scaled(contexts), terms])

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        cell = self.knots.index(context) * self.shape[1] + arm
        count, _, _ = self.moments.add(cell, values)
        if self.skew:
            self.skew.add(cell, values)
        if context not in self.knots or self.task.kind == "trial":
            shift = self._places(context[None])[0] - self.places[cell]
            self.places[cell] += shift * (len(values) / count)
        self._posterior = None


class Posterior:
    """What follows from a belief's outcomes so far, in units of `scale` from `centre`.

    The components are fitted again each time that the outcomes have grown by half. An outlier,
    a cell far below the rest, is kept out of the Gaussian process. It stands for itself and for
    the contexts nearest to it, with its sample mean and that mean's error.
    """

    components: Components

    def __init__(self, belief: PooledBelief) -> None:
        self._belief, last = belief, belief.last_fit
        owners, arms = belief.inputs.owners, belief.shape[1]
        efficiency = belief.skew.efficiency(belief.moments) if belief.skew else 1.0
        found = evidence.weigh(belief.task, belief.moments, belief.replicates, efficiency)
        self.evidence = found
        seen, means, errors = found.pooled, found.means, found.errors
        rows, places = np.unique(belief.places[seen], axis=0, return_inverse=True)
        self._cells = Cells(seen % arms, places.ravel(), *np.hsplit(rows, [len(owners)]))
        self.samples: int = belief.samples
        self.refitted = (
            last is None
            or belief.samples >= _REFIT_GROWTH * last.samples
            or found.patterned > last.evidence.patterned
            or not np.isin(last.evidence.outlying, found.outlying).all()
            or np.isin(found.outlying, last.evidence.pooled).any()
        )
        if last is None or self.refitted:
            self.centre = float(np.median(means))
            self.scale = float(np.sqrt(np.mean((means - self.centre) ** 2 + errors.diagonal())))
        else:
            self.centre, self.scale, self.components = last.centre, last.scale, last.components
        means, errors = (means - self.centre) / self.scale, errors / self.scale**2
        self.noises = found.unshared.ravel() / self.scale**2
        """Each cell's noise variance, less what paired arms share."""
        self._outliers = self._listed_outliers()
        if self.refitted:
            between_arms = self._between_arms(seen // arms, means)
            prior = Prior.of(arms, belief.layout, belief.inputs.count, between_arms)
            start = last.components.logs if last else prior.centre
            self.components = fitted(prior, start, owners, self._cells, means, errors)
            # A sample quantile's error grows with its value, so shrinking would hide long tails.
            # With patterned errors, it would take a true trend over the arms for one of them.
            if belief.quantiles or found.patterned:
                self.components = self.components.loosened(keep_shape=bool(belief.layout))
        self._means, self._errors = means, errors
        self._condition()

    def with_weak_prior(self, samples: float) -> "Posterior":
        """The posterior under a prior that tells no more of an arm than so many samples would."""
        other = copy.copy(self)
        other.components = self.components.freed(float(np.median(self.noises)) / samples)
        other._condition()
        return other

    def whiten(self, cells: Cells) -> FloatArray:
        """Columns whose products are what the outcomes take off the cells' prior covariance."""
        return solve_lower(self._root, self.components.covariance(cells, self._cells).T)

    def at(self, grid: Cells) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For a grid: means by context and arm, each context's covariance, and `whiten(grid)`."""
        by_arms = self.components.by_arms
        sizes = np.ones((len(grid.terms), len(by_arms)))
        sizes[:, 1:2] = (grid.terms**2).sum(axis=1, keepdims=True)
        prior = np.tensordot(sizes, by_arms, 1)
        seen = self.whiten(grid)
        blocks = seen.T.reshape(*prior.shape[:2], -1)
        means, covariances = blocks @ self._whitened, prior - blocks @ blocks.transpose(0, 2, 1)
        if self._outliers is not None:
            cells = self.outliers_at(grid)
            means = np.where(
                cells < 0, means, (self._outliers.means[cells] - self.centre) / self.scale
            )
            covariances = self._set_apart(covariances, cells, cells)
        return means, covariances, seen

    def covariance(
        self, first: Cells, second: Cells, whitened_first: FloatArray, whitened_second: FloatArray
    ) -> FloatArray:
        """The posterior covariance between two grids, given `whiten` of each."""
        covariance = self.components.covariance(first, second)
        covariance -= whitened_first.T @ whitened_second
        if self._outliers is None:
            return covariance
        return self._set_apart(
            covariance, self.outliers_at(first).ravel(), self.outliers_at(second).ravel()
        )

    def outliers_at(self, grid: Cells) -> IntArray:
        """By context and arm: the outlier that stands for it, or -1."""
        belief, (knots, arms) = self._belief, self._belief.shape
        if self._outliers is None:
            return np.full((len(grid.points), arms), -1)
        points = grid.points * belief.inputs.widths
        return self._outliers.nearest(points, arms, 1, min(knots, _FEWEST_OUTLYING))

    def scores(self, contexts: FloatArray, means: FloatArray, covariances: FloatArray) -> Scores:
        """What the arms are judged by, from the results of `at` in these contexts."""
        belief = self._belief
        if belief.task.utility is None or belief.quantiles:
            return Scores(means, np.ones(means.shape))
        errors = self.scale * np.sqrt(np.einsum("caa->ca", covariances).clip(min=1e-16))
        noises = self.evidence.variances[belief.knots.nearest(contexts)]
        scores = utility_scores(belief.task, self.centre + self.scale * means, errors, noises)
        return scores._replace(slopes=scores.slopes * self.scale)

    def rule(self) -> Rule:
        belief, cells, task = self._belief, self._cells, self._belief.task
        if task.utility is not None or not task.covariates.names:
            contexts = belief.targets[0]
            means, covariances, _ = self.at(belief.grid(contexts))
            scores = self.scores(contexts, means, covariances).values
            if len(contexts) == 1:  # An arm that was never tried is no answer.
                scores = np.where(belief.moments.counts > 0, scores, -np.inf)
            choices = belief.turns.best(scores)
            if len(set(choices.tolist())) == 1:
                return FixedRule(task, choices[0])
            return NearestRule(task, contexts, choices)
        weights = solve_lower(self._root, self._whitened, transposed=True) * self.scale
        by_place = np.eye(len(cells.points))[cells.places] * weights[:, None]
        constant, linear, curved = self.components.by_arms[:, :, cells.arms] @ by_place
        levels = self.centre + constant.sum(axis=1)
        slopes = linear @ cells.terms / belief.spreads
        trends = np.column_stack([levels - slopes @ belief.centres, slopes])
        sign, widths = -1 if task.minimize else 1, belief.inputs.widths
        lengths, points = self.components.lengths * widths, cells.points * widths
        surfaces = (
            Surface(KERNEL, lengths, points, sign * own, sign * trend)
            for own, trend in zip(curved, trends, strict=True)
        )
        outliers = self._outliers and self._outliers._replace(means=sign * self._outliers.means)
        return KrigingRule(task, surfaces, belief.basis, outliers).preferring(belief.turns.arms)

    def _condition(self) -> None:
        self._root = self.components.root(self._cells, self._errors)
        self._whitened = solve_lower(self._root, self._means)

    def _listed_outliers(self) -> Outliers | None:
        """The outlying cells come first, in the order of `evidence.outlying`."""
        belief, found = self._belief, self.evidence
        cells = np.concatenate([found.outlying, found.pooled])
        points = belief.places[cells, : len(belief.inputs.owners)] * belief.inputs.widths
        outlying = np.arange(len(cells)) < len(found.outlying)
        return Outliers.among(
            cells % belief.shape[1], points, belief.moments.means[cells], outlying
        )

    def _set_apart(self, covariances: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
        """Make each outlier independent of all else."""
        rows, columns = rows[..., None], columns[..., None, :]
        cells = self.evidence.outlying[rows]
        own = (rows == columns) * self.noises[cells] / self._belief.moments.counts[cells]
        return np.where((rows < 0) & (columns < 0), covariances, own)

    @staticmethod
    def _between_arms(knots: np.ndarray, means: FloatArray) -> float:
        """The variance of the means within a knot, and no less than a small share of it all."""
        sizes = np.bincount(knots)
        centres = np.bincount(knots, means) / np.maximum(sizes, 1)
        freedom = len(means) - np.count_nonzero(sizes)
        return max(((means - centres[knots]) ** 2).sum() / freedom, 1e-6) if freedom else 1.0
