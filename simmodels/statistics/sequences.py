"""Bounds on the gaps between arms that hold at all times, however the arms were sampled.

For the true mean of an arm, the mixture likelihood ratio of its first n outcomes is a martingale
in n that starts at one, so its log ever passes u with probability at most exp(−u) (Ville's
inequality). With unknown variance the ratio is that of Wang and Ramdas (2023). A pair's means are
ruled out when their two logs add up to a threshold.
"""

import math

import numpy as np
from scipy.special import gammainccinv

from allocgym.simmodels.support import FloatArray, IntArray

_PRIOR_WORTH = 4.0  # The mixture's precision: its standard deviation is half the noise's.
_STEPS = 64
_FIRST_WEIGHT = 0.8


def threshold(alpha: float, pairs: int, independent: bool) -> float:
    """The level that the summed logs of any of `pairs` true pairs reach with probability `alpha`.

    Each log's maximum is at most a standard exponential, so two independent ones add up to at most
    a gamma. Of two dependent ones, one must reach half the level.
    """
    share = alpha / pairs
    return float(gammainccinv(2, share)) if independent else 2 * math.log(2 / share)


def half_widths(
    counts: IntArray, variances: FloatArray, known: bool, logs: FloatArray
) -> FloatArray:
    """How far from each sample mean the log ratio reaches each of `logs`, which adds a last axis.

    `variances` are the true ones if `known`, and else the sums of squares over the counts. A radius
    is infinite where the outcomes are too few to give that much evidence.
    """
    n = np.maximum(counts, 1)[..., None]
    prior_share = _PRIOR_WORTH / (n + _PRIOR_WORTH)
    excess = (2 * logs - np.log(prior_share)) / n
    if known:
        squared = excess / (1 - prior_share)
    else:
        room = 1 - prior_share * np.exp(excess)
        squared = np.divide(np.expm1(excess), room, np.full(room.shape, np.inf), where=room > 0)
    finite = np.isfinite(squared) & (counts > 0)[..., None]
    return np.where(finite, np.sqrt(variances[..., None] * np.where(finite, squared, 0)), np.inf)


def gap_bounds(
    counts: IntArray,
    means: FloatArray,
    variances: FloatArray,
    known: bool,
    level: float,
    best: IntArray,
) -> FloatArray:
    """For tables of (contexts, arms): the most by which each context's arm in `best` may trail.

    The evidence can be split between two arms in any way. The widest split is bounded from above
    on a grid, by giving each arm the upper end of its step.
    """
    rows = np.arange(len(means))
    reach = half_widths(counts, variances, known, level * np.arange(1, _STEPS + 1) / _STEPS)
    widths = (reach + reach[rows, best, None, ::-1]).max(axis=-1)
    bounds = means - means[rows, best, None] + widths
    bounds[rows, best] = 0
    return bounds.max(axis=1)


def normal_evidence(margin: float, variance: float, freedom: float, delta: float) -> float:
    """For an estimate that lies `margin` above the null value, if it is normal.

    It is a weighted likelihood ratio against the null plus δ, 2δ, 4δ and so on. The first of those
    is a tie between the arms, and alone would give the sloping boundary of KN. The others dismiss a
    hopeless arm at once. The variance is estimated, so the likelihood is Student's, and the bound
    on the error is approximate.
    """
    if margin <= 0 or not variance:
        return math.inf if margin > 0 else -math.inf
    best, scale = -math.inf, freedom * variance
    nearest = max(math.floor(math.log2(margin) - math.log2(delta)), 0)
    for step in {0, nearest, nearest + 1}:
        weight = (1 - _FIRST_WEIGHT) / (step * (step + 1)) if step else _FIRST_WEIGHT
        ratio = (scale + margin**2) / (scale + (margin - delta * 2**step) ** 2)
        best = max(best, freedom / 2 * math.log(ratio) + math.log(weight))
    return best
