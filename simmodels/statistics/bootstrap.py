"""Upper confidence limits for a mean, from values that may be mostly zero with a long tail."""

import math

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtri

from allocgym.simmodels.support import FloatArray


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
