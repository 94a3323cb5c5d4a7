"""A belief that pools what arms and contexts have in common.

    knot    one of a fixed set of contexts, at which outcomes are kept
    cell    an arm at a knot
    y, E    the sampled cells' estimated means, and the covariance of their errors (`Evidence`)
    K       the prior covariance between cells (`Components`)
    L       the Cholesky factor of K + E, over the sampled cells
    V(x)    L⁻¹ K(sampled cells, x), which is called whitened

The posterior mean at x is V(x)ᵀ L⁻¹ y, and the covariance of x and x′ is K(x, x′) − V(x)ᵀ V(x′).
"""

from functools import cached_property, partial

import numpy as np
from numpy.random import Generator
from scipy.linalg.lapack import dpstrf

from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.messages.factors import Layout
from allocgym.envs.messages.plain_estimates import quantiles_for
from allocgym.envs.messages.task import noise_free
from allocgym.policies.beliefs import Belief
from allocgym.policies.beliefs.pooled import paired
from allocgym.policies.beliefs.pooled.components import (
    KERNEL,
    Cells,
    Components,
    Prior,
    fitted,
)
from allocgym.policies.beliefs.pooled.evidence import Evidence, evidence_from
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
from allocgym.simmodels.statistics.series import Parts, Series
from allocgym.simmodels.support import FloatArray, IntArray, allowing_underflow

# Heuristics.
_REFIT_GROWTH = 1.5  # Of the samples, from one fit of the components to the next.
_RARITY = 10  # Before an arm is sampled, a rare event is taken to come once in so many outcomes.
_FEWEST_OUTLYING = 3  # Cells, before an arm that is bad in all of them is taken to be so elsewhere.


class PooledBelief(Belief):
    """Sample moments of each arm at each of the `knots`, under a prior of `Components`.

    An outcome elsewhere counts towards the nearest knot, and the cell then stands at its outcomes'
    centre. That is exact for linear means, and keeps the cost of a fit bounded.

    If the task's utility needs them, `moments` are `quantiles`, which are pooled as means are.
    """

    def __init__(self, task: Task, rng: Generator) -> None:
        self.knots = ContextSet(task.covariates.schema, knots_for(task))
        super().__init__(task, rng, self.knots)
        self.targets = targets_for(task)
        arms = len(task.arms)
        self.shape = len(self.knots), arms
        cells = len(self.knots) * arms
        self.quantiles = quantiles_for(task, task.utility, cells)
        self.moments = self.quantiles or Moments(cells)
        self.paired = task.paired and not self.quantiles
        self.has_series = not (task.covariates.names or self.quantiles)
        """Whether it compares means in one context, so that there is a `series`."""
        self.replicates = Replicates(self.knots, arms)

        self.inputs = Inputs(task.covariates, KrigingModel())
        self.basis = Basis(self.knots.schema)
        # The linear terms are standardised, so that their squares add up to one on average.
        contexts, weights = task.covariates.representative(1024)
        terms = self.basis(contexts)[:, 1:]
        self.centres = weights @ terms
        spreads = np.sqrt(len(self.centres) * weights @ (terms - self.centres) ** 2)
        self.spreads = np.where(spreads > 1e-12 * np.abs(self.centres), spreads, np.inf)
        self.places = self._places(self.knots.points).repeat(arms, axis=0)
        """Where each cell stands: its scaled covariates, and then its standardised terms."""

        self.layout = task.factors.layout if task.factors else None
        self.arms = self.layout or Layout(np.linspace(0, 1, arms)[:, None], np.zeros(1, dtype=int))
        """Where the arms stand: by their factors, or else by their places in the list."""
        one_context = len(self.knots) == len(self.targets[0]) == 1
        self.plain = one_context and not (self.layout or self.quantiles)
        """Whether it compares means, in one context, of arms that have no factors."""
        noise_is_estimated = task.noise_sd is None and not task.binary
        self.skew = Skew(arms) if self.plain and noise_is_estimated and not task.paired else None
        self.last_fit: Posterior | None = None
        self._posterior: Posterior | None = None

    def observe(self, outcomes: Outcomes) -> None:
        super().observe(outcomes)
        if self.paired or self.has_series:
            self.replicates.add(outcomes)
            vars(self).pop("series", None)

    @cached_property
    def series(self) -> Series:
        """What the outcomes so far show without the model."""
        arms = np.arange(self.shape[1]).repeat(self.moments.counts)
        replications = np.arange(len(arms)) - arms.searchsorted(arms)
        values = np.concatenate([self.replicates.of(0, arm) for arm in range(self.shape[1])])
        return series_of(self.task, partial(list, [(arms, replications, values)]), self.task.sign)

    def unseen_errors(self) -> FloatArray:
        """By cell, how far its mean may be off for an event that only other arms have shown."""
        if not self.has_series or self.task.noise_sd is not None or self.task.binary:
            return np.zeros(len(self.moments.counts))
        loss, gain = self.series.jumps
        own = self.series.own
        sizes = np.maximum(loss - own.below, gain - own.above)
        # Values that keep repeating show little of the noise, so the deepest arm's stands in.
        tied = self.series.tied
        ranges = own.below + own.above
        sizes[tied] = np.maximum(sizes[tied], ranges[self.series.deepest] - ranges[tied])
        return sizes.clip(min=0) / (own.counts + _RARITY)

    @on_one_thread
    def posterior(self, keep: bool = False) -> "Posterior":
        """The posterior now. Later fits start from this one only if `keep` is true.

        An agent keeps the fits that it plans by, so that asking for its rule changes nothing.
        """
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
        means, _, _ = posterior.at(self.grid(self.task.contexts))
        return posterior.centre + posterior.scale * means[0]

    @on_one_thread
    def draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray:
        if not self.samples:
            return np.full((len(contexts), n, self.shape[1]), np.inf)
        posterior = self.posterior()
        means, covariances, _ = posterior.at(self.grid(contexts))
        # As correlations, since an outlier's variance can dwarf the rest.
        sds = np.sqrt(np.einsum("caa->ca", covariances).clip(min=1e-100))
        correlations = (covariances / sds[:, None] / sds[..., None]).clip(-1, 1)
        normals = rng.standard_normal((len(contexts), n, self.shape[1]))
        errors = normals @ np.array([_cholesky_factor(each).T for each in correlations])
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
            # The cell moves to the mean place of its outcomes.
            shift = self._places(context[None])[0] - self.places[cell]
            self.places[cell] += shift * (len(values) / count)
        self._posterior = None


