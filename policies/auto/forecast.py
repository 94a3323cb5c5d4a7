"""The value of information: what further samples would gain, under a pooled belief.

    cell        an arm at a knot, which is what can be sampled
    leader      in a target context, the arm with the best posterior mean; the others are rivals
    comparison  a rival in a target context
    g, v        the posterior mean and variance of a comparison's gap to the leader
    s²          the part of v that samples resolve
    σ²          the variance of one outcome of a cell
    ahead       the budget that is left, over the samples so far

1. A comparison's expected opportunity cost falls with s² at the rate f(g / s) / 2s. The density f
   is Student's, to allow for a prior that is wrong.
2. The rest of the budget resolves about s² = v² / (v + typical v / ahead). As that falls, only the
   closest rivals still matter.
3. n samples of a cell resolve Cov(cell, gap)² / (Var(cell) + σ² / n) of a gap's variance. Their
   value is the sum of that over the comparisons, each weighted by its rate and its context's share.

Within a stage the rates are fixed, and the covariances follow each sample that is planned.

An outlier may be vastly uncertain, but can hardly be far better than the rest. Its comparison is
scaled down until its variance is that of the other cells' means.

A paired sample is compared with those of the arms that already have its replication. So it observes
a contrast of their means, with less noise, and step 3 has that contrast in the place of the cell.
Only the leader and its close rivals are then sampled. A far arm's contrast would tell of the gaps
through the surface alone, and the answer could be left with no samples of its own.

In a plain list of arms, with one context and no factors, one arm may stand out among equals. Two
heuristics keep it from being passed over after a bad start:

- A cell has the value of its best comparison, not their sum. A sample of the leader bears on every
  rival, but can make way for only one.
- `ahead` is doubled, since an arm that begins to look good gets more than its share.
"""

import numpy as np
from scipy.linalg.blas import dger

from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.policies.beliefs.pooled.components import Cells
from allocgym.simmodels.support import FloatArray, IntArray

# Heuristics. docs/agents/auto.md has what each buys.
_DEGREES_OF_FREEDOM = 10.0  # Of the density f.
_PLAIN_AHEAD = 2
_NEGLIGIBLE = 1e-4  # A comparison with this share of the highest rate is left out.
_CLOSE = 0.02  # A paired rival is sampled only if it has this share.


class ValueOfInformation:
    """Step 3, from the cells' covariances `with_gaps` and with each other, and their σ²."""

    def __init__(
        self,
        with_gaps: FloatArray,
        covariance: FloatArray,
        noises: FloatArray,
        contrasts: FloatArray | None = None,
    ) -> None:
        if contrasts is not None:
            with_gaps = contrasts @ with_gaps
            covariance = contrasts @ covariance @ contrasts.T
        # Side by side and in row order, so that one update in place serves both.
        self._table = np.empty((len(noises), len(noises) + with_gaps.shape[1]))
        np.concatenate([covariance, with_gaps], axis=1, out=self._table)
        self._noises = noises

    def values(self, n: int, cells: slice = slice(None)) -> FloatArray:
        """The value of `n` more samples of each cell, up to a factor."""
        variances = np.maximum(self._table.diagonal()[cells], 0) + self._noises[cells] / n
        return self._over_gaps(self._table[cells, len(self._table) :]) / variances

    def expect(self, cell: int, n: int) -> None:
        """Condition the covariances on `n` samples of a cell. That does not need their values."""
        row = self._table[cell].copy()
        gain = row[: len(self._table)] / (max(row[cell], 0) + self._noises[cell] / n)
        self._table = dger(-1.0, row, gain, a=self._table.T, overwrite_a=True).T

    def _over_gaps(self, with_gaps: FloatArray) -> FloatArray:
        """Each cell's sum of Cov(cell, gap)²."""
        return np.einsum("ij,ij->i", with_gaps, with_gaps)


