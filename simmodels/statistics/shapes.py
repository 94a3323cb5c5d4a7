"""The running moments and extremes of a great many samples at once."""

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray


class Shapes:
    """For each of so many `cells`: its values' `counts`, their `lowest` and `highest`, and moments.

    Sums are taken from one of a cell's own values, so that a huge mean costs no digits.
    """

    def __init__(self, cells: int) -> None:
        self.counts = np.zeros(cells, dtype=np.int64)
        self.lowest, self.highest = np.full(cells, np.inf), np.full(cells, -np.inf)
        self._origins, self._sums = np.zeros(cells), np.zeros((3, cells))

    def add(self, cells: IntArray, values: FloatArray) -> None:
        """Add each value to its cell. A NaN is passed over."""
        if (missing := np.isnan(values)).any():
            cells, values = cells[~missing], values[~missing]
        new = self.counts[cells] == 0
        self._origins[cells[new]] = values[new]
        np.add.at(self.counts, cells, 1)
        np.minimum.at(self.lowest, cells, values)
        np.maximum.at(self.highest, cells, values)
        offsets = values - self._origins[cells]
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            for sums, terms in zip(
                self._sums, (offsets, offsets**2, offsets**2 * offsets), strict=True
            ):
                np.add.at(sums, cells, terms)

    def moments(self, cells: IntArray | slice = slice(None)) -> tuple[FloatArray, ...]:
        """The means, NaN where there are no values; the sums of squares; and the skewnesses."""
        counts = self.counts[cells]
        with np.errstate(all="ignore"):
            first, second, third = self._sums[:, cells] / counts
            variances = np.nan_to_num(second - first**2).clip(min=0)
            skewnesses = (third - 3 * first * second + 2 * first**3) / variances**1.5
            skewnesses[~np.isfinite(skewnesses)] = 0
            return self._origins[cells] + first, variances * counts, skewnesses
