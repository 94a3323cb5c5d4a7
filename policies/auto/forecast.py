"""What further samples would be worth, under a pooled belief.

In each target context the arm with the best posterior mean is the leader, and the others are its
rivals. A *comparison* is a rival in a context. Its gap to the leader has the posterior mean g and
the posterior variance v. A *cell* is an arm at a knot, which is what can be sampled.

1. If samples resolve a part s² of v, the expected opportunity cost of the comparison falls at the
   rate density(g / s) / 2s in s². The density is Student's, to allow for a prior that is wrong.
2. The rest of the budget resolves about s² = v² / (v + typical v / ahead), where `ahead` is the
   budget left over the samples so far. As that falls, only the closest rivals still matter.
3. n samples of a cell resolve Cov(cell, gap)² / (Var(cell) + noise / n) of a gap's variance. Their
   worth is the sum of that over the comparisons, each weighted by its rate and its context's share.

An outlier may be vastly uncertain, but can hardly be far better than the rest. Its comparison is
scaled down until its variance is that of the other cells' means.

Where paired arms' errors have a pattern, a new replication brings a new error of that pattern. A
sample of a rival then counts only for its own gap, as one more difference from the leader.

In a plain list of arms, with one context and no factors, one arm may stand out among equals. Three
changes keep it from being passed over after a bad start:

- The prior counts for a few samples at most. Fitted to the equals, it would rule such an arm out.
- A cell is worth its best comparison, not their sum. A sample of the leader bears on every rival,
  but can make way for only one.
- `ahead` is doubled, since an arm that begins to look good gets more than its share.

The rates stay as they are now. The covariances follow each sample that is planned.
"""

import numpy as np
from scipy.linalg.blas import dger

from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.policies.beliefs.pooled.components import Cells
from allocgym.simmodels.support import FloatArray, IntArray

_FREEDOM = 10.0  # Of the Student's density.
_PRIOR_SAMPLES = 4.0  # What the prior may count for, in a plain list of arms.
_NEGLIGIBLE = 1e-4  # A comparison with this share of the highest rate is left out.


class Worth:
    """What samples would resolve of some quantities, given each cell's covariance with each."""

    def __init__(self, with_gaps: FloatArray, covariance: FloatArray, noises: FloatArray) -> None:
        # Side by side, so that one update in place serves both.
        self._table = np.empty((len(noises), len(noises) + with_gaps.shape[1]))
        np.concatenate([covariance, with_gaps], axis=1, out=self._table)
        self._noises = noises

    def values(self, n: int, cells: slice = slice(None)) -> FloatArray:
        """The worth of `n` more samples of each cell (step 3), up to a factor."""
        variances = np.maximum(self._table.diagonal()[cells], 0) + self._noises[cells] / n
        return self._combined(self._table[cells, len(self._table) :]) / variances

    def expect(self, cell: int, n: int) -> None:
        """Condition the covariances on `n` samples of a cell, whose values they do not need."""
        row = self._table[cell].copy()
        gain = row[: len(self._table)] / (max(row[cell], 0) + self._noises[cell] / n)
        self._table = dger(-1.0, row, gain, a=self._table.T, overwrite_a=True).T

    def _combined(self, with_gaps: FloatArray) -> FloatArray:
        return np.einsum("ij,ij->i", with_gaps, with_gaps)


