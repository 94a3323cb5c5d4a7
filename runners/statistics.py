"""Means with confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from allocgym.simmodels.support.arrays import FloatArray


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float
    standard_error: float
    replications: int


def estimate(values: FloatArray, confidence: float, share: bool = False) -> Estimate:
    """Student's interval for a mean. If the values are a `share` and all 0 or 1, Wilson's."""
    count, mean = len(values), float(values.mean())
    if share and np.isin(values, (0, 1)).all():
        return proportion(mean, count, confidence)
    if count < 2:
        return Estimate(mean, math.nan, math.nan, math.nan, count)
    error = float(values.std(ddof=1)) / math.sqrt(count)
    reach = error * float(stdtrit(count - 1, (1 + confidence) / 2))
    low, high = mean - reach, mean + reach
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
