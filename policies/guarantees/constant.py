"""The constant h of the two-stage procedures (Shen, Hong and Zhang 2021, equations 4 and 5).

In a context with leverage v = x'(X'X)⁻¹x, the bound on the chance of a bad selection depends on
h / √v alone. It is tabulated once for each number of arms and degrees of freedom. Solving for any
design and population is then a matter of averaging a spline.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv, log_ndtr, ndtr

from allocgym.policies.guarantees.regression import DesignMatrix
from allocgym.policies.guarantees.worst_case import largest_leverage
from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.support import FloatArray, allowing_underflow

_NEGLIGIBLE = 1e-15
_LOWEST = -8.0  # Where the table of log(h / √v) begins.
_STEP = 0.08  # Its spacing.


class Bound(NamedTuple):
    """What the bound on a bad selection depends on, besides h and the leverage.

    A sample size rests on the smallest of `estimates` variance estimates, each with `freedom`
    degrees of freedom. They are each arm's own, or if `paired` those of a pair's differences.
    """

    arms: int
    freedom: int
    estimates: int
    paired: bool = False


@lru_cache(maxsize=32)
def constant_for(
    matrix: DesignMatrix, covariates: Covariates, worst_case: bool, bound: Bound, alpha: float
) -> float:
    """h for a design and a population, remembered from one replication to the next."""
    if worst_case:
        leverages = np.array([largest_leverage(matrix, covariates)])
        weights = np.ones(1)
    else:  # Quasi-random points need fewer than the plain draws of a dependent population.
        contexts, weights = covariates.representative(1 << (14 if covariates.independent else 16))
        leverages = matrix.leverages(contexts)
    return solve_h(leverages, weights, bound, alpha)


@allowing_underflow
def solve_h(leverages: FloatArray, weights: FloatArray, bound: Bound, alpha: float) -> float:
    """The h at which the weighted mean of the bound over contexts is `alpha`."""
    from scipy.optimize import brentq

    log_miss = _log_miss(bound)
    lowest, highest = log_miss.x[[0, -1]]
    shifts = np.log(leverages) / 2

    def excess(log_h: float) -> float:
        misses = np.exp(log_miss((log_h - shifts).clip(lowest, highest)))
        return math.log(weights @ misses / alpha)

    low = lowest + shifts.min()
    high = highest + shifts.max()
    return math.exp(brentq(excess, low, high, xtol=1e-9) if excess(low) > 0 else low)


@lru_cache(maxsize=128)
def _log_miss(bound: Bound) -> Any:
    """A spline of the log of the bound, by log(h / √v)."""
    from scipy.interpolate import CubicSpline

    variances, weights = _variance_nodes(bound.freedom, bound.estimates)
    spread = np.sqrt(1 / variances[:, None] + 1 / variances)
    misses: list[float] = []
    while len(misses) < 4 or misses[-1] > _NEGLIGIBLE:
        reach = math.exp(_LOWEST + _STEP * len(misses))
        if bound.paired:  # Bonferroni's bound, as the rivals may depend on one another.
            misses.append((bound.arms - 1) * weights @ ndtr(-reach * np.sqrt(variances)))
        else:  # Given the best arm's variance estimate, its rivals beat it independently.
            beaten = ndtr(-reach / spread) @ weights
            misses.append(weights @ -np.expm1((bound.arms - 1) * np.log1p(-beaten)))
    return CubicSpline(_LOWEST + _STEP * np.arange(len(misses)), np.log(misses))


def _variance_nodes(freedom: int, estimates: int) -> tuple[FloatArray, FloatArray]:
    """Quadrature for the smallest of several χ² / freedom.

    As a function of its normal score the integrand is smooth, so the trapezoid rule converges
    fast, even with one degree of freedom.
    """
    scores = np.linspace(-8.5, 8.5, 69 if freedom > 4 else 205)
    log_above = log_ndtr(-scores) / estimates
    lower_tail = gammaincinv(freedom / 2, -np.expm1(log_above))
    upper_tail = gammainccinv(freedom / 2, np.exp(log_above))
    weights = np.exp(-(scores**2) / 2)
    return np.where(log_above > -1, lower_tail, upper_tail) * 2 / freedom, weights / weights.sum()