class Forecast(ValueOfInformation):
    """The value of sampling each cell, for finding the best arm in each target context."""

    def __init__(self, belief: PooledBelief, ahead: float) -> None:
        posterior = belief.posterior(keep=True)
        self._plain = belief.plain
        if belief.plain:
            ahead = _PLAIN_AHEAD * ahead
        contexts, shares = belief.targets
        targets = belief.grid(contexts)
        means, covariances, whitened_targets = posterior.at(targets)

        # With a utility, arms are compared by scores that move with the means by these slopes.
        self.scores = posterior.scores(contexts, means, covariances)
        scores, slopes, _ = self.scores
        leaders = scores.argmax(axis=1)
        variances = gap_variances(covariances * slopes[:, :, None] * slopes[:, None], leaders)
        outlying = posterior.outliers_at(targets) >= 0
        rates, units = _comparison_rates(scores, variances, leaders, shares, ahead, outlying)
        # A comparison is known by its rival's place among the targets, arms changing fastest.
        rivals = np.flatnonzero(rates > _NEGLIGIBLE * rates.max())

        context, arm = np.divmod(rivals, scores.shape[1])
        their_leaders = rivals - arm + leaders[context]
        covariance, with_targets = _covariances(belief, targets, whitened_targets, covariances)
        with_gaps = with_targets.take(rivals, axis=1) * slopes.flat[rivals]
        with_gaps -= with_targets.take(their_leaders, axis=1) * slopes.flat[their_leaders]
        with_gaps *= np.sqrt(rates.flat[rivals] / rates.max() / units.flat[rivals])
        self.leader = leaders.item(0)
        """That of the first target context."""
        self.eligible = np.ones(len(covariance), dtype=bool)
        if (contrasts := posterior.evidence.contrasts) is not None:
            self.eligible = rates[0] > _CLOSE * rates.max()
            self.eligible[self.leader] = True
        super().__init__(with_gaps, covariance, posterior.noises, contrasts)

    def _over_gaps(self, with_gaps: FloatArray) -> FloatArray:
        if self._plain:
            return np.abs(with_gaps).max(axis=1, initial=0) ** 2
        return super()._over_gaps(with_gaps)


def _covariances(
    belief: PooledBelief, targets: Cells, whitened_targets: FloatArray, by_context: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The cells' covariance with each other, and with the targets, which are often the cells."""
    if len(belief.knots) == len(by_context) == 1:
        return by_context[0], by_context[0]
    posterior = belief.posterior()
    if np.array_equal(belief.knots.points, belief.targets[0]):
        covariance = posterior.covariance(targets, targets, whitened_targets, whitened_targets)
        return covariance, covariance
    cells = belief.grid(belief.knots.points)
    whitened = posterior.whiten(cells)
    return (
        posterior.covariance(cells, cells, whitened, whitened),
        posterior.covariance(cells, targets, whitened, whitened_targets),
    )


def _comparison_rates(
    scores: FloatArray,
    variances: FloatArray,
    leaders: IntArray,
    shares: FloatArray,
    ahead: float,
    outlying: np.ndarray,
) -> tuple[FloatArray, FloatArray]:
    """Steps 1 and 2, by context and arm, times the context's share. A leader's own rate is zero.

    Also returns the unit of variance that each rate is in, which is one but for an outlier's.
    """
    leading = np.arange(len(scores)), leaders, None
    units = np.where(outlying | outlying[leading], variances.clip(min=1), 1)
    squared_gaps = (scores - scores[leading]) ** 2 / units
    variances = variances / units
    weights = shares[:, None] * (np.arange(scores.shape[1]) != leaders[:, None])
    typical = np.average(variances, weights=weights * _rate(squared_gaps, variances) + 1e-300)
    resolved = variances**2 / (variances + typical / ahead)
    return weights * _rate(squared_gaps, resolved), units


def gap_variances(covariances: FloatArray, leaders: IntArray) -> FloatArray:
    """v by context and arm: Var(rival) + Var(leader) − 2 Cov(rival, leader)."""
    contexts = np.arange(len(leaders))
    own = np.einsum("caa->ca", covariances)
    return (own + own[contexts, leaders, None] - 2 * covariances[contexts, leaders]).clip(min=1e-14)


def _rate(squared_gaps: FloatArray, resolved: FloatArray) -> FloatArray:
    """f(g / s) / s, up to a factor, for s² = `resolved`."""
    exponent = -(_DEGREES_OF_FREEDOM + 1) / 2
    return (1 + squared_gaps / (_DEGREES_OF_FREEDOM * resolved)) ** exponent / np.sqrt(resolved)
