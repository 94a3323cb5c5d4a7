"""Means with confidence intervals, and paired tests."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv, ndtri, stdtr, stdtrit

from allocgym.simmodels.support import FloatArray

_SHOWS_A_TAIL = 30  # Distinct values.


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
    count, mean = len(values), float(values.mean())
    if share and _binary(values):
        return proportion(mean, count, confidence)
    if count < 2:
        return Estimate(mean, math.nan, math.nan, math.nan, count)
    error, skew = _error_and_skew(values)
    reach = float(stdtrit(count - 1, (1 + confidence) / 2))
    low = mean - error * max(reach, _unskewed(reach, skew))
    high = mean - error * min(-reach, _unskewed(-reach, skew))
    if share:
        least, most = _loss_interval(1 - values, 1 - high, 1 - low, 1.0, confidence)
        low, high = min(1 - most, mean), max(1 - least, mean)
    elif largest is not None:
        low, high = _loss_interval(values, low, high, largest, confidence)
    return Estimate(mean, low, high, error, count)


def proportion(share: float, count: int, confidence: float) -> Estimate:
    """Wilson's interval, which keeps its width when every replication agrees."""
    pull = float(ndtri((1 + confidence) / 2)) ** 2 / count
    centre = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    low, high = max(0.0, min(share, centre - reach)), min(1.0, max(share, centre + reach))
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
    p_value, largest = _p_value(differences), 1.0 if share else largest
    if largest is None:
        return found, p_value
    seen = float(max(first.max(), second.max()))
    largest, low, high = max(largest, seen), found.low, found.high
    if _is_lumpy(differences):
        limit = 2 * seen if seen and math.isinf(largest) else largest
        # Where the test finds a difference, the end nearer zero stays the test's.
        lead = found.mean if p_value < 1 - confidence else 0
        if lead <= 0:
            low = min(low, -_upper_end(-differences, limit, confidence))
        if lead >= 0:
            high = max(high, _upper_end(differences, limit, confidence))
    return found._replace(low=max(low, -largest), high=min(high, largest)), p_value


def _p_value(differences: FloatArray) -> float:
    # However alike they are, a few differences can all have one sign by chance.
    count, least = len(differences), min(1.0, 2.0 ** (1 - int(np.count_nonzero(differences))))
    error, skew = _error_and_skew(differences)
    if not error:
        return least
    t = float(differences.mean()) / error
    transformed = t + 2 * skew * t**2 + 4 / 3 * skew**2 * t**3 + skew
    weaker = min(abs(t), max(0.0, math.copysign(1, t) * transformed))
    return max(least, 2 * float(stdtr(count - 1, -weaker)))


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's (1979) adjustment: any is below a level by chance no more often than that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def _loss_interval(
    losses: FloatArray, low: float, high: float, largest: float, confidence: float
) -> tuple[float, float]:
    """An interval widened for unseen values, and cut to the range from 0 to `largest`."""
    mean = float(losses.mean())
    least, largest = min(0.0, float(losses.min())), max(largest, float(losses.max()), mean)
    high = max(high, _upper_end(losses, largest, confidence))
    if _is_lumpy(losses):
        low = min(low, -_upper_end(-losses, -least, confidence))
    return max(low, least) + 0.0, min(high, largest)


def _upper_end(values: FloatArray, limit: float, confidence: float) -> float:
    """The upper end for a mean by the Bayesian bootstrap, with one more value, as yet unseen.

    With that value at the `limit`, this is Clopper and Pearson's end for two-valued data. That is
    where it goes if at most three values are distinct, as they show little of a tail. With d of
    them, it goes 1 / (d − 2) of the way from the largest to the limit, in the logarithm of the
    distance from the mean. It goes further if the values are few and skewed. Once many are distinct
    they show their own tail, and it is drawn in towards the mean.
    """
    count, mean, least = len(values), float(values.mean()), float(values.min())
    distinct, reach, room = _distinct(values), float(values.max()) - mean, limit - mean
    skewness = _error_and_skew(values)[1] * 6 * math.sqrt(count)
    beyond = reach * (1 + min(20 / count, 1) * (0.5 + max(skewness, 0)))
    if math.isfinite(room):
        part = 1 / max(distinct - 2, 1)
        beyond = min(room, max(beyond, abs(room) ** part * abs(reach) ** (1 - part)))
    elif distinct == 1:
        beyond = abs(mean) or math.inf  # Zeros alone give no scale.
    beyond *= min(1, _SHOWS_A_TAIL / distinct)
    if beyond <= 1e-12 * abs(mean) or math.isinf(beyond):
        return mean + max(beyond, 0.0)
    # A mean with uniform Dirichlet weights is close to the beta with the same mean and variance.
    width = mean + max(beyond, reach) - least
    unit = (np.append(values, mean + beyond) - least) / width
    centre = float(unit.mean())
    size = centre * (1 - centre) * (count + 2) / float(unit.var()) - 1
    return least + width * float(
        betaincinv(centre * size, (1 - centre) * size, (1 + confidence) / 2)
    )


def _distinct(values: FloatArray) -> int:
    """How many values differ by more than rounding."""
    return 1 + int((np.diff(np.sort(values)) > 1e-9 * np.abs(values).max()).sum())


def _is_lumpy(values: FloatArray) -> bool:
    """Whether so many values repeat that their spread says little of those not yet seen."""
    return _distinct(values) <= max(2, len(values) / 2)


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
