"""Intervals for means and for their differences that hold however the samples were allocated.

An adaptive agent stops sampling an option when it looks bad, and picks the one that looks best. So
a plain interval is too short. These share the chance of error among all the series, and among the
doublings of each one's sample size, which allows for both the picking and the stopping.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from allocgym.policies.beliefs.pooled.noise import table_variances
from allocgym.policies.numerics.shape import shape_of
from allocgym.runners.analysis.upper_limits import betting_limit
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.bounds import Bounds

_BORROWED = 3  # The degrees of freedom that the other series add to one's variance.


class Means(NamedTuple):
    """For each of some series: its size, its mean or NaN, and the mean's standard error.

    A variance is never taken for less than the others suggest, as a few samples can agree by luck.
    """

    counts: IntArray
    means: FloatArray
    errors: FloatArray
    freedoms: IntArray

    @classmethod
    def of(cls, series: Sequence[FloatArray]) -> "Means":
        counts = np.array([len(values) for values in series])
        means = np.array([v[0] + (v - v[0]).mean() if len(v) else np.nan for v in series])
        squares = np.array([_squares(values) for values in series])
        freedoms = np.maximum(counts - 1, 0)
        if squares.any():
            usual = table_variances(squares[None], freedoms[None])[0]
            variances = np.maximum(squares / np.maximum(freedoms, 1), usual)
        else:  # Either nothing varies, or nothing has had the chance to.
            variances = np.where(freedoms > 0, 0.0, np.inf)
        errors = np.sqrt(np.where(counts > 0, variances / np.maximum(counts, 1), np.inf))
        borrowed = np.minimum(freedoms.sum() - freedoms, _BORROWED)
        return cls(counts, means, errors, np.maximum(freedoms + borrowed, 1))

    def levels(self, alpha: float) -> FloatArray:
        return alpha / np.log2(np.maximum(self.counts, 2))

    def quantiles(self, alpha: float) -> FloatArray:
        """How many standard errors each mean is too high by, with a chance of at most `alpha`."""
        return -stdtrit(self.freedoms, self.levels(alpha))


def limits(
    series: Sequence[FloatArray], alpha: float, bounds: Bounds | None = None, binary: bool = False
) -> tuple[FloatArray, FloatArray]:
    """A lower and an upper limit for each mean, each of which errs with a chance of `alpha`."""
    found = Means.of(series)
    least, most = (0.0, 1.0) if binary else bounds or (-np.inf, np.inf)
    lows, highs = np.full(len(series), least), np.full(len(series), most)
    levels, quantile, overall = found.levels(alpha), found.quantiles(alpha), _skewness(series)
    for place in np.flatnonzero(found.counts).tolist():
        values, mean = series[place], found.means[place]
        if binary:  # Clopper and Pearson's.
            ones, zeros = values.sum(), len(values) - values.sum()
            low = betaincinv(ones, zeros + 1, levels[place]) if ones else 0
            high = 1 - betaincinv(zeros, ones + 1, levels[place]) if zeros else 1
        elif np.isfinite(most - least):  # These are valid at every sample size already.
            low, high = -betting_limit(-values, -least, alpha), betting_limit(values, most, alpha)
        else:
            # A sample with a long tail mostly falls short on that side (Johnson 1978).
            skews = 0.0, shape_of(values).skewness, overall
            shift = (2 * ndtri(levels[place]) ** 2 + 1) / (6 * np.sqrt(len(values)))
            quantiles = quantile[place] + shift * np.array([-min(skews), max(skews)])
            low, high = mean + found.errors[place] * quantiles * [-1, 1]
        lows[place], highs[place] = max(low, least), min(high, most)
    return lows, highs


def beaten_by(series: Sequence[FloatArray], leader: int, alpha: float, paired: bool) -> np.ndarray:
    """Which means are below the leader's, each with a chance of at most `alpha` of an error.

    Paired series have their replications in the same places, and NaN where one is missing.
    """
    if paired:
        return limits(leads_of(series, leader), alpha)[0] > 0
    whole = [values[~np.isnan(values)] for values in series]
    found, (lows, highs) = Means.of(whole), limits(whole, alpha)
    with np.errstate(invalid="ignore"):  # Independent errors add in squares.
        reach = np.hypot(found.means[leader] - lows[leader], highs - found.means)
        return found.means[leader] - found.means > reach


def leads_of(series: Sequence[FloatArray], leader: int) -> list[FloatArray]:
    """The leader's values less each other's, in the replications that both have."""
    leads = [series[leader][: len(own)] - own[: len(series[leader])] for own in series]
    return [lead[~np.isnan(lead) & (place != leader)] for place, lead in enumerate(leads)]


def _skewness(series: Sequence[FloatArray]) -> float:
    """Of all the series together, each in its own standard deviations. The longest show it best."""
    shapes = [shape_of(values) for values in series if len(values) > 2]
    weights = [shape.size**2 for shape in shapes]
    return float(np.average([s.skewness for s in shapes], weights=weights)) if shapes else 0.0


def _squares(values: FloatArray) -> float:
    return float(np.var(values - values[0]) * len(values)) if len(values) > 1 else 0.0
