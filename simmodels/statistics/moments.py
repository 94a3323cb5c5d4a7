"""Running counts, means and sums of squares."""

from collections.abc import Sequence

import numpy as np

from allocgym.simmodels.support.arrays import FloatArray, IntArray
from allocgym.simmodels.support.lazy import LazyModule

Values = Sequence[float] | FloatArray
Summary = tuple[int, float, float]
"""A count, a mean, and the sum of squared deviations from that mean."""

_compiled = LazyModule("allocgym.simmodels.statistics.moments_compiled")


def pool(count: int, mean: float, squares: float, added: int, centre: float) -> Summary:
    """Add `added` values that all equal `centre`.

    Working with deviations (Chan, Golub and LeVeque 1979) keeps the variance exact when the mean
    is huge beside the spread.
    """
    total = count + added
    shift = centre - mean
    step = shift * (added / total)
    return total, mean + step, squares + count * shift * step


def merge(count: int, mean: float, squares: float, values: Values) -> Summary:
    """Add values to a summary."""
    added = len(values)
    first = float(values[0])
    if added == 1:
        return pool(count, mean, squares, 1, first)
    # Measured from the first value, constant outcomes have a variance of exactly zero.
    deviations = np.subtract(values, first)
    offset = float(deviations.sum()) / added
    squares += max(float(np.einsum("i,i", deviations, deviations)) - added * offset * offset, 0.0)
    return pool(count, mean, squares, added, first + offset)


class Moments:
    """The moments of many cells, in flat arrays."""

    def __init__(self, cells: int) -> None:
        self.counts = np.zeros(cells, dtype=np.int64)
        self.means = np.zeros(cells)
        self.squares = np.zeros(cells)

    def add(self, cell: int, values: Values) -> Summary:
        """Add values to a cell, and return its summary."""
        counts = self.counts
        means = self.means
        squares = self.squares
        if len(values) == 1:  # The usual case, without a further call.
            new = pool(counts.item(cell), means.item(cell), squares.item(cell), 1, float(values[0]))
        else:
            new = merge(counts.item(cell), means.item(cell), squares.item(cell), values)
        counts[cell], means[cell], squares[cell] = new
        return new

    def add_each(self, cells: IntArray, values: FloatArray) -> None:
        """Add one value to each of these cells."""
        _compiled.add_each(self.counts, self.means, self.squares, cells, values)
