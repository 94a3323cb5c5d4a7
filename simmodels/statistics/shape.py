"""How far a sample is from normal, and how far that could hide its true mean."""

import math
from typing import NamedTuple

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray

COCHRAN = 25  # A mean is nearly normal once n > 25 skewness² (Cochran 1977, section 2.15).
_FEWEST_TO_TEST = 8
_MOST_TO_SORT = 500  # In a larger sample the third moment is telling enough.
# A sample without spread may hide an event of any size. Until it is this large, the event is taken
# to be able to move the mean by so many times the largest scale in sight.
_FLAT_COUNT = 300
_FLAT_SCALES = 100
_FLAT_EVENTS = 5  # After that, it may have missed an event that it should have shown this often.
_JUMP = 8  # In ranges of the ordinary values. A long but smooth tail seldom has such a step.
_FEWEST_ORDINARY = 5


class Shape(NamedTuple):
    """A sample's moments, and how far its extremes lie `below` and `above` its mean."""

    size: int
    mean: float
    variance: float
    skewness: float
    below: float
    above: float

    @property
    def flat(self) -> bool:
        return not self.variance

    @property
    def spread(self) -> float:
        return self.below + self.above

    @property
    def adjusted_skewness(self) -> float:
        """The skewness from unbiased cumulants, which is Fisher's G₁."""
        if self.size < 3:
            return 0.0
        return self.skewness * math.sqrt(self.size * (self.size - 1)) / (self.size - 2)

    def hidden_by_skew(self, side: int, parameters: int = 1) -> float:
        """How far up (`side` 1) or down (-1) the mean may lie, beyond what normal theory allows.

        A sample with a long tail mostly shows too little of it, in its mean and in its variance
        alike. Until the sample meets Cochran's rule, its most extreme value is taken to be 25 times
        as common as it seems. Residuals of a regression are shared among its `parameters`.
        """
        size = self.size / parameters
        squared = self.skewness**2
        # Skewness three standard errors from zero is real, and may be twice what it seems.
        unsure = self.size * squared > 54 and self.size < COCHRAN * 4 * squared
        if side * self.skewness <= 0 or (size >= COCHRAN * squared and not unsure):
            return 0.0
        return min(1.0, COCHRAN / size) * (self.above if side > 0 else self.below)


def shape_of(values: FloatArray, magnitude: float = 0.0) -> Shape:
    """Differences of numbers as large as `magnitude` are flat if only rounding tells them apart."""
    size = len(values)
    low = values.min().item()
    high = values.max().item()
    spread = high - low
    if spread <= 1e-14 * max(magnitude, -low, high):
        return Shape(size, 0.0 if max(-low, high) <= 1e-14 * magnitude else low, 0, 0, 0, 0)
    mean = values.sum().item() / size
    scaled = (values - mean) / spread  # So that no power overflows.
    squares = scaled * scaled
    second = squares.sum().item() / size
    third = (squares @ scaled).item() / size
    variance = second * (spread * spread) * size / (size - 1)
    return Shape(size, mean, variance, third / second**1.5, mean - low, high - mean)


class Shapes:
    """The shapes of many samples, whose values come a part at a time and are not kept.

    Each of the `cells` has its `counts`, `lowest` and `highest`. Powers are summed about one of a
    cell's own values, so that a huge mean costs no digits.
    """

    def __init__(self, cells: int) -> None:
        self.counts = np.zeros(cells, dtype=np.int64)
        self.lowest = np.full(cells, np.inf)
        self.highest = np.full(cells, -np.inf)
        self._origins = np.zeros(cells)
        self._sums = np.zeros((3, cells))

    def add(self, cells: IntArray, values: FloatArray) -> None:
        """Add each value to its cell. A NaN is passed over."""
        missing = np.isnan(values)
        if missing.any():
            cells = cells[~missing]
            values = values[~missing]
        new = self.counts[cells] == 0
        self._origins[cells[new]] = values[new]
        np.add.at(self.counts, cells, 1)
        np.minimum.at(self.lowest, cells, values)
        np.maximum.at(self.highest, cells, values)
        offsets = values - self._origins[cells]
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            squares = offsets**2
            np.add.at(self._sums[0], cells, offsets)
            np.add.at(self._sums[1], cells, squares)
            np.add.at(self._sums[2], cells, squares * offsets)

    def moments(self, cells: IntArray | slice = slice(None)) -> tuple[FloatArray, ...]:
        """The means, NaN where there are no values; the sums of squares; and the skewnesses."""
        counts = self.counts[cells]
        with np.errstate(all="ignore"):
            first, second, third = self._sums[:, cells] / counts
            variances = np.nan_to_num(second - first**2).clip(min=0)
            skewnesses = (third - 3 * first * second + 2 * first**3) / variances**1.5
            skewnesses[~np.isfinite(skewnesses)] = 0
            return self._origins[cells] + first, variances * counts, skewnesses


def is_binary(values: FloatArray) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def largest_jump(cells: IntArray, values: FloatArray, usual: float) -> float:
    """How far the largest rare event lies above the other values of its cell, or 0 if none does.

    Both arrays are in rising order of cell, and then of value. A rare event lies beyond a step that
    is several times the range of the values below it, and several times the `usual` range too.
    """
    places = np.arange(len(cells))
    firsts = cells.searchsorted(cells)
    lasts = cells.searchsorted(cells, side="right") - 1
    ranges = np.maximum(values - values[firsts], usual)
    steps = values[np.minimum(places + 1, lasts)] - values
    jumps = (places + 1 - firsts >= _FEWEST_ORDINARY) & (steps > _JUMP * ranges)
    return float((values[lasts] - values)[jumps].max(initial=0))


def hidden_by_flatness(size: int, spread: float, delta: float) -> float:
    """How far the mean of equal values may lie from them, if outcomes elsewhere have a `spread`."""
    if not spread:
        return math.inf
    return _FLAT_SCALES * max(spread, delta) if size < _FLAT_COUNT else _FLAT_EVENTS * spread / size


def skew_score(values: FloatArray, shape: Shape) -> float:
    """The evidence of skew, which for a normal sample is about standard normal.

    In a small sample it is the L-skewness (Hosking 1990), which notices a lopsided bulk even if the
    tail has not shown, or else the skewness, which notices a single outlier.
    """
    n = len(values)
    if n < _FEWEST_TO_TEST or not shape.spread:
        return 0.0
    # D'Agostino's (1970) transformation, without which small samples would alarm too often.
    ratio = shape.skewness / math.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))
    kurtosis = (
        3 * (n**2 + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    )
    w = math.sqrt(2 * (kurtosis - 1)) - 1
    score = math.asinh(ratio * math.sqrt((w - 1) / 2)) / math.sqrt(math.log(w) / 2)
    if n > _MOST_TO_SORT:
        return score
    ordered = np.sort(values) - shape.mean
    ranks = np.arange(n) / (n - 1)
    second = ordered @ (2 * ranks - 1)
    third = ordered @ (6 * ranks * (np.arange(n) - 1) / (n - 2) - 6 * ranks + 1)
    l_score = float(third / second) / math.sqrt(0.1866 / n + 0.8 / n**2)
    return score if abs(score) > abs(l_score) else l_score
