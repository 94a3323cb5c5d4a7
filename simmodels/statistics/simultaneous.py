"""Intervals for many means at once, which hold however the samples were allocated.

An adaptive agent stops sampling an option when it looks bad, and picks the one that looks best. So
a plain interval is too short. The caller shares the chance of error among all the samples, which
allows for the picking. Here it is shared among the doublings of each one's size, for the stopping.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from allocgym.simmodels.statistics.betting import betting_limit
from allocgym.simmodels.statistics.bootstrap import tail_margins
from allocgym.simmodels.statistics.shape import Shapes
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.bounds import Bounds

Limits = tuple[FloatArray, FloatArray]


def fewest_samples(alpha: float) -> int:
    """The n for which 2⁻ⁿ ≤ alpha. Fewer values can all fall on one side of the mean by chance."""
    return max(math.ceil(-math.log2(alpha)), 2)


class Means(NamedTuple):
    """Some samples' moments, and how far their extremes lie `below` and `above` their means.

    The mean of an empty sample is NaN. Each limit errs with a chance of `alpha`.
    """

    counts: IntArray
    means: FloatArray
    squares: FloatArray
    skewnesses: FloatArray
    below: FloatArray
    above: FloatArray

    @classmethod
    def of(cls, shapes: Shapes) -> "Means":
        means, squares, skewnesses = shapes.moments()
        below = np.nan_to_num(means - shapes.lowest)
        above = np.nan_to_num(shapes.highest - means)
        return cls(shapes.counts, means, squares, skewnesses, below, above)

    @property
    def sds(self) -> FloatArray:
        return np.sqrt(self.squares / (self.counts - 1).clip(min=1))

    def negated(self) -> "Means":
        return Means(
            self.counts, -self.means, self.squares, -self.skewnesses, self.above, self.below
        )

    def margins(self, samples: Any, alpha: Any, unseen: Any) -> FloatArray:
        """From some samples' means up to their limits, if one more value may be `unseen` above."""
        counts, _, squares, skewnesses, _, above = (column[samples] for column in self)
        return tail_margins(counts, squares, skewnesses, np.maximum(above, unseen), alpha)

    def highs(self, alpha: float, unseen: FloatArray, sides: int = 1) -> FloatArray:
        """Upper limits by `margins`, infinite if a sample is too small for so many `sides`."""
        enough = self.counts >= fewest_samples(sides * alpha)
        margins = self.margins(enough, self._levels(alpha)[enough], unseen[enough])
        highs = np.full(len(self.counts), np.inf)
        highs[enough] = self.means[enough] + margins
        return highs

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

    def _levels(self, alpha: float) -> FloatArray:
        return alpha / np.log2(np.maximum(self.counts, 2))

    def _for_each(self, slow: Callable[..., FloatArray], *columns: np.ndarray) -> FloatArray:
        """`slow(*columns)`, worked out once for all samples with one count and one first column."""
        keys = self.counts << 32 | columns[0].astype(np.int64)
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        return slow(*(column[firsts] for column in columns))[places]
