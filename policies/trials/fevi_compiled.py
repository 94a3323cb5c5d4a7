"""The fEVI indices of Alban, Chick and Zoumpoulis (2024).

In a context with the row of terms t, an arm's mean is t @ (offsets[arm] + loadings[arm] @ state).
"""

import math

import numpy as np

from allocgym.policies.beliefs.linear_compiled import (
    apply,
    combine,
    dot,
    preposterior,
    root_of_difference,
)
from allocgym.policies.numerics.expected_maximum import log_add, log_h_within
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.jit import kernel

_FEW = 16


@kernel
def steps(
    root: FloatArray, loadings: FloatArray, terms: FloatArray, noises: FloatArray
) -> FloatArray:
    """For each arm that the subject could get, how their outcome would move the state: σ̃."""
    features, moves = np.empty((len(loadings), len(root))), np.empty((len(loadings), len(root)))
    for arm in range(len(loadings)):
        features[arm] = combine(terms, loadings[arm])
        equal = _first_equal(features, arm)
        if equal < arm and noises[equal] == noises[arm]:
            moves[arm] = moves[equal]
        else:
            moves[arm] = preposterior(root, features[arm], noises[arm])
    return moves


@kernel
def _coefficients(loadings: FloatArray, state: FloatArray) -> FloatArray:
    """`loadings @ state`, of shape (arms, terms)."""
    arms, terms, size = loadings.shape
    return apply(loadings.reshape(arms * terms, size), state).reshape(arms, terms)


@kernel
def _first_equal(rows: FloatArray, row: int) -> int:
    """The first row that equals this one, whose work need not be done again."""
    telling = 0  # Where rows are mostly zeros, they differ soonest at one's first other entry.
    while telling < rows.shape[1] - 1 and not rows[row, telling]:
        telling += 1
    for other in range(row):
        if rows[other, telling] != rows[row, telling]:
            continue
        place = 0
        while place < rows.shape[1] and rows[other, place] == rows[row, place]:
            place += 1
        if place == rows.shape[1]:
            return other
    return row


@kernel
def _log_sum_of_h(
    means: FloatArray,
    slopes: FloatArray,
    rows: FloatArray,
    log_weights: FloatArray,
    work: FloatArray,
) -> float:
    """The log of a weighted sum of h over contexts, from coefficients of shape (arms, terms)."""
    total, values = -math.inf, work[5]
    for context in range(len(rows)):
        # Among a few draws of categories, many are the same.
        equal = _first_equal(rows, context) if len(rows) <= _FEW else context
        if equal < context:
            value = values[equal]
        else:
            for arm in range(len(means)):
                work[3, arm] = dot(means[arm], rows[context])
                work[4, arm] = dot(slopes[arm], rows[context])
            value = log_h_within(work[3, : len(means)], work[4, : len(means)], work)
        values[min(context, _FEW)] = value
        total = log_add(total, log_weights[context] + value)
    return total


@kernel
def exact(
    state: FloatArray,
    moves: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    rows: FloatArray,
    log_weights: FloatArray,
) -> FloatArray:
    """Each arm's log index (equation 7 with no delay), over a population with these rows."""
    means, work = offsets + _coefficients(loadings, state), np.empty((6, max(len(moves), _FEW + 1)))
    logs = np.empty(len(moves))
    for arm in range(len(moves)):
        equal = _first_equal(moves, arm)
        if equal < arm:
            logs[arm] = logs[equal]
        else:
            slopes = _coefficients(loadings, moves[arm])
            logs[arm] = _log_sum_of_h(means, slopes, rows, log_weights, work)
    return logs


@kernel
def futures(
    state: FloatArray,
    root: FloatArray,
    cleared_root: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    normals: FloatArray,
) -> FloatArray:
    """Draws of the posterior mean once the pipeline has cleared (algorithm 1, line 7).

    Its covariance is the posterior's now less the posterior's then. One draw from that equals the
    algorithm's sum over the pending subjects, at a cost that does not grow with them. `normals` has
    a row for each draw, and is empty in its columns if nothing is pending.
    """
    drawn = np.empty((len(normals), *offsets.shape))
    if not normals.shape[1]:
        drawn[:] = offsets + _coefficients(loadings, state)
        return drawn
    spread = root_of_difference(root, cleared_root)
    for draw in range(len(normals)):
        drawn[draw] = offsets + _coefficients(loadings, state + apply(spread, normals[draw]))
    return drawn


@kernel
def conditioned(
    means: FloatArray, moves: FloatArray, loadings: FloatArray, rows: FloatArray, n_on: int
) -> FloatArray:
    """Each arm's log index, with the subject's own outcome integrated out by h (lines 19 to 21).

    `means` and `rows` hold `n_on` draws: once for common random numbers, else once for each arm.
    """
    common, work = len(means) == n_on, np.empty((6, max(len(moves), _FEW + 1)))
    log_weights = np.full(rows.shape[1], -math.log(n_on * rows.shape[1]))
    logs = np.full(len(moves), -math.inf)
    for arm in range(len(moves)):
        equal = _first_equal(moves, arm) if common else arm
        if equal < arm:
            logs[arm] = logs[equal]
            continue
        slopes, first = _coefficients(loadings, moves[arm]), 0 if common else arm * n_on
        for draw in range(first, first + n_on):
            part = _log_sum_of_h(means[draw], slopes, rows[draw], log_weights, work)
            logs[arm] = log_add(logs[arm], part)
    return logs


@kernel
def unconditioned(
    means: FloatArray,
    moves: FloatArray,
    loadings: FloatArray,
    rows: FloatArray,
    n_on: int,
    outcomes: FloatArray,
) -> FloatArray:
    """Each arm's index, with the subject's own outcome drawn too (lines 23 and 24).

    The algorithm averages the value after that outcome. One estimate of the value before it is
    taken off every arm's, which changes no choice and makes the result an index.
    """
    after, before = np.zeros(len(moves)), 0.0
    for arm in range(len(moves)):
        slopes, first = _coefficients(loadings, moves[arm]), 0 if len(means) == n_on else arm * n_on
        for draw in range(first, first + n_on):
            for terms in rows[draw]:
                best_before = best_after = -math.inf
                for choice in range(len(moves)):
                    mean = dot(means[draw, choice], terms)
                    best_before = max(best_before, mean)
                    best_after = max(best_after, mean + outcomes[draw] * dot(slopes[choice], terms))
                after[arm] += best_after
                before += best_before
    return (after - before / len(moves)) / (n_on * rows.shape[1])
