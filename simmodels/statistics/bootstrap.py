"""Upper confidence limits for a mean, from values that may be mostly zero with a long tail.

Both are quantiles of the Bayesian bootstrap, which gives the values uniform Dirichlet weights,
after one more value is added for the part of the tail that has not been seen. For values of 0 and
1 they are at or close to Clopper and Pearson's limit.
"""

import math

import numpy as np
from scipy.special import betaincinv, gammainccinv, gammaincinv, ndtri

from allocgym.simmodels.statistics.shape import shape_of
from allocgym.simmodels.support import FloatArray

_SHOWS_A_TAIL = 30  # Distinct values.


def tail_limit(values: FloatArray, unseen: float, alpha: float) -> float:
    """The limit if the caller knows how large an `unseen` value may be.

    The quantile is that of the gamma distribution with the bootstrap's first three moments.
    """
    pool = np.append(values, max(unseen, values.max()))
    mean = float(pool.mean())
    spread = float(np.ptp(pool))
    if not spread:
        return mean
    sample = shape_of((pool - mean) / spread)
    count = sample.size
    variance = sample.variance * (count - 1) / (count * (count + 1))
    skewness = sample.skewness * 2 * math.sqrt(count + 1) / (count + 2)
    quantile = -ndtri(alpha)
    if abs(skewness) > 1e-4:
        gamma_shape = 4 / skewness**2
        inverse = gammainccinv if skewness > 0 else gammaincinv
        quantile = (inverse(gamma_shape, alpha) - gamma_shape) * skewness / 2
    return mean + spread * math.sqrt(variance) * float(quantile)


def range_limit(values: FloatArray, most: float, alpha: float) -> float:
    """The limit if the caller knows only the `most` that a value can be, which may be infinite.

    The quantile is that of the beta distribution with the bootstrap's range, mean and variance.
    """
    mean = float(values.mean())
    beyond = _unseen_excess(values, most)
    if beyond <= 1e-12 * abs(mean) or math.isinf(beyond):
        return mean + max(beyond, 0.0)
    pool = np.append(values, mean + beyond)
    least = float(pool.min())
    spread = float(np.ptp(pool))
    scaled = (pool - least) / spread
    centre = float(scaled.mean())
    size = centre * (1 - centre) * (len(pool) + 1) / float(scaled.var()) - 1
    return least + spread * float(betaincinv(centre * size, (1 - centre) * size, 1 - alpha))


def count_distinct(values: FloatArray) -> int:
    """How many values differ by more than rounding."""
    return 1 + int((np.diff(np.sort(values)) > 1e-9 * np.abs(values).max()).sum())


def _unseen_excess(values: FloatArray, most: float) -> float:
    """How far above the mean to put the unseen value. This is a heuristic.

    It goes at the `most` if at most three values are distinct, as they show little of a tail. With
    d of them, it goes 1 / (d − 2) of the way from the largest to the `most`, in the logarithm of
    the distance from the mean. It goes further if the values are few and skewed. Once many are
    distinct they show their own tail, and it is drawn in towards the mean.
    """
    mean = float(values.mean())
    distinct = count_distinct(values)
    seen = float(values.max()) - mean
    room = most - mean
    skewness = max(shape_of(values).adjusted_skewness, 0)
    excess = seen * (1 + min(20 / len(values), 1) * (0.5 + skewness))
    if math.isfinite(room):
        part = 1 / max(distinct - 2, 1)
        excess = min(room, max(excess, abs(room) ** part * abs(seen) ** (1 - part)))
    elif distinct == 1:
        excess = abs(mean) or math.inf  # Zeros alone give no scale.
    return excess * min(1, _SHOWS_A_TAIL / distinct)
