"""What further samples would be worth, under a pooled belief."""

import numpy as np

from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.simmodels.support.arrays import FloatArray

_TAIL = 10.0  # The degrees of freedom of a gap's error, which allow for a prior that is wrong.


def _rates(squared_gaps: FloatArray, variances: FloatArray) -> FloatArray:
    return (1 + squared_gaps / (_TAIL * variances)) ** (-(_TAIL + 1) / 2) / np.sqrt(variances)


class Forecast:
    """How far further samples would lower the expected opportunity cost.

    If the rest of the budget resolves a variance s² of the gap between a context's leader and a
    rival, their comparison gains at the rate density(gap / s) / 2s in s². The rates stay as they
    are now, and the variances follow each sample that is planned. `ahead` is the budget left, over
    the samples so far: as it falls, only the closest rivals still matter.
    """

    def __init__(self, belief: PooledBelief, ahead: float) -> None:
        posterior, (contexts, shares) = belief.posterior(keep=True), belief.targets
        prior, cells = posterior.components, belief.grid(belief.knots.points)
        targets = belief.grid(contexts)
        means, covariances, seen_at_targets = posterior.at(targets)
        self.scores = means, slopes, _ = posterior.scores(contexts, means, covariances)
        covariances *= slopes[:, :, None] * slopes[:, None]
        rows, leaders, arms = np.arange(len(means)), means.argmax(axis=1), means.shape[1]
        own = np.einsum("caa->ca", covariances)
        variances = own + own[rows, leaders, None] - 2 * covariances[rows, leaders]
        variances, squares = variances.clip(min=1e-14), (means - means[rows, leaders, None]) ** 2
        weights = shares[:, None] * (np.arange(arms) != leaders[:, None])
        typical = np.average(variances, weights=weights * _rates(squares, variances) + 1e-300)
        rates = weights * _rates(squares, variances**2 / (variances + typical / ahead))
        rivals = np.flatnonzero(rates > 1e-4 * rates.max())
        seen = posterior.whiten(cells)
        shared = (prior.covariance(cells, targets) - seen.T @ seen_at_targets) * slopes.ravel()
        gaps = shared[:, rivals] - shared[:, rivals - rivals % arms + leaders[rivals // arms]]
        gaps *= np.sqrt(rates.ravel()[rivals] / rates.max())
        self._covariance = prior.covariance(cells, cells) - seen.T @ seen
        self._gaps, self._noises = gaps, posterior.noises

    def values(self, n: int, cells: slice = slice(None)) -> FloatArray:
        """The worth of `n` more samples of each cell, up to a factor."""
        gaps, variances = self._gaps[cells], self._covariance.diagonal()[cells].clip(min=0)
        return np.einsum("ij,ij->i", gaps, gaps) / (variances + self._noises[cells] / n)

    def expect(self, cell: int, n: int) -> None:
        row = self._covariance[cell].copy()
        gain = row[:, None] / (max(row[cell], 0) + self._noises[cell] / n)
        self._gaps -= gain * self._gaps[cell]
        self._covariance -= gain * row
