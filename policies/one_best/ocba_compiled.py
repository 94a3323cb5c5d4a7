"""The allocation step of OCBA."""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel


@kernel
def optimal_shares(means: FloatArray, variances: FloatArray) -> FloatArray:
    """Each rival's share is as variance / gap², and the best arm's balances them all."""
    best = means.argmax()
    gaps = means[best] - means
    # An arm tied with the best would get everything, so it counts as the closest untied rival.
    closest = gaps[gaps > 0].min() if gaps.any() else 1.0
    if variances[best] > 0:  # That rival may be hopeless.
        closest = min(closest, 10 * math.sqrt(variances[best]))
    shares = np.zeros(len(means))
    balance = 0.0
    for arm in range(len(means)):
        if arm != best:
            nearness = (closest / max(gaps[arm], closest)) ** 2
            shares[arm] = variances[arm] * nearness
            balance += shares[arm] * nearness
    shares[best] = math.sqrt(variances[best]) * math.sqrt(balance if balance else variances[best])
    total = shares.sum()
    return shares / total if total > 0 else np.full(len(means), 1 / len(means))


@kernel
def most_starving(
    means: FloatArray, variances: FloatArray, counts: IntArray, order: IntArray
) -> int:
    """The arm that is furthest below its share of the samples so far and one more.

    Of arms that tie, for the best or for that, it is the first in `order`.
    """
    shares = optimal_shares(means[order], variances[order])
    return int(order[(shares * (counts.sum() + 1) - counts[order]).argmax()])


@kernel
def most_starving_by_squares(
    means: FloatArray, squares: FloatArray, counts: IntArray, order: IntArray
) -> int:
    """The same from sample variances, or -1 if one of them is zero and needs more care."""
    variances = squares / np.maximum(counts - 1, 1)
    return most_starving(means, variances, counts, order) if variances.all() else -1
