"""Means with confidence intervals, and paired tests."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri, stdtr, stdtrit

from allocgym.simmodels.support import FloatArray


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float
    standard_error: float
    replications: int


def estimate(values: FloatArray, confidence: float, share: bool = False) -> Estimate:
    """Student's interval for a mean, stretched on the side of a long tail.

    The stretched end is from Hall's (1992) transformation, in the form of Willink (2005). The other
    end is not drawn in, because a sample's skew is often chance. If the values are a `share` and
    all 0 or 1, the interval is Wilson's.
    """
    count, mean = len(values), float(values.mean())
    if share and _binary(values):
        return proportion(mean, count, confidence)
    if count < 2:
        return Estimate(mean, math.nan, math.nan, math.nan, count)
    error, skew = _error_and_skew(values)
    reach = float(stdtrit(count - 1, (1 + confidence) / 2))
    low = mean - error * max(reach, _unskewed(reach, skew))
    high = mean - error * min(-reach, _unskewed(-reach, skew))
    return Estimate(
        mean, max(low, 0.0) if share else low, min(high, 1.0) if share else high, error, count
    )


def proportion(share: float, count: int, confidence: float) -> Estimate:
    """Wilson's interval, which keeps its width when every replication agrees."""
    pull = float(ndtri((1 + confidence) / 2)) ** 2 / count
    centre = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    low, high = max(0.0, min(share, centre - reach)), min(1.0, max(share, centre + reach))
    return Estimate(share, low, high, math.sqrt(share * (1 - share) / count), count)


def paired(
    first: FloatArray, second: FloatArray, confidence: float, share: bool = False
) -> tuple[Estimate, float]:
    """The mean of `first` less `second`, and the p-value of its being zero.

    Shares that are all 0 or 1 get the interval of Bonett and Price (2012) and McNemar's exact test.
    Otherwise the test is the one that matches `estimate`.
    """
    differences = first - second
    differences[np.abs(differences) <= 1e-12 * np.abs(first)] = 0  # Rounding is no difference.
    found, count = estimate(differences, confidence), len(differences)
    ups, downs = int((differences > 0).sum()), int((differences < 0).sum())
    if share and _binary(first) and _binary(second):
        up, down = (ups + 1) / (count + 2), (downs + 1) / (count + 2)
        variance = (up + down - (up - down) ** 2) / (count + 2)
        reach = float(ndtri((1 + confidence) / 2)) * math.sqrt(variance)
        found = found._replace(low=max(up - down - reach, -1), high=min(up - down + reach, 1))
        return found, min(1.0, 2 * float(bdtr(min(ups, downs), ups + downs, 0.5)))
    if count < 2:
        return found, 1.0
    # However alike they are, a few differences can all have one sign by chance.
    least = min(1.0, 2.0 ** (1 - ups - downs))
    error, skew = _error_and_skew(differences)
    if not error:
        return found, least
    t = found.mean / error
    transformed = t + 2 * skew * t**2 + 4 / 3 * skew**2 * t**3 + skew
    weaker = min(abs(t), max(0.0, math.copysign(1, t) * transformed))
    return found, max(least, 2 * float(stdtr(count - 1, -weaker)))


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's (1979) adjustment: any is below a level by chance no more often than that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def _binary(values: FloatArray) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _error_and_skew(values: FloatArray) -> tuple[float, float]:
    """The standard error, and Willink's a: the skewness over 6 √n."""
    count = len(values)
    sd = float(values.std(ddof=1)) if np.ptp(values) else 0.0
    if count < 3 or not sd:
        return sd / math.sqrt(count), 0.0
    cubes = float((((values - values.mean()) / sd) ** 3).sum())
    skewness = cubes * count / ((count - 1) * (count - 2))
    return sd / math.sqrt(count), skewness / (6 * math.sqrt(count))


def _unskewed(quantile: float, skew: float) -> float:
    """The t statistic that Hall's transformation takes to `quantile`."""
    root = math.cbrt(1 + 6 * skew * (quantile - skew))
    return 3 * (quantile - skew) / (root**2 + root + 1)
