"""Upper confidence limits for a mean, from values that may be mostly zero with a long tail.

Both are quantiles of the Bayesian bootstrap, which gives the values uniform Dirichlet weights,
after one more value is added for the part of the tail that has not been seen. For values of 0 and
1 they are at or close to Clopper and Pearson's limit.
"""

import math
from typing import Any

import numpy as np
from scipy.special import betaincinv, gammainccinv

from allocgym.simmodels.statistics.shape import shape_of
from allocgym.simmodels.support import FloatArray

_SHOWS_A_TAIL = 30  # Distinct values.


def tail_limit(values: FloatArray, unseen: float, alpha: float) -> float:
    """The limit if the caller knows how large an `unseen` value may be."""
    shape = shape_of(values)
    beyond = max(unseen, values.max()) - shape.mean
    squares = shape.variance * (shape.size - 1)
    return shape.mean + float(tail_margins(shape.size, squares, shape.skewness, beyond, alpha))


def tail_margins(counts: Any, squares: Any, skewnesses: Any, beyond: Any, alpha: Any) -> FloatArray:
    """How far `tail_limit` is above the sample mean, for an unseen value so far `beyond` that.

    It needs only the samples' sizes, sums of squared deviations, and skewnesses. The quantile is
    that of the gamma distribution with the bootstrap's first three moments.
    """
    units = np.sqrt(squares + beyond**2)  # So that no power overflows.
    sds = np.sqrt(squares / counts) / np.where(units > 0, units, 1)
    excess = beyond / np.where(units > 0, units, 1)
    # The central moments of the sample with its unseen value.
    size = counts + 1
    shift = excess / size
    second = (counts * sds**2 + excess**2) / size - shift**2
    third = (counts * skewnesses * sds**3 + excess**3) / size - 3 * shift * second - shift**3
    skews = third / np.maximum(second, 1e-100) ** 1.5 * 2 * np.sqrt(size + 1) / (size + 2)
    return units * (shift + np.sqrt(second / (size + 1)) * _gamma_quantiles(skews, alpha))


def _gamma_quantiles(skewnesses: FloatArray, alpha: Any) -> FloatArray:
    """What a standardised gamma variable passes with a chance of `alpha`."""
    skewnesses = np.where(np.abs(skewnesses) > 1e-4, skewnesses, 1e-4)  # Zero is a normal one.
    shapes = 4 / skewnesses**2
    return (
        (gammainccinv(shapes, np.where(skewnesses > 0, alpha, 1 - alpha)) - shapes) * skewnesses / 2
    )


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
