"""What the cells' own outcomes say, before anything is pooled: means, noise, and outliers."""

from typing import NamedTuple

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.beliefs.pooled import noise
from allocgym.policies.numerics.outliers import far_below
from allocgym.simmodels.statistics.moments import Moments
from allocgym.simmodels.statistics.quantiles import Quantiles
from allocgym.simmodels.support import FloatArray, IntArray

# Heuristics.
_BINARY_PRIOR = 10  # The outcomes that the overall share counts for in a cell's variance.
_SURELY_BELOW = 3  # Standard errors. A noisy cell with a bad start is no outlier.
# Variances, as shares of the variance between the cells' means:
_UNSEEN_NOISE = 0.5  # of the noise, while no cell has two outcomes;
_SILENT_NOISE = 1e-4  # of the noise, while outcomes have only repeated themselves;
_LEAST_NOISE = 1e-10  # and the least of any cell's noise.


class Evidence(NamedTuple):
    """Estimates from each cell's own outcomes. Cells are numbered with arms changing fastest.

    Attributes:
        pooled: The sampled cells that enter the Gaussian process.
        outlying: The other sampled cells, which are far below the rest.
        means: The pooled cells' estimated means.
        errors: The covariance of those estimates.
        variances: The noise variance, by knot and arm.
        noises: By cell, what is left of it once paired arms are compared.
        unseen: By cell, the standard error that is added for rare events that it has not shown.
        contrasts: If arms are paired in one context: by arm, the combination of the means that one
            more replication observes. Otherwise it observes the arm's own mean.
    """

    pooled: IntArray
    outlying: IntArray
    means: FloatArray
    errors: FloatArray
    variances: FloatArray
    noises: FloatArray
    unseen: FloatArray
    contrasts: FloatArray | None = None


def evidence_from(task: Task, moments: Moments, unseen: FloatArray, efficiency: float) -> Evidence:
    """As if the cells were independent. For `efficiency`, see `noise.Skew`."""
    pooled, outlying, variances = _outliers_and_noise(task, moments, efficiency)
    variances = variances + unseen**2 * moments.counts.clip(min=1)
    errors = np.diag(variances[pooled] / moments.counts[pooled])
    table = variances.reshape(-1, len(task.arms))
    return Evidence(pooled, outlying, moments.means[pooled], errors, table, variances, unseen)


def _outliers_and_noise(
    task: Task, moments: Moments, efficiency: float
) -> tuple[IntArray, IntArray, FloatArray]:
    """The cells to pool, the outlying ones, and every cell's noise variance.

    The noise is estimated once to find the outliers, and then again without them.
    """
    arms = len(task.arms)
    replicated = moments.counts.max() > 1
    least = 2 if isinstance(moments, Quantiles) and replicated else 1  # One outcome shows no tail.
    seen = np.flatnonzero(moments.counts >= least)
    variances = _variances(task, moments, seen, efficiency)
    # The better cells must be enough to show the spread: two arms' share, or half without noise.
    share = 0.5 if variances is None else min(0.5, 2 / len(np.unique(seen % arms)))
    first_estimates = np.zeros(len(seen)) if variances is None else variances[seen]
    far = far_below(moments.means[seen], first_estimates, seen // arms, share)
    errors = np.sqrt(first_estimates / moments.counts[seen])
    far &= moments.means[seen] + _SURELY_BELOW * errors < moments.means[seen].max()
    pooled = seen[~far]
    outlying = seen[far]
    if far.any():
        variances = _variances(task, moments, pooled, efficiency)
    spread = _spread(moments, pooled)
    if variances is None:
        assumed = _SILENT_NOISE if replicated else _UNSEEN_NOISE
        variances = np.full(len(moments.counts), assumed * spread)
    variances[outlying] = np.maximum(first_estimates[far], variances[outlying])
    return pooled, outlying, np.maximum(variances, _LEAST_NOISE * spread)


def _variances(
    task: Task, moments: Moments, cells: IntArray, efficiency: float
) -> FloatArray | None:
    """Every cell's noise variance as these cells show it, or `None` if they show no noise."""
    counts = moments.counts
    quantiles = isinstance(moments, Quantiles)
    if task.binary and not quantiles:
        events = np.abs(moments.means) * counts
        overall = (events[cells].sum() + 1) / (counts[cells].sum() + 2)  # Laplace's rule.
        chances = (events + _BINARY_PRIOR * overall) / (counts + _BINARY_PRIOR)
        return chances * (1 - chances)
    if task.noise_sd is not None and not quantiles:
        return np.resize(task.noise_sd**2, len(counts))
    squares = np.zeros(len(counts))
    squares[cells] = moments.squares[cells]
    degrees = np.zeros_like(counts)
    degrees[cells] = counts[cells] - 1
    if not squares.any():
        return None
    if quantiles:
        squares = noise.capped(squares, counts, _spread(moments, cells))
    shape = -1, len(task.arms)
    return noise.table_variances(squares.reshape(shape), degrees.reshape(shape), efficiency).ravel()


def _spread(moments: Moments, cells: IntArray) -> float:
    """The variance between the cells' means or, if they are equal, any scale above zero."""
    means = moments.means[cells]
    return float(means.var() or moments.squares[cells].max() or means[0] ** 2 or 1)
