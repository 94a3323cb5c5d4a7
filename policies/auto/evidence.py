"""Evidence against a rival's leading the chosen arm by delta, which may be looked at at any time.

Each function gives the log of a statistic that, if the rival does lead by that much, ever reaches
1 / α with a chance of at most α (Ville's inequality).
"""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray

BETS, _LARGEST_BET = 8, 0.95
_FIRST_WEIGHT = 0.8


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


def betting_evidence(differences: FloatArray, slack: float, width: float, delta: float) -> float:
    """Against a mean of −`slack` or less, for differences of outcomes in a range of this `width`.

    It is the wealth from betting a fixed share on each difference in turn, averaged over a few
    shares (Waudby-Smith and Ramdas 2024). It is valid at every sample size.
    """
    if slack > width:
        return math.inf
    return float(mixed(betting_wealth(differences, slack, width, delta).sum(axis=1)))


def betting_wealth(differences: FloatArray, slack: float, width: float, delta: float) -> FloatArray:
    """What each difference adds to the log of the wealth, with a row for each share that is bet."""
    gains = (differences + slack) / max(width - slack, 1e-9 * width)  # None is below −1.
    bets = np.geomspace(min(delta / width, 0.1), _LARGEST_BET, BETS)
    return np.log1p(np.outer(bets, gains.clip(min=-1)))


def mixed(wealth: FloatArray) -> FloatArray:
    """The log of the wealth's average over the shares."""
    return np.logaddexp.reduce(wealth) - math.log(BETS)