class Posterior:
    """What follows from a belief's outcomes so far, in units of `scale` from `centre`.

    The components are fitted again each time that the outcomes have grown by half. An outlier,
    a cell far below the rest, is kept out of the Gaussian process. It stands for itself and for
    the contexts nearest to it, with its sample mean and that mean's error.
    """

    def __init__(self, belief: PooledBelief) -> None:
        self._belief = belief
        self.samples: int = belief.samples
        efficiency = belief.skew.efficiency() if belief.skew else 1.0
        evidence = evidence_from(belief.task, belief.moments, belief.unseen_errors(), efficiency)
        last = belief.last_fit
        self.refitted = last is None or self._has_outgrown(last, evidence)
        self.pairing: paired.Pairing | None = None
        """How paired arms share their noise, if they are seen to."""
        if belief.paired:
            points = belief.arms.points
            knots = paired.paired_arms(evidence, belief.replicates, points)
            if last is None or self.refitted:
                self.pairing = paired.fitted(knots, one_context=len(belief.knots) == 1)
            else:
                self.pairing = last.pairing
            if self.pairing:
                evidence = paired.with_pairing(evidence, knots, self.pairing, points)
        self.evidence = evidence
        rows, places = np.unique(belief.places[evidence.pooled], axis=0, return_inverse=True)
        points, terms = np.hsplit(rows, [len(belief.inputs.owners)])
        self._cells = Cells(evidence.pooled % belief.shape[1], places.ravel(), points, terms)
        self._outliers = self._listed_outliers()

        if last is None or self.refitted:
            self.centre = float(np.median(evidence.means))
            squares = (evidence.means - self.centre) ** 2 + evidence.errors.diagonal()
            self.scale = float(np.sqrt(squares.mean()))
        else:
            self.centre = last.centre
            self.scale = last.scale
        self._means = (evidence.means - self.centre) / self.scale
        self._errors = evidence.errors / self.scale**2
        self.noises = evidence.noises / self.scale**2
        """Each cell's noise variance, less what paired arms share."""
        self.components: Components = last.components if last and not self.refitted else self._fit()
        self._factor = self.components.cholesky_factor(self._cells, self._errors)
        self._whitened_means = solve_lower(self._factor, self._means)

    def whiten(self, cells: Cells) -> FloatArray:
        """V, with a column for each of the cells."""
        return solve_lower(self._factor, self.components.covariance(cells, self._cells).T)

    def at(self, grid: Cells) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For a grid: means by context and arm, each context's covariance, and `whiten(grid)`."""
        by_arms = self.components.by_arms
        # C_q(x, x) is one, but for the linear kernel.
        diagonals = np.ones((len(grid.terms), len(by_arms)))
        diagonals[:, 1:2] = (grid.terms**2).sum(axis=1, keepdims=True)
        prior = np.tensordot(diagonals, by_arms, 1)
        whitened = self.whiten(grid)
        by_context = whitened.T.reshape(*prior.shape[:2], -1)
        means = by_context @ self._whitened_means
        covariances = prior - by_context @ by_context.transpose(0, 2, 1)
        if self._outliers is not None:
            outliers = self.outliers_at(grid)
            own_means = (self._outliers.means[outliers] - self.centre) / self.scale
            means = np.where(outliers < 0, means, own_means)
            covariances = self._set_apart(covariances, outliers, outliers)
        return means, covariances, whitened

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
        knots, arms = self._belief.shape
        if self._outliers is None:
            return np.full((len(grid.points), arms), -1)
        points = grid.points * self._belief.inputs.widths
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
        belief = self._belief
        if belief.task.utility is None and belief.task.covariates.names:
            return self._kriging_rule().preferring(belief.turns.arms)
        contexts, _ = belief.targets
        means, covariances, _ = self.at(belief.grid(contexts))
        scores = self.scores(contexts, means, covariances).values
        if len(contexts) == 1:  # An arm that was never tried is no answer.
            scores = np.where(belief.moments.counts > 0, scores, -np.inf)
        choices = belief.turns.best(scores)
        if (choices == choices[0]).all():
            return FixedRule(belief.task, choices[0])
        return NearestRule(belief.task, contexts, choices)

    def _kriging_rule(self) -> KrigingRule:
        """Each arm's posterior mean as a plane plus a kernel surface, in the user's units."""
        belief = self._belief
        cells = self._cells
        weights = solve_lower(self._factor, self._whitened_means, transposed=True) * self.scale
        by_place = np.eye(len(cells.points))[cells.places] * weights[:, None]
        constant, linear, curved = self.components.by_arms[:, :, cells.arms] @ by_place
        slopes = linear @ cells.terms / belief.spreads
        intercepts = self.centre + constant.sum(axis=1) - slopes @ belief.centres
        sign = belief.task.sign
        lengths = self.components.lengths * belief.inputs.widths
        points = cells.points * belief.inputs.widths
        surfaces = (
            Surface(KERNEL, lengths, points, sign * own, sign * plane)
            for own, plane in zip(curved, np.column_stack([intercepts, slopes]), strict=True)
        )
        outliers = self._outliers and self._outliers._replace(means=sign * self._outliers.means)
        return KrigingRule(belief.task, surfaces, belief.basis, outliers)

    def _has_outgrown(self, last: "Posterior", evidence: Evidence) -> bool:
        """Whether there are many more samples, or a change in the outliers."""
        return bool(
            self.samples >= _REFIT_GROWTH * last.samples
            or not np.isin(last.evidence.outlying, evidence.outlying).all()
            or np.isin(evidence.outlying, last.evidence.pooled).any()
        )

    def _fit(self) -> Components:
        belief = self._belief
        arms = len(belief.task.arms)
        between_arms = _variance_within(self.evidence.pooled // arms, self._means)
        prior = Prior.of(belief.arms, bool(belief.layout), belief.inputs.count, between_arms)
        start = belief.last_fit.components.logs if belief.last_fit else prior.centre
        fit = fitted(prior, start, belief.inputs.owners, self._cells, self._means, self._errors)
        # A sample quantile's error grows with its value, so shrinking would hide long tails.
        # In a plain list, it would take a true trend over the arms for a pattern in their errors.
        if belief.quantiles or (belief.plain and self.pairing and self.pairing.patterned):
            return fit.loosened(keep_shape=bool(belief.layout))
        return fit

    def _listed_outliers(self) -> Outliers | None:
        """The outlying cells come first, in the order of `evidence.outlying`."""
        belief = self._belief
        cells = np.concatenate([self.evidence.outlying, self.evidence.pooled])
        points = belief.places[cells, : len(belief.inputs.owners)] * belief.inputs.widths
        outlying = np.arange(len(cells)) < len(self.evidence.outlying)
        arms = cells % belief.shape[1]
        return Outliers.among(arms, points, belief.moments.means[cells], outlying)

    def _set_apart(self, covariances: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
        """Make each outlier independent of all else. `rows` and `columns` are of `outliers_at`."""
        rows = rows[..., None]
        columns = columns[..., None, :]
        cells = self.evidence.outlying[rows]
        own = (rows == columns) * self.noises[cells] / self._belief.moments.counts[cells]
        return np.where((rows < 0) & (columns < 0), covariances, own)


def _variance_within(knots: IntArray, means: FloatArray) -> float:
    """The variance of standardised means within a knot, or one if no knot has two."""
    sizes = np.bincount(knots)
    centres = np.bincount(knots, means) / np.maximum(sizes, 1)
    degrees = len(means) - np.count_nonzero(sizes)
    return max(((means - centres[knots]) ** 2).sum() / degrees, 1e-6) if degrees else 1.0


def series_of(task: Task, parts: Parts, sign: float) -> Series:
    """The task's outcomes times a `sign`, with what it declares of them."""
    ends = (0, 1) if task.binary else task.bounds
    bounds = None
    if ends:
        least, most = sorted(sign * end for end in ends)
        bounds = least, most
    return Series(parts, len(task.arms), task.paired, bounds, task.binary, noise_free(task))


def _cholesky_factor(correlations: FloatArray) -> FloatArray:
    """A with A Aᵀ = `correlations`. With pivoting, they may be singular."""
    factor, pivots, rank, _ = dpstrf(correlations, lower=True)
    factor[:, rank:] = 0
    return np.tril(factor)[np.argsort(pivots)]
