"""Tests and limits by betting, for the mean of bounded values (Waudby-Smith and Ramdas 2024).

Suppose that values x are never below 0, and that their mean is at most m. A gambler who stakes a
share s of her wealth on each in turn multiplies it by 1 + s (x − m) / m. The bets are at best fair,
so her wealth ever reaches 1 / α with a chance of at most α (Ville's inequality). That holds at
every sample size. As the best stake is unknown, the wealth is split evenly among several.
"""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray

BETS = 8  # How many stakes a test of differences splits its wealth among.
_LARGEST_STAKE = 0.95


def mixed(wealth: FloatArray) -> FloatArray:
    """The log of the mean wealth, from logs with a row for each stake."""
    return np.logaddexp.reduce(wealth) - math.log(len(wealth))


def betting_wealth(differences: FloatArray, slack: float, width: float, delta: float) -> FloatArray:
    """What each difference adds to the log of the wealth, with a row for each stake.

    The differences are of outcomes in a range of this `width`, and the bets are against a mean of
    −`slack` or less. The smallest stake suits a true mean that is `delta` above that.
    """
    stakes = np.geomspace(min(delta / width, 0.1), _LARGEST_STAKE, BETS)
    null_mean = max(width - slack, 1e-9 * width)  # Measured from the least possible difference.
    return _log_growth(differences + slack, null_mean, stakes)


def betting_evidence(differences: FloatArray, slack: float, width: float, delta: float) -> float:
    """The log of the wealth after all the bets of `betting_wealth`."""
    if slack > width:
        return math.inf
    return float(mixed(betting_wealth(differences, slack, width, delta).sum(axis=1)))


def betting_limit(values: FloatArray, most: float, alpha: float) -> float:
    """An upper confidence limit for the mean of independent values of at most `most`.

    It is the largest mean that bets on the shortfalls from `most` do not rule out. The stakes are
    all, a half, a quarter and so on.
    """
    from scipy.optimize import brentq

    shortfalls, counts = np.unique(np.maximum(most - values, 0.0), return_counts=True)
    mean = float(shortfalls @ counts) / len(values)
    if not mean:
        return most
    stakes: FloatArray = 0.5 ** np.arange(1.0 + len(values).bit_length() // 2)

    def surplus(share: float) -> float:
        """The log of α times the wealth, against a mean shortfall of this share of the sample's."""
        null_mean = share * mean
        with np.errstate(divide="ignore"):  # Staking all can lose all.
            wealth = _log_growth(shortfalls - null_mean, null_mean, stakes) @ counts
        return float(mixed(wealth)) + math.log(alpha)

    if surplus(1e-12) <= 0:
        return most
    return most - mean * brentq(surplus, 1e-12, 1.0, xtol=1e-14)


def _log_growth(excesses: FloatArray, null_mean: float, stakes: FloatArray) -> FloatArray:
    """log(1 + s (x − m) / m), with a row for each stake s and a column for each excess x − m."""
    gains = (excesses / null_mean).clip(min=-1)
    return np.log1p(np.outer(stakes, gains))
