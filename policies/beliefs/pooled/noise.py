"""The noise in a table of sample means, estimated from few replications of each."""

import numpy as np
from scipy.special import gammaln

from allocgym.policies.numerics.outliers import noise_groups
from allocgym.simmodels.statistics.moments import Moments, Values
from allocgym.simmodels.support import FloatArray, IntArray

_CLEAR = 3.0  # Standard errors of a skewness.
_PRIOR_FREEDOMS = np.array([1.0, 2, 4, 8, 16, 32, 128])[:, None]
_LEVELS = np.geomspace(1 / 64, 1, 13)[:, None, None]
_ENOUGH = 4096  # Variances from which to fit their prior.


class Skew:
    """The skewness that the cells' outcomes have in common."""

    def __init__(self, cells: int) -> None:
        self._origins, self._cubes = np.full(cells, np.nan), np.zeros(cells)

    def add(self, cell: int, values: Values) -> None:
        if np.isnan(self._origins[cell]):
            self._origins[cell] = values[0]
        with np.errstate(all="ignore"):
            self._cubes[cell] += ((values - self._origins[cell]) ** 3).sum()

    def skewness(self, moments: Moments) -> float:
        """The mean over the outcomes of their cells' skewness, or 0 if that could be chance."""
        counts, squares, shifts = moments.counts, moments.squares, moments.means - self._origins
        with np.errstate(all="ignore"):
            cubes = self._cubes - 3 * shifts * squares - counts * shifts**3
            own = cubes / squares * np.sqrt(counts / squares)
        known = (counts > 2) & np.isfinite(own)
        total = counts[known].sum()
        found = float(own[known] @ counts[known] / max(total, 1))
        return found if found**2 * total > 6 * _CLEAR**2 else 0.0

    def efficiency(self, moments: Moments) -> float:
        """What an outcome tells of a variance, beside a normal one: 2 / (kurtosis − 1).

        The kurtosis is taken to be a gamma distribution's, 3 + 1.5 skewness². Only a tail of losses
        counts. With a tail of gains, a lucky arm's large variance rightly discounts its mean.
        """
        return 1 / (1 + 0.75 * min(self.skewness(moments), 0) ** 2)


def moderated(squares: FloatArray, freedoms: np.ndarray) -> FloatArray:
    """Variances from sums of squares, drawn towards their common level as far as they agree.

    Each has a scaled inverse chi-square prior, whose weight and level have the highest likelihood
    on a grid. Some sum of squares must be above zero.
    """
    seen = np.flatnonzero(freedoms > 0)
    seen = seen[:: 1 + len(seen) // _ENOUGH]
    pooled = squares.sum() / freedoms.sum()
    # Equal outcomes would have a likelihood without bound.
    sums, own = np.maximum(squares.ravel()[seen] / pooled, 1e-3), freedoms.ravel()[seen]
    prior, scale = _PRIOR_FREEDOMS, _PRIOR_FREEDOMS * _LEVELS
    logs = gammaln((prior + own) / 2) - gammaln(prior / 2) + prior / 2 * np.log(scale)
    logs = (logs - (prior + own) / 2 * np.log(scale + sums)).sum(axis=-1)
    level, weight = np.unravel_index(logs.argmax(), logs.shape)
    # The level of a wide prior is far below its mean, and an arm must not be taken for quiet.
    worth = _PRIOR_FREEDOMS.item(weight)
    return (squares + worth * pooled * _LEVELS.item(level) ** 0.5) / (freedoms + worth)


def table_variances(squares: FloatArray, freedoms: IntArray, efficiency: float = 1) -> FloatArray:
    """Each cell's variance, drawn towards the others' but for those far louder or quieter.

    With a tail of losses, sample variances differ widely by chance, and an arm that has not yet
    shown its tail looks quiet. The `efficiency` of `Skew` then draws them further together.
    """
    groups = noise_groups(squares.ravel(), freedoms.ravel()).reshape(squares.shape)
    variances = np.empty(squares.shape)
    for group in range(groups.max() + 1):
        own = groups == group
        weights = own * efficiency
        variances[own] = _by_context_and_arm(squares * weights, freedoms * weights)[own]
    return variances


def _by_context_and_arm(squares: FloatArray, freedoms: np.ndarray) -> FloatArray:
    """Each cell's variance, drawn towards a factor for its context times one for its arm."""
    expected = moderated(squares.sum(axis=1), freedoms.sum(axis=1))[:, None]
    expected = expected * moderated((squares / expected).sum(axis=0), freedoms.sum(axis=0))
    return expected if len(squares) == 1 else expected * moderated(squares / expected, freedoms)


def capped(squares: FloatArray, counts: IntArray, spread: float) -> FloatArray:
    """Sums of squares whose standard errors are within the usual ones or the estimates' `spread`.

    One rare outcome just past a sample quantile gives it a vast error for a while. Taken at its
    word, that would drown the other cells in the fit, and make this one seem not worth sampling.
    """
    pairs, noisy = counts * (counts - 1.0), squares > 0
    usual = float(np.median(squares[noisy] / pairs[noisy]))
    return np.minimum(squares, pairs * max(spread, 3**2 * usual))
