"""Running counts, means and sums of squares."""

from collections.abc import Sequence

import numpy as np

from allocgym.simmodels.support.arrays import FloatArray

Values = Sequence[float] | FloatArray


def merge(count: int, mean: float, squares: float, values: Values) -> tuple[int, float, float]:
    """Add values to a count, a mean and a sum of squared deviations from that mean.

    Working with deviations (Chan, Golub and LeVeque 1979) keeps the variance exact when the mean
    is huge beside the spread.
    """
    added = len(values)
    if added == 1:
        centre = float(values[0])
    else:
        # Measured from the first value, constant outcomes have a variance of exactly zero.
        deviations = np.subtract(values, values[0])
        offset = float(deviations.sum()) / added
        centre = float(values[0]) + offset
        squares += max(
            float(np.einsum("i,i", deviations, deviations)) - added * offset * offset, 0.0
        )
    total = count + added
    shift = centre - mean
    step = shift * (added / total)
    return total, mean + step, squares + count * shift * step


class Moments:
    """The moments of many cells, in flat arrays."""

    def __init__(self, cells: int) -> None:
        self.counts = np.zeros(cells, dtype=np.int64)
        self.means = np.zeros(cells)
        self.squares = np.zeros(cells)

    def add(self, cell: int, values: Values) -> tuple[int, float, float]:
        """Add values to a cell, and return its count, mean and sum of squares."""
        counts, means, squares = self.counts, self.means, self.squares
        merged = merge(counts.item(cell), means.item(cell), squares.item(cell), values)
        counts[cell], means[cell], squares[cell] = merged
        return merged
