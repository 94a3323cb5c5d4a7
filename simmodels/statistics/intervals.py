"""Means with confidence intervals, and paired tests, for samples of a fixed size."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri, stdtr, stdtrit

from allocgym.simmodels.statistics.bootstrap import count_distinct, range_limit
from allocgym.simmodels.statistics.shape import is_binary, shape_of
from allocgym.simmodels.support import FloatArray


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float
    standard_error: float
    replications: int


def estimate(
    values: FloatArray, confidence: float, share: bool = False, largest: float | None = None
) -> Estimate:
    """Student's interval for a mean, stretched on the side of a long tail.

    The stretched end is from Hall's (1992) transformation, in the form of Willink (2005). The other
    end is not drawn in, because a sample's skew is often chance. If the values are a `share` and
    all 0 or 1, the interval is Wilson's.

    Losses come with the `largest` that is possible, which may be infinite. Their interval stays
    within that range, and allows for a loss that has not been seen. So does a share's.
    """
    count = len(values)
    mean = float(values.mean())
    if share and is_binary(values):
        return proportion(mean, count, confidence)
    if count < 2:
        return Estimate(mean, math.nan, math.nan, math.nan, count)
    error, skew = _error_and_skew(values)
    quantile = float(stdtrit(count - 1, (1 + confidence) / 2))
    low = mean - error * max(quantile, _hall_inverse(quantile, skew))
    high = mean - error * min(-quantile, _hall_inverse(-quantile, skew))
    if share:
        least, most = _loss_interval(1 - values, 1 - high, 1 - low, 1.0, confidence)
        low = min(1 - most, mean)
        high = max(1 - least, mean)
    elif largest is not None:
        low, high = _loss_interval(values, low, high, largest, confidence)
    return Estimate(mean, low, high, error, count)


def proportion(share: float, count: int, confidence: float) -> Estimate:
    """Wilson's interval, which keeps its width when every replication agrees."""
    pull = float(ndtri((1 + confidence) / 2)) ** 2 / count
    centre = (share + pull / 2) / (1 + pull)
    half_width = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    low = max(0.0, min(share, centre - half_width))
    high = min(1.0, max(share, centre + half_width))
    return Estimate(share, low, high, math.sqrt(share * (1 - share) / count), count)


def paired(
    first: FloatArray,
    second: FloatArray,
    confidence: float,
    share: bool = False,
    largest: float | None = None,
) -> tuple[Estimate, float]:
    """The mean of `first` less `second`, and the p-value of its being zero.

    Shares that are all 0 or 1 get the interval of Bonett and Price (2012) and McNemar's exact test.
    Otherwise the test is the one that matches `estimate`. The interval for losses or shares stays
    within their range, and where few differences are distinct it allows for one that is unseen.
    """
    differences = first - second
    differences[np.abs(differences) <= 1e-12 * np.abs(first)] = 0  # Rounding is no difference.
    found = estimate(differences, confidence)
    if share and is_binary(first) and is_binary(second):
        low, high, p_value = _paired_proportions(differences, confidence)
        return found._replace(low=low, high=high), p_value
    if len(differences) < 2:
        return found, 1.0
    p_value = _p_value(differences)
    if share:
        largest = 1.0
    if largest is None:
        return found, p_value
    seen = float(max(first.max(), second.max()))
    largest = max(largest, seen)
    low = found.low
    high = found.high
    if _is_lumpy(differences):
        most = 2 * seen if seen and math.isinf(largest) else largest
        alpha = (1 - confidence) / 2
        # Where the test finds a difference, the end nearer zero stays the test's.
        lead = found.mean if p_value < 1 - confidence else 0
        if lead <= 0:
            low = min(low, -range_limit(-differences, most, alpha))
        if lead >= 0:
            high = max(high, range_limit(differences, most, alpha))
    return found._replace(low=max(low, -largest), high=min(high, largest)), p_value


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's (1979) adjustment: any is below a level by chance no more often than that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def _paired_proportions(differences: FloatArray, confidence: float) -> tuple[float, float, float]:
    """The ends of Bonett and Price's interval, and McNemar's p-value."""
    wins = int((differences > 0).sum())
    losses = int((differences < 0).sum())
    count = len(differences) + 2  # One win and one loss are added.
    centre = (wins - losses) / count
    variance = ((wins + losses + 2) / count - centre**2) / count
    half_width = float(ndtri((1 + confidence) / 2)) * math.sqrt(variance)
    p_value = 2 * float(bdtr(min(wins, losses), wins + losses, 0.5))
    return max(centre - half_width, -1), min(centre + half_width, 1), min(p_value, 1.0)


def _p_value(differences: FloatArray) -> float:
    # However alike they are, a few differences can all have one sign by chance.
    least = min(1.0, 2.0 ** (1 - int(np.count_nonzero(differences))))
    error, skew = _error_and_skew(differences)
    if not error:
        return least
    t = float(differences.mean()) / error
    transformed = t + 2 * skew * t**2 + 4 / 3 * skew**2 * t**3 + skew
    weaker = min(abs(t), max(0.0, math.copysign(1, t) * transformed))
    return max(least, 2 * float(stdtr(len(differences) - 1, -weaker)))


def _loss_interval(
    losses: FloatArray, low: float, high: float, largest: float, confidence: float
) -> tuple[float, float]:
    """An interval widened for unseen values, and cut to the range from 0 to `largest`."""
    alpha = (1 - confidence) / 2
    least = min(0.0, float(losses.min()))
    largest = max(largest, float(losses.max()), float(losses.mean()))
    high = max(high, range_limit(losses, largest, alpha))
    if _is_lumpy(losses):
        low = min(low, -range_limit(-losses, -least, alpha))
    return max(low, least) + 0.0, min(high, largest)


def _is_lumpy(values: FloatArray) -> bool:
    """Whether so many values repeat that their spread says little of those not yet seen."""
    return count_distinct(values) <= max(2, len(values) / 2)


def _error_and_skew(values: FloatArray) -> tuple[float, float]:
    """The standard error, and Willink's a: the skewness over 6 √n."""
    shape = shape_of(values)
    error = math.sqrt(shape.variance / shape.size)
    return error, shape.adjusted_skewness / (6 * math.sqrt(shape.size))


def _hall_inverse(quantile: float, skew: float) -> float:
    """The t statistic that Hall's transformation takes to `quantile`."""
    root = math.cbrt(1 + 6 * skew * (quantile - skew))
    return 3 * (quantile - skew) / (root**2 + root + 1)
