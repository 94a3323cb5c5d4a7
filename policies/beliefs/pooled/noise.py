"""The noise in a table of sample means, estimated from few replications of each."""

import numpy as np
from scipy.special import gammaln

from allocgym.simmodels.support import FloatArray, IntArray

_PRIOR_FREEDOMS = np.array([1.0, 2, 4, 8, 16, 32, 128])[:, None]


def moderated(squares: FloatArray, freedoms: IntArray) -> FloatArray:
    """Variances from sums of squares, drawn towards their common level as far as they agree.

    Each has a scaled inverse chi-square prior, whose weight and level have the highest likelihood
    on a grid. Some sum of squares must be above zero.
    """
    seen = freedoms > 0
    pooled = squares.sum() / freedoms.sum()
    # Equal outcomes would have a likelihood without bound.
    sums, own = np.maximum(squares[seen] / pooled, 1e-3), freedoms[seen]
    levels = np.geomspace(1 / 64, 1, 13)[:, None, None]
    prior, scale = _PRIOR_FREEDOMS, _PRIOR_FREEDOMS * levels
    logs = gammaln((prior + own) / 2) - gammaln(prior / 2) + prior / 2 * np.log(scale)
    logs = (logs - (prior + own) / 2 * np.log(scale + sums)).sum(axis=-1)
    level, weight = np.unravel_index(logs.argmax(), logs.shape)
    # The level of a wide prior is far below its mean, and an arm must not be taken for quiet.
    worth = _PRIOR_FREEDOMS.item(weight)
    return (squares + worth * pooled * levels.item(level) ** 0.5) / (freedoms + worth)


def table_variances(squares: FloatArray, freedoms: IntArray) -> FloatArray:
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


def residual_squares(rows: FloatArray) -> tuple[float, int]:
    """For replications by arms, with NaN for none: the scatter that the arms do not share.

    It is from each arm's differences from the most sampled one, each of which holds it twice.
    """
    differences = rows - rows[:, [(~np.isnan(rows)).sum(axis=0).argmax()]]
    counts = (~np.isnan(differences)).sum(axis=0)
    centres = np.nansum(differences, axis=0) / np.maximum(counts, 1)
    freedom = int(np.maximum(counts - 1, 0).sum() - max(counts.max() - 1, 0))
    return float(np.nansum((differences - centres) ** 2) / 2), freedom


def paired_means(rows: FloatArray, own: float, shared: float) -> tuple[FloatArray, FloatArray]:
    """The best estimates of the means, and their covariance, if each row has a shared error.

    `own` and `shared` are the two parts of an outcome's variance. An arm with fewer replications
    is corrected by the shared error that the other arms show in those replications.
    """
    present, centre = ~np.isnan(rows), np.nanmean(rows)
    values = np.nan_to_num(rows - centre)
    pulls = shared / (own + shared * present.sum(axis=1))
    precision = np.diag(present.sum(axis=0)) - (present.T * pulls) @ present
    totals = values.sum(axis=0) - (pulls * values.sum(axis=1)) @ present
    covariance = np.linalg.inv(precision)
    return centre + covariance @ totals, own * covariance
