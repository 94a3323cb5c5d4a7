"""Sample quantiles and their standard errors, for outcomes of any distribution."""

import math
from array import array
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from scipy.special import betainc

from allocgym.simmodels.statistics.moments import Moments, Summary, Values
from allocgym.simmodels.support.arrays import FloatArray, IntArray

_NORMAL = NormalDist()
_BEYOND = 3  # A quantile is poorly known until so many values are expected beyond it.
_MOST_INSERTED = 64  # More values than this are merged in one pass.


class Quantiles(Moments):
    """Stands in for the moments of many cells, so that what selects by means selects by a quantile.

    `means` holds each cell's estimated quantile. `squares` is such that the usual standard error of
    a mean comes out as that of the quantile. Every value is kept, in 8 bytes.
    """

    def __init__(self, cells: int, level: float) -> None:
        super().__init__(cells)
        self.level = min(max(level, 1e-15), 1 - 1e-15)
        self._ordered: dict[int, array[float]] = defaultdict(_no_values)

    def add(self, cell: int, values: Values) -> Summary:
        ordered = self._ordered[cell]
        if len(values) <= _MOST_INSERTED:
            for value in values:
                insort(ordered, value)
        else:
            merged = np.sort(np.concatenate([ordered, np.sort(values)]), kind="stable")
            ordered = self._ordered[cell] = array("d", merged.tobytes())
        count = len(ordered)
        quantile, error = estimate(ordered, self.level)
        new = count, quantile, error * error * count * (count - 1)
        self.counts[cell], self.means[cell], self.squares[cell] = new
        return new

    def add_each(self, cells: IntArray, values: FloatArray) -> None:
        for cell, value in zip(cells.tolist(), values.tolist(), strict=True):
            self.add(cell, (value,))

    def first_stage(self, budget: int | None) -> int:
        """The values that a cell needs to be judged, as far as a third of the budget allows."""
        wanted = round(_BEYOND / min(self.level, 1 - self.level))
        return wanted if budget is None else min(wanted, budget // (3 * len(self.counts)))


def estimate(ordered: Sequence[float], level: float) -> tuple[float, float]:
    """A quantile of sorted values, and a standard error by which to share out samples.

    The quantile is the median-unbiased one, type 8 of Hyndman and Fan (1996). Past the first or
    last value, it follows the slope of a normal probability plot.

    The error is from that slope, over two standard errors of the quantile's rank to either side.
    Among equal values it is at least the step to the next one, over the standard errors to reach
    it. A normal estimate with that error is as likely to be a step out.
    """
    count = len(ordered)
    if ordered[0] == ordered[-1]:
        return ordered[0], 0.0
    rank = (count + 1 / 3) * level - 2 / 3  # From 0.
    rank_error = math.sqrt(count * level * (1 - level))
    target = _NORMAL.inv_cdf(level)
    inside = min(max(rank, 0), count - 1)
    window = max(2 * rank_error, 3)
    low = max(round(inside - window), 0)
    high = min(round(inside + window), count - 1)
    slope = (ordered[high] - ordered[low]) / (_score(high, count) - _score(low, count))
    below = min(int(inside), count - 2)
    quantile = ordered[below] + (inside - below) * (ordered[below + 1] - ordered[below])
    if rank != inside:
        quantile += slope * (target - _score(inside, count))
    unit = rank_error / count / _NORMAL.pdf(target)  # The error if the values are standard normal.
    error = slope * unit
    value = ordered[round(inside)]
    for other in (bisect_left(ordered, value) - 1, bisect_right(ordered, value)):
        if 0 <= other < count:
            errors_away = abs(_score(other, count) - target) / unit
            error = max(error, abs(ordered[other] - value) / max(errors_away, 1))
    # A tail that has hardly been seen looks short more often than long.
    return quantile, error * math.sqrt(1 + _BEYOND / max(count * min(level, 1 - level), 1))


def lower_quantile(ordered: FloatArray, level: float) -> tuple[float, float]:
    """The least of the sorted values with a share of at least `level` at or below it.

    Its standard error is the exact bootstrap's (Maritz and Jarrett 1978), which suits ties too.
    """
    count = len(ordered)
    rank = math.ceil(count * level * (1 - 1e-12))
    chances = np.diff(betainc(rank, count + 1 - rank, np.arange(count + 1) / count))
    shifts = ordered - ordered[rank - 1]
    return float(ordered[rank - 1]), math.sqrt(chances @ (shifts - chances @ shifts) ** 2)


def _no_values() -> "array[float]":
    return array("d")


def _score(rank: float, count: int) -> float:
    """The median of that order statistic of standard normal values, counting from 0."""
    return _NORMAL.inv_cdf((rank + 2 / 3) / (count + 1 / 3))
