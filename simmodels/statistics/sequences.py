"""Confidence sequences for normal means: bounds that hold however often the data are looked at.

For the true mean of an arm, the mixture likelihood ratio of its first n outcomes is a martingale
in n that starts at one, so its log ever passes u with probability at most exp(−u) (Ville's
inequality). The mixture is over a normal prior for the mean, whose precision counts in outcomes.
With known variance the ratio is that of Robbins (1970), and otherwise of Wang and Ramdas (2023).
A pair's means are ruled out when their two logs add up to a threshold.
"""

import math

import numpy as np
from scipy.special import gammainccinv

from allocgym.simmodels.support import FloatArray, IntArray

_PRECISION = 4.0  # For arms: the prior's standard deviation is half the noise's.
_STEPS = 64  # Of the grid on which evidence is split between two arms.
_TIE_WEIGHT = 0.8  # The weight of the nearest alternative in `normal_evidence`.


def log_ratio(scores: FloatArray, counts: np.ndarray, precision: float) -> FloatArray:
    """Robbins's log ratio, for means of so many outcomes that have these z-scores."""
    prior_share = precision / (counts + precision)
    return (scores**2 * (1 - prior_share) + np.log(prior_share)) / 2


def critical_scores(logs: FloatArray | float, counts: np.ndarray, precision: float) -> FloatArray:
    """The z-scores at which `log_ratio` reaches `logs`."""
    prior_share = precision / (counts + precision)
    return np.sqrt((2 * logs - np.log(prior_share)) / (1 - prior_share))


def half_widths(
    counts: IntArray, variances: FloatArray, known: bool, logs: FloatArray
) -> FloatArray:
    """How far from each sample mean the log ratio reaches each of `logs`, which adds a last axis.

    `variances` are the true ones if `known`, and else the sums of squares over the counts. A
    half-width is infinite where the outcomes are too few to give that much evidence.
    """
    n = np.maximum(counts, 1)[..., None]
    if known:
        squared = critical_scores(logs, n, _PRECISION) ** 2 / n
    else:
        prior_share = _PRECISION / (n + _PRECISION)
        excess = (2 * logs - np.log(prior_share)) / n
        room = 1 - prior_share * np.exp(excess)
        squared = np.divide(np.expm1(excess), room, np.full(room.shape, np.inf), where=room > 0)
    finite = np.isfinite(squared) & (counts > 0)[..., None]
    return np.where(finite, np.sqrt(variances[..., None] * np.where(finite, squared, 0)), np.inf)


def threshold(alpha: float, pairs: int, independent: bool) -> float:
    """The level that the summed logs of any of `pairs` true pairs reach with probability `alpha`.

    Each log's maximum is at most a standard exponential, so two independent ones add up to at most
    a gamma. Of two dependent ones, one must reach half the level.
    """
    share = alpha / pairs
    return float(gammainccinv(2, share)) if independent else 2 * math.log(2 / share)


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
    by_step = half_widths(counts, variances, known, level * np.arange(1, _STEPS + 1) / _STEPS)
    widths = (by_step + by_step[rows, best, None, ::-1]).max(axis=-1)
    bounds = means - means[rows, best, None] + widths
    bounds[rows, best] = 0
    return bounds.max(axis=1)


def normal_evidence(
    margin: float, variance: float, degrees_of_freedom: float, delta: float
) -> float:
    """The log ratio against a null value, for a normal estimate that lies `margin` above it.

    Here the alternatives are the null plus δ, 2δ, 4δ and so on, each with a weight. The first is a
    tie between two arms, and alone would give the sloping boundary of KN. The others dismiss a
    hopeless arm at once. The `variance` of the estimate is itself estimated, so the likelihood is
    Student's, and the bound on the error is approximate.
    """
    if margin <= 0:
        return -math.inf
    if not variance:
        return math.inf
    scale = degrees_of_freedom * variance
    nearest = max(math.floor(math.log2(margin) - math.log2(delta)), 0)
    best = -math.inf
    for step in {0, nearest, nearest + 1}:
        weight = (1 - _TIE_WEIGHT) / (step * (step + 1)) if step else _TIE_WEIGHT
        ratio = (scale + margin**2) / (scale + (margin - delta * 2**step) ** 2)
        best = max(best, degrees_of_freedom / 2 * math.log(ratio) + math.log(weight))
    return best
