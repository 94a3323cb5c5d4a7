"""The noise in a table of sample means, estimated from few replications of each."""

import numpy as np
from scipy.special import gammaln

from allocgym.policies.numerics.outliers import noise_groups
from allocgym.simmodels.support import FloatArray, IntArray

_PRIOR_FREEDOMS = np.array([1.0, 2, 4, 8, 16, 32, 128])[:, None]
_LEVELS = np.geomspace(1 / 64, 1, 13)[:, None, None]
_ENOUGH = 4096  # Variances from which to fit their prior.


def moderated(squares: FloatArray, freedoms: IntArray) -> FloatArray:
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


def table_variances(squares: FloatArray, freedoms: IntArray) -> FloatArray:
    """Each cell's variance, drawn towards the others' but for those far louder or quieter."""
    groups = noise_groups(squares.ravel(), freedoms.ravel()).reshape(squares.shape)
    variances = np.empty(squares.shape)
    for group in range(groups.max() + 1):
        own = groups == group
        variances[own] = _by_context_and_arm(squares * own, freedoms * own)[own]
    return variances


def _by_context_and_arm(squares: FloatArray, freedoms: IntArray) -> FloatArray:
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
