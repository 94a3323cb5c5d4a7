"""The large-deviations rate of false selection, and the allocations that raise it.

Tables here have a row for each context and a column for each arm, with larger means better.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from allocgym.simmodels.support import FloatArray, IntArray, checks, rounding_at_best

_TINY = 1e-300


class Allocation(NamedTuple):
    """A static allocation, and its large-deviations rate.

    Attributes:
        shares: The shares of the budget, of shape (contexts, arms), which sum to 1.
        rate: With n samples, the probability of false selection falls as exp(−rate × n).
    """

    shares: FloatArray
    rate: float


def separations(means: FloatArray, variances: FloatArray, best: IntArray) -> FloatArray:
    """ζ: each arm's squared gap to its context's `best`, over that gap's variance.

    `variances` are those of the means. The best arm's own entry is infinite.
    """
    rows = np.arange(len(means))
    spread = variances[rows, best, None] + variances
    with np.errstate(over="ignore"):
        separated = (means[rows, best, None] - means) ** 2 / np.maximum(spread, _TINY)
    separated[rows, best] = np.inf
    return separated


def log_closeness(separated: FloatArray) -> FloatArray:
    """A score that is highest for the least separated."""
    return -np.log(np.maximum(separated, _TINY))


def balancing_arm(
    best: int, rival: int, variances: FloatArray, counts: FloatArray | IntArray
) -> int:
    """In one context, the best arm if it is short of balancing all the others, else `rival`."""
    weights = counts / np.maximum(variances / (variances.max() or 1), 1e-100)
    return best if 2 * weights[best] < weights.sum() * (1 - 1e-9) else rival


def allocation_rate(counts: ArrayLike, means: ArrayLike, variances: ArrayLike) -> float:
    """The large-deviations rate of a static allocation (Cakmak et al. 2024, theorem 4.1).

    With n samples in these proportions, the probability of a false selection in any context falls
    as exp(−rate × n). Outcomes are assumed independent and normal. An arm that ties with the best
    is no false selection, and is left out.

    Args:
        counts: The samples of each arm in each context, in the shape of `means`. Only their
            proportions matter.
        means: The true means, with a row for each context and a column for each arm. Larger is
            better.
        variances: The variance of a single outcome: one number, one for each arm, or a table of the
            shape of `means`.

    Returns:
        The rate per sample. It is infinite if no arm is worse than its context's best.

    Raises:
        ValueError: If the shapes do not agree, or all counts are zero.
    """
    means, variances, rivals = _problem(means, variances)
    counts = checks.numbers("counts", counts, 2, least=0)
    if counts.shape != means.shape or not counts.any():
        raise ValueError(f"counts must have shape {means.shape}, and some above 0")
    # Of tied best arms, the best known one is the one to beat.
    with np.errstate(divide="ignore"):
        of_means = variances * counts.sum() / counts
    best = np.where(rivals, np.inf, of_means).min(axis=1, keepdims=True)
    gaps = means.max(axis=1, keepdims=True) - means
    return float((gaps**2 / (best + of_means))[rivals].min(initial=np.inf) / 2)


def optimal_allocation(means: ArrayLike, variances: ArrayLike) -> Allocation:
    """The static allocation under which the probability of false selection falls fastest.

    It maximises `allocation_rate`, for independent normal outcomes (Cakmak et al. 2024, lemma 6.8).

    Args:
        means: The true means, with a row for each context and a column for each arm. Larger is
            better.
        variances: The variance of a single outcome: one number, one for each arm, or a table of the
            shape of `means`.

    Returns:
        A named tuple of `shares`, which have the shape of `means` and sum to 1, and their `rate`.
        If no arm is worse than its context's best, the shares are equal and the rate is infinite.

    Example:
        >>> from allocgym.policies import optimal_allocation
        >>> shares, rate = optimal_allocation(means=[[0, 1]], variances=[1, 9])
        >>> shares.round(2).tolist(), round(rate, 5)
        ([[0.25, 0.75]], 0.03125)
    """
    from scipy.optimize import brentq

    means, variances, rivals = _problem(means, variances)
    # Each context gets the fewest samples that separate all its rivals by one. That leaves one
    # unknown in each: the variance of the best arm's mean, as a part of the smallest squared gap.
    counts = np.zeros(means.shape)
    for row, mean, variance, rival in zip(counts, means, variances, rivals, strict=True):
        if rival.any():
            best = np.where(rival, np.inf, variance).argmin()
            squares = (mean.max() - mean[rival]) ** 2
            relative = squares / squares.min()
            ratios = variance[rival] / variance[best]
            part = brentq(_imbalance, 1e-12, 1 - 1e-12, (relative, ratios), xtol=1e-15)
            row[best] = variance[best] / (part * squares.min())
            row[rival] = variance[rival] / (squares - part * squares.min())
    if not counts.any():
        return Allocation(np.full(means.shape, 1 / means.size), np.inf)
    return Allocation(counts / counts.sum(), float(1 / (2 * counts.sum())))


def _imbalance(part: float, squares: FloatArray, variance_ratios: FloatArray) -> float:
    return float(np.log(part**2 * (variance_ratios / (squares - part) ** 2).sum()))


def _problem(means: ArrayLike, variances: ArrayLike) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """The checked tables, and which arms are worse than their context's best."""
    table = checks.numbers("means", means, 2)
    noise = checks.numbers("variances", variances, None, least=0)
    if noise.shape not in ((), table.shape[1:], table.shape):
        raise ValueError(f"variances must be one, one an arm, or of shape {table.shape}")
    least = 1e-12 * noise[noise > 0].min() if noise.any() else 1e-100
    noise = np.maximum(np.broadcast_to(noise, table.shape), least)
    return table, noise, table.max(axis=1, keepdims=True) - table > rounding_at_best(table)[:, None]
