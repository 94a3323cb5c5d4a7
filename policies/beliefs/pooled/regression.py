"""Paired arms' means, each by a regression on the arms that have more replications.

    R       the correlation of the arms' outcomes in one replication, as expected beforehand
    w       the replications that R counts for in the regressions' slopes
    d       the degrees of freedom that R counts for in their residual variances
    S       the scatter matrix of the first n replications
    B, ν    an arm's slopes on the earlier arms, and its residual variance

The arms go in falling order of their counts, so an arm's n replications are the first of those of
every earlier arm. Its estimate is

    its sample mean + B (the earlier arms' estimates − their means in those n replications).

The Cholesky factor of w R + S holds B, and the residual sum of squares Q, for every arm that has n
replications. With w infinite this is generalised least squares under R. With w small the data
can show a pattern that R lacks, such as pairing that is negative, or broken for some arms.

The prior is a generalised inverse Wishart, under which the arm in place j has

    ν = (d ν₀ + Q) / (d + n − 1),    ν₀ = (its residual variance under R) × w / (w + j).
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from allocgym.policies.numerics.gaussian_process.likelihood import solve_lower
from allocgym.simmodels.support import FloatArray

_JITTER = 1e-11


class Group(NamedTuple):
    """The arms from `start` to `end`, which have `size` replications each.

    `means` and `scatter` are of those replications, for these arms and the earlier ones.
    """

    start: int
    end: int
    size: int
    means: FloatArray
    scatter: FloatArray


class Regressions(NamedTuple):
    """The arms' estimated `means`, and the covariance of their `errors`.

    One more replication of an arm observes its row of `contrasts` times the true means, which is
    its own mean less B times the earlier ones. The `noises` of those observations are the ν.
    """

    means: FloatArray
    errors: FloatArray
    contrasts: FloatArray
    noises: FloatArray


def groups_of(columns: list[FloatArray]) -> Iterator[Group]:
    """From each arm's outcomes, the longest first."""
    start = 0
    rows = np.empty((0, len(columns[0])))
    for size, same in groupby(columns, key=len):
        rows = np.concatenate([rows[:, :size], list(same)])
        means = rows.sum(axis=1) / size
        deviations = rows - means[:, None]
        scatter = deviations @ deviations.T * (1 + _JITTER * np.eye(len(rows)))
        yield Group(start, len(rows), size, means, scatter)
        start = len(rows)


def regress(
    columns: list[FloatArray], expected: FloatArray, weight: float, degrees: float
) -> Regressions:
    """For outcomes of about unit variance, the `expected` R, the `weight` w and the `degrees` d."""
    arms = len(columns)
    residuals = np.linalg.cholesky(expected).diagonal() ** 2
    prior_squares = _prior_squares(residuals, weight, degrees)
    means, noises, own_errors = np.zeros((3, arms))
    contrasts = np.zeros((arms, arms))
    for start, end, size, sample_means, scatter in groups_of(columns):
        old = slice(start)
        new = slice(start, end)
        factor: np.ndarray = np.linalg.cholesky(weight * expected[:end, :end] + scatter)
        pivots = factor.diagonal()[new]
        contrasts[new, :end] = solve_lower(factor, np.eye(end)[:, new] * pivots, transposed=True).T
        shift = solve_lower(factor[old, old], means[old] - sample_means[old])
        means[new] = sample_means[new] + factor[new, old] @ shift
        squares = (pivots**2 - weight * residuals[new]).clip(min=0)
        noises[new] = (prior_squares[new] + squares) / (degrees + size - 1)
        own_errors[new] = noises[new] * (1 / size + shift @ shift)  # The second part is from B's.
    # An arm's error is its own, plus B times those of the earlier arms.
    spread = solve_lower(contrasts, np.diag(np.sqrt(own_errors)))
    return Regressions(means, spread @ spread.T, contrasts, noises)


def normal_likelihoods(groups: list[Group], candidates: FloatArray) -> FloatArray:
    """The log likelihood of each of the candidates for R, but for a constant, if w is infinite."""
    factors = np.linalg.cholesky(candidates)
    whiteners = np.linalg.inv(factors)
    log_sds = np.log(np.einsum("cii->ci", factors))
    logs = np.zeros(len(candidates))
    for start, end, size, _, scatter in groups:
        rows = whiteners[:, start:end, :end]
        logs -= ((rows @ scatter) * rows).sum(axis=(1, 2)) / 2
        logs -= (size - 1) * log_sds[:, start:end].sum(axis=1)
    return logs


def marginal_likelihood(
    groups: list[Group], expected: FloatArray, weight: float, degrees: float
) -> float:
    """The log likelihood of w, but for a constant, as a sum over the arms' regressions."""
    residuals = np.linalg.cholesky(expected).diagonal() ** 2
    prior_squares = _prior_squares(residuals, weight, degrees)
    total = 0.0
    for start, end, size, _, scatter in groups:
        before = weight * residuals[:end]
        after = np.linalg.cholesky(weight * expected[:end, :end] + scatter).diagonal() ** 2
        rises = np.log(after / before)
        determinants = rises.cumsum() - rises  # What the data add to the slopes' precision.
        squares = prior_squares[:end] + (after - before).clip(min=0)
        logs = degrees * np.log(prior_squares[:end]) - determinants
        logs -= (degrees + size - 1) * np.log(squares)
        total += logs[start:].sum() / 2
    return total


def _prior_squares(residuals: FloatArray, weight: float, degrees: float) -> FloatArray:
    """d ν₀. The less sure the slopes are, the more of an arm's variance they may explain."""
    return degrees * residuals * weight / (weight + np.arange(len(residuals)))
