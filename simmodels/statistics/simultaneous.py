"""Intervals for many means at once, which hold however the samples were allocated.

An adaptive agent stops sampling an option when it looks bad, and picks the one that looks best. So
a plain interval is too short. The caller shares the chance of error among all the samples, which
allows for the picking. Here it is shared among the doublings of each one's size, for the stopping.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from allocgym.simmodels.statistics.betting import betting_limit
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.bounds import Bounds

Limits = tuple[FloatArray, FloatArray]


class Means(NamedTuple):
    """For each of some samples: its size, its mean or NaN, the mean's standard error, and its skew.

    Each of the methods gives a lower and an upper limit that err with a chance of `alpha` each.
    """

    counts: IntArray
    means: FloatArray
    errors: FloatArray
    degrees_of_freedom: IntArray
    skewnesses: FloatArray

    def student(self, alpha: float) -> Limits:
        """Student's, stretched on the side of a long tail, where samples mostly fall short.

        The stretch is Johnson's (1978): the skewness times (2z² + 1) / 6√n standard errors. A
        sample may not have shown its tail yet, so it is taken to be as skewed as all are together.
        """
        weights = np.where(self.counts > 2, self.counts**2.0, 0)  # The largest show the skew best.
        overall = float(self.skewnesses @ weights / max(weights.sum(), 1))
        levels = self._levels(alpha)
        quantiles = -self._for_each(stdtrit, self.degrees_of_freedom, levels)
        stretches = (2 * ndtri(levels) ** 2 + 1) / (6 * np.sqrt(self.counts.clip(min=1)))
        below = quantiles - stretches * np.minimum(self.skewnesses, min(overall, 0))
        above = quantiles + stretches * np.maximum(self.skewnesses, max(overall, 0))
        centres = np.nan_to_num(self.means)
        return centres - self.errors * below, centres + self.errors * above

    def binomial(self, alpha: float, least: float) -> Limits:
        """Clopper and Pearson's, for values that are `least` or one more."""
        levels = self._levels(alpha)

        def least_share(events: FloatArray) -> FloatArray:
            shares = self._for_each(betaincinv, events, self.counts - events + 1, levels)
            return np.where(events > 0, shares, 0)

        ones = np.nan_to_num((self.means - least) * self.counts).round()
        return least + least_share(ones), least + 1 - least_share(self.counts - ones)

    def bounded(self, alpha: float, bounds: Bounds, whole: Mapping[int, FloatArray]) -> Limits:
        """By betting, for the samples that are given `whole`, and otherwise Hoeffding's."""
        least, most = bounds
        logs = -np.log(self._levels(alpha))
        half_widths = (most - least) * np.sqrt(logs / self.counts.clip(min=1e-9))
        centres = np.nan_to_num(self.means)
        lows = centres - half_widths
        highs = centres + half_widths
        for place, values in whole.items():  # These are valid at every sample size already.
            lows[place] = -betting_limit(-values, -least, alpha)
            highs[place] = betting_limit(values, most, alpha)
        return lows, highs

    def below(self, leader: int, alpha: float) -> np.ndarray:
        """Which of these independent means are below the leader's. Their errors add in squares."""
        lows, highs = self.student(alpha)
        with np.errstate(invalid="ignore"):
            half_widths = np.hypot(self.means[leader] - lows[leader], highs - self.means)
            return self.means[leader] - self.means > half_widths

    def _levels(self, alpha: float) -> FloatArray:
        return alpha / np.log2(np.maximum(self.counts, 2))

    def _for_each(self, slow: Callable[..., FloatArray], *columns: np.ndarray) -> FloatArray:
        """`slow(*columns)`, worked out once for all samples with one count and one first column."""
        keys = self.counts << 32 | columns[0].astype(np.int64)
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        return slow(*(column[firsts] for column in columns))[places]
