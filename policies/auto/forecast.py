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

The rates stay as they are now. The covariances follow each sample that is planned.
"""

import numpy as np

from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.simmodels.support import FloatArray, IntArray

_FREEDOM = 10.0  # Of the Student's density.
_NEGLIGIBLE = 1e-4  # A comparison with this share of the highest rate is left out.


class Worth:
    """What samples would resolve of some quantities, given each cell's covariance with each."""

    def __init__(self, with_gaps: FloatArray, covariance: FloatArray, noises: FloatArray) -> None:
        self._with_gaps, self._covariance, self._noises = with_gaps, covariance, noises

    def values(self, n: int, cells: slice = slice(None)) -> FloatArray:
        """The worth of `n` more samples of each cell (step 3), up to a factor."""
        with_gaps, variances = self._with_gaps[cells], self._covariance.diagonal()[cells]
        resolved = np.einsum("ij,ij->i", with_gaps, with_gaps)
        return resolved / (variances.clip(min=0) + self._noises[cells] / n)

    def expect(self, cell: int, n: int) -> None:
        """Condition the covariances on `n` samples of a cell, whose values they do not need."""
        row = self._covariance[cell].copy()
        gain = row[:, None] / (max(row[cell], 0) + self._noises[cell] / n)
        self._with_gaps -= gain * self._with_gaps[cell]
        self._covariance -= gain * row


class Forecast(Worth):
    """The worth of sampling each cell, with `ahead` times the samples so far still to spend."""

    def __init__(self, belief: PooledBelief, ahead: float) -> None:
        posterior, (contexts, shares) = belief.posterior(keep=True), belief.targets
        cells, targets = belief.grid(belief.knots.points), belief.grid(contexts)
        means, covariances, whitened_targets = posterior.at(targets)
        # With a utility, arms are compared by scores that move with the means by these slopes.
        self.scores = scores, slopes, _ = posterior.scores(contexts, means, covariances)
        covariances *= slopes[:, :, None] * slopes[:, None]
        leaders = scores.argmax(axis=1)
        outlying = posterior.outliers_at(targets) >= 0
        rates, units = _comparison_rates(scores, covariances, leaders, shares, ahead, outlying)

        self.leader = leaders.item(0) if posterior.evidence.patterned else None
        """If set, the caller must sample this arm along with any rival."""

        # A comparison is known by its rival's place among the targets, arms changing fastest.
        rivals = np.flatnonzero(rates > _NEGLIGIBLE * rates.max())
        context, arm = np.divmod(rivals, scores.shape[1])
        their_leaders = rivals - arm + leaders[context]

        whitened = posterior.whiten(cells)
        with_scores = posterior.covariance(cells, targets, (whitened, whitened_targets))
        with_scores *= slopes.ravel()
        with_gaps = with_scores[:, rivals] - with_scores[:, their_leaders]
        covariance = posterior.covariance(cells, cells, (whitened, whitened))
        noises = posterior.noises
        if self.leader is not None:
            variances = _gap_variances(covariances, leaders)[0]
            noises = variances * belief.moments.counts.clip(min=0.1)
            covariance = np.diag(variances * (np.arange(len(variances)) != self.leader))
            with_gaps = covariance[:, rivals]
        weights = rates.ravel()[rivals] / rates.max() / units.ravel()[rivals]
        super().__init__(with_gaps * np.sqrt(weights), covariance, noises)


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
