"""Intervals for means and for their differences that hold however the samples were allocated.

An adaptive agent stops sampling an option when it looks bad, and picks the one that looks best. So
a plain interval is too short. These share the chance of error among all the series, and among the
doublings of each one's sample size, which allows for both the picking and the stopping.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from allocgym.policies.beliefs.pooled.noise import table_variances
from allocgym.simmodels.statistics.betting import betting_limit
from allocgym.simmodels.statistics.shapes import Shapes
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.bounds import Bounds

Limits = tuple[FloatArray, FloatArray]
_BORROWED = 3  # The degrees of freedom that the other series add to one's variance.


class Means(NamedTuple):
    """For each of some series: its size, its mean or NaN, the mean's standard error, and its skew.

    A variance is never taken for less than the others suggest, as a few samples can agree by luck.
    Each of the methods gives a lower and an upper limit that err with a chance of `alpha` each.
    """

    counts: IntArray
    means: FloatArray
    errors: FloatArray
    freedoms: IntArray
    skewnesses: FloatArray

    @classmethod
    def of(cls, series: Shapes) -> "Means":
        counts, (means, squares, skewnesses) = series.counts, series.moments()
        freedoms = np.maximum(counts - 1, 0)
        if squares.any():
            usual = table_variances(squares[None], freedoms[None])[0]
            variances = np.maximum(squares / np.maximum(freedoms, 1), usual)
        else:  # Either nothing varies, or nothing has had the chance to.
            variances = np.where(freedoms > 0, 0.0, np.inf)
        errors = np.sqrt(np.where(counts > 0, variances / np.maximum(counts, 1), np.inf))
        borrowed = np.minimum(freedoms.sum() - freedoms, _BORROWED)
        return cls(counts, means, errors, np.maximum(freedoms + borrowed, 1), skewnesses)

    def student(self, alpha: float) -> Limits:
        """A sample with a long tail mostly falls short on that side (Johnson 1978)."""
        weights = (self.counts > 2) * self.counts**2.0  # The longest series show the skew best.
        overall = float(self.skewnesses @ weights / max(weights.sum(), 1))
        levels, sizes = self._levels(alpha), self.counts.clip(min=1)
        quantiles = -self._for_each(stdtrit, self.freedoms, levels)
        shifts = (2 * ndtri(levels) ** 2 + 1) / (6 * np.sqrt(sizes))
        below = quantiles - shifts * np.minimum(self.skewnesses, min(overall, 0))
        above = quantiles + shifts * np.maximum(self.skewnesses, max(overall, 0))
        centres = np.nan_to_num(self.means)
        return centres - self.errors * below, centres + self.errors * above

    def binomial(self, alpha: float, least: float) -> Limits:
        """Clopper and Pearson's, for values that are `least` or one more."""
        ones = np.nan_to_num((self.means - least) * self.counts).round()
        levels = self._levels(alpha)
        shares = [
            np.where(some > 0, self._for_each(betaincinv, some, self.counts - some + 1, levels), 0)
            for some in (ones, self.counts - ones)
        ]
        return least + shares[0], least + 1 - shares[1]

    def bounded(self, alpha: float, bounds: Bounds, whole: Mapping[int, FloatArray]) -> Limits:
        """By betting, for the series that are given `whole`, and otherwise Hoeffding's."""
        least, most = bounds
        reach = (most - least) * np.sqrt(-np.log(self._levels(alpha)) / self.counts.clip(min=1e-9))
        lows, highs = np.nan_to_num(self.means) - reach, np.nan_to_num(self.means) + reach
        for place, values in whole.items():  # These are valid at every sample size already.
            lows[place] = -betting_limit(-values, -least, alpha)
            highs[place] = betting_limit(values, most, alpha)
        return lows, highs

    def below(self, leader: int, alpha: float) -> np.ndarray:
        """Which of these independent means are below the leader's. Their errors add in squares."""
        lows, highs = self.student(alpha)
        with np.errstate(invalid="ignore"):
            reach = np.hypot(self.means[leader] - lows[leader], highs - self.means)
            return self.means[leader] - self.means > reach

    def _levels(self, alpha: float) -> FloatArray:
        return alpha / np.log2(np.maximum(self.counts, 2))

    def _for_each(self, slow: Callable[..., FloatArray], *columns: np.ndarray) -> FloatArray:
        """Called once for all series with the same count and the same first column."""
        keys = self.counts << 32 | columns[0].astype(np.int64)
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        return slow(*(column[firsts] for column in columns))[places]