class Forecast(Worth):
    """The worth of sampling each cell, with `ahead` times the samples so far still to spend."""

    def __init__(self, belief: PooledBelief, ahead: float) -> None:
        posterior, (contexts, shares) = belief.posterior(keep=True), belief.targets
        self._plain = belief.plain
        if belief.plain:
            posterior, ahead = posterior.with_weak_prior(_PRIOR_SAMPLES), 2 * ahead
        targets = belief.grid(contexts)
        means, covariances, whitened_targets = posterior.at(targets)
        # With a utility, arms are compared by scores that move with the means by these slopes.
        self.scores = scores, slopes, _ = posterior.scores(contexts, means, covariances)
        of_scores = covariances * slopes[:, :, None] * slopes[:, None]
        leaders = scores.argmax(axis=1)
        outlying = posterior.outliers_at(targets) >= 0
        rates, units = _comparison_rates(scores, of_scores, leaders, shares, ahead, outlying)

        self.leader = leaders.item(0) if posterior.evidence.patterned else None
        """If set, the caller must sample this arm along with any rival."""

        # A comparison is known by its rival's place among the targets, arms changing fastest.
        rivals = np.flatnonzero(rates > _NEGLIGIBLE * rates.max())
        context, arm = np.divmod(rivals, scores.shape[1])
        their_leaders = rivals - arm + leaders[context]

        if self.leader is None:
            covariance, with_targets = _covariances(belief, targets, whitened_targets, covariances)
            with_gaps = with_targets.take(rivals, axis=1) * slopes.flat[rivals]
            with_gaps -= with_targets.take(their_leaders, axis=1) * slopes.flat[their_leaders]
            noises = posterior.noises
        else:
            variances = _gap_variances(of_scores, leaders)[0]
            noises = variances * belief.moments.counts.clip(min=0.1)
            covariance = np.diag(variances * (np.arange(len(variances)) != self.leader))
            with_gaps = covariance[:, rivals]
        weights = rates.ravel()[rivals] / rates.max() / units.ravel()[rivals]
        super().__init__(with_gaps * np.sqrt(weights), covariance, noises)

    def _combined(self, with_gaps: FloatArray) -> FloatArray:
        if self._plain:
            return np.abs(with_gaps).max(axis=1, initial=0) ** 2
        return super()._combined(with_gaps)


def _covariances(
    belief: PooledBelief, targets: Cells, whitened_targets: FloatArray, by_context: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The cells' covariance with each other, and with the targets, which are often the cells."""
    posterior = belief.posterior()
    if belief.shape[0] == len(by_context) == 1:
        return by_context[0], by_context[0]
    if np.array_equal(belief.knots.points, belief.targets[0]):
        covariance = posterior.covariance(targets, targets, (whitened_targets, whitened_targets))
        return covariance, covariance
    cells = belief.grid(belief.knots.points)
    whitened = posterior.whiten(cells)
    return (
        posterior.covariance(cells, cells, (whitened, whitened)),
        posterior.covariance(cells, targets, (whitened, whitened_targets)),
    )


def _comparison_rates(
    scores: FloatArray,
    covariances: FloatArray,
    leaders: IntArray,
    shares: FloatArray,
    ahead: float,
    outlying: np.ndarray,
) -> tuple[FloatArray, FloatArray]:
    """Steps 1 and 2, by context and arm, times the context's share. A leader's own is zero.

    Also returns the unit of variance that each rate is in, which is one but for an outlier's.
    """
    contexts, variances = np.arange(len(scores)), _gap_variances(covariances, leaders)
    squared_gaps = (scores - scores[contexts, leaders, None]) ** 2
    units = np.where(outlying | outlying[contexts, leaders, None], variances.clip(min=1), 1)
    squared_gaps, variances = squared_gaps / units, variances / units
    weights = shares[:, None] * (np.arange(scores.shape[1]) != leaders[:, None])
    typical = np.average(variances, weights=weights * _rate(squared_gaps, variances) + 1e-300)
    resolved = variances**2 / (variances + typical / ahead)
    return weights * _rate(squared_gaps, resolved), units


def _gap_variances(covariances: FloatArray, leaders: IntArray) -> FloatArray:
    contexts, own = np.arange(len(leaders)), np.einsum("caa->ca", covariances)
    return (own + own[contexts, leaders, None] - 2 * covariances[contexts, leaders]).clip(min=1e-14)


def _rate(squared_gaps: FloatArray, resolved: FloatArray) -> FloatArray:
    """density(g / s) / s, up to a factor, for s² = `resolved`."""
    density = (1 + squared_gaps / (_FREEDOM * resolved)) ** (-(_FREEDOM + 1) / 2)
    return density / np.sqrt(resolved)
