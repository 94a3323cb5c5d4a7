"""Evidence against a rival's leading the chosen arm by delta, which may be looked at at any time.

Each function gives the log of a statistic that, if the rival does lead by that much, ever reaches
1 / α with a chance of at most α (Ville's inequality).
"""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray

BETS, _LARGEST_BET = 8, 0.95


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


def betting_limit(values: FloatArray, most: float, alpha: float) -> float:
    """A limit that is valid at every sample size, for independent values of at most `most`.

    Against each possible mean, a gambler bets that the values fall short of it (Waudby-Smith and
    Ramdas 2024). Against the true one the bets are fair, so wealth reaches 1 / alpha with a chance
    of at most alpha. Wealth is shared among stakes of all, a half, a quarter and so on.
    """
    from scipy.optimize import brentq

    shortfalls, counts = np.unique(np.maximum(most - values, 0.0), return_counts=True)
    mean = float(shortfalls @ counts) / len(values)
    if not mean:
        return most
    stakes = 0.5 ** np.arange(1 + len(values).bit_length() // 2)[:, None]

    def evidence(share: float) -> float:
        """Against the true mean shortfall being this share of the sample's."""
        with np.errstate(divide="ignore"):
            logs = np.log1p(stakes * (shortfalls / (share * mean) - 1)) @ counts
        return float(np.logaddexp.reduce(logs)) + math.log(alpha / len(stakes))

    if evidence(1e-12) <= 0:
        return most
    return most - mean * brentq(evidence, 1e-12, 1.0, xtol=1e-14)
