"""What the cells' own outcomes say, before anything is pooled: means, noise, and outliers."""

from typing import NamedTuple

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.beliefs.pooled import noise
from allocgym.policies.beliefs.pooled.paired import Paired, weigh_paired
from allocgym.policies.numerics.outliers import far_below
from allocgym.policies.numerics.pairing import Replicates
from allocgym.simmodels.statistics.moments import Moments
from allocgym.simmodels.statistics.quantiles import Quantiles
from allocgym.simmodels.support import FloatArray, IntArray

_BINARY_WORTH = 10  # The outcomes that the overall share counts for in a cell's variance.


class Evidence(NamedTuple):
    """The sampled cells are either `pooled` or `outlying`, and are numbered with arms fastest.

    `means` are those of the pooled cells, and `errors` their covariance. `variances` is each cell's
    noise by knot and arm, and `unshared` what is left of that once paired arms are compared, which
    removes the share `correlation`. See `Paired` for `patterned`.
    """

    pooled: IntArray
    outlying: IntArray
    means: FloatArray
    errors: FloatArray
    variances: FloatArray
    unshared: FloatArray
    correlation: float
    patterned: bool


def weigh(
    task: Task, moments: Moments, replicates: Replicates | None, efficiency: float
) -> Evidence:
    arms, counts = len(task.arms), moments.counts
    least = 2 if isinstance(moments, Quantiles) and counts.max() > 1 else 1  # One shows no tail.
    seen = np.flatnonzero(counts >= least)
    variances = _variances(task, moments, seen, efficiency)
    # The better cells must be enough to show the spread: two arms' worth, or half without noise.
    share = 0.5 if variances is None else min(0.5, 2 / len(np.unique(seen % arms)))
    noises = np.zeros(len(seen)) if variances is None else variances[seen]
    far = far_below(moments.means[seen], noises, seen // arms, share)
    pooled, outlying, spread = seen[~far], seen[far], _spread(moments, seen[~far])
    if far.any():
        variances, first = _variances(task, moments, pooled, efficiency), noises[far]
    if variances is None:  # No outcome has a twin to differ from, or none did differ.
        variances = np.full(len(counts), spread / 2 if counts.max() < 2 else 1e-4 * spread)
    if far.any():
        variances[outlying] = np.maximum(first, variances[outlying])
    variances = np.maximum(variances, 1e-10 * spread)

    means, errors = moments.means[pooled], np.diag(variances[pooled] / counts[pooled])
    unshared, correlation, patterned = variances.copy(), 0.0, False
    if replicates and (paired := _paired(replicates, pooled, variances, arms)):
        means, errors, own, correlation, patterned = paired
        unshared[counts == 0] *= 1 - correlation
        unshared[pooled] = own
    tables = variances.reshape(-1, arms), unshared.reshape(-1, arms)
    return Evidence(pooled, outlying, means, errors, *tables, correlation, patterned)


def _variances(
    task: Task, moments: Moments, cells: IntArray, efficiency: float
) -> FloatArray | None:
    """Every cell's noise variance as these cells show it, if they show any."""
    shape, counts = (-1, len(task.arms)), moments.counts
    if not isinstance(moments, Quantiles):
        if task.binary:
            events = np.abs(moments.means) * counts
            overall = (events[cells].sum() + 1) / (counts[cells].sum() + 2)
            chances = (events + _BINARY_WORTH * overall) / (counts + _BINARY_WORTH)
            return chances * (1 - chances)
        if task.noise_sd is not None:
            return np.resize(task.noise_sd**2, len(counts))
    squares, freedoms = np.zeros(len(counts)), np.zeros_like(counts)
    squares[cells], freedoms[cells] = moments.squares[cells], counts[cells] - 1
    if not squares.any():
        return None
    if isinstance(moments, Quantiles):
        squares = noise.capped(squares, counts, _spread(moments, cells))
    return noise.table_variances(
        squares.reshape(shape), freedoms.reshape(shape), efficiency
    ).ravel()


def _spread(moments: Moments, cells: IntArray) -> float:
    means = moments.means[cells]
    return float(means.var()) or float(moments.squares[cells].max()) or float(means[0] ** 2) or 1.0


def _paired(
    replicates: Replicates, cells: IntArray, variances: FloatArray, arms: int
) -> Paired | None:
    by_knot = np.split(cells, np.flatnonzero(np.diff(cells // arms)) + 1)
    tables = [replicates.table(own.item(0) // arms, (own % arms).tolist()) for own in by_knot]
    return weigh_paired(tables, [variances[own] for own in by_knot], len(variances) == arms)
