"""Upper confidence limits for a mean, from values that may be mostly zero with a long tail."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainccinv, gammaincinv, ndtri

from allocgym.simmodels.support import FloatArray


def betting_limit(values: FloatArray, most: float, alpha: float) -> float:
    """A limit that is valid at every sample size, for independent values of at most `most`.

    Against each possible mean, a gambler bets that the values fall short of it (Waudby-Smith and
    Ramdas 2024). Against the true one the bets are fair, so wealth reaches 1 / alpha with a chance
    of at most alpha. Wealth is shared among stakes of all, a half, a quarter and so on.
    """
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


def tail_limit(values: FloatArray, unseen: float, alpha: float) -> float:
    """An approximate limit that allows for skew, and for one more value as large as `unseen`.

    It is the Bayesian bootstrap's quantile with that value added, from a gamma distribution with
    the same three moments. For values of 0 and 1 it is close to Clopper and Pearson's limit.
    """
    pool = np.append(values, max(unseen, values.max()))
    count, mean, reach = len(pool), float(pool.mean()), float(np.ptp(pool))
    if not reach:
        return mean
    deviations = (pool - mean) / reach
    variance = float(np.mean(deviations**2)) / (count + 1)
    skew = 2 * float(np.mean(deviations**3)) / ((count + 1) * (count + 2) * variance**1.5)
    quantile = -ndtri(alpha)
    if abs(skew) > 1e-4:
        shape = 4 / skew**2
        quantile = ((gammainccinv if skew > 0 else gammaincinv)(shape, alpha) - shape) * skew / 2
    return mean + reach * math.sqrt(variance) * float(quantile)
