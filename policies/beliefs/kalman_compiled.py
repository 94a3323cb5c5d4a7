"""The Kalman filter for an arm whose outcome is its mean plus the first entry of its state.

The state has two columns: the filter run on the outcomes, and on a series of ones. The filter is
linear, so its prediction under any mean m is m + state[0, 0] − m × state[0, 1].
"""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel

_FORGOTTEN = 5000  # Steps after which an unseen arm is taken to be back in its steady state.


@kernel
def correct(state: FloatArray, covariance: FloatArray, value: float) -> None:
    """Condition on an outcome, in place."""
    surprise = value - state[0, 0]
    of_ones = 1 - state[0, 1]
    variance = covariance[0, 0]
    for row in range(len(state) - 1, -1, -1):  # The first row, which the others read, goes last.
        gain = covariance[row, 0] / variance
        state[row, 0] += gain * surprise
        state[row, 1] += gain * of_ones
        for column in range(len(state)):
            covariance[row, column] -= gain * covariance[0, column]


@kernel
def _shift(matrix: FloatArray, ar: FloatArray) -> None:
    """Apply the transition, which has `ar` down its first column and ones above its diagonal."""
    for column in range(matrix.shape[1]):
        first = matrix[0, column]
        for row in range(len(ar)):
            below = matrix[row + 1, column] if row + 1 < len(ar) else 0.0
            matrix[row, column] = ar[row] * first + below


@kernel
def predict(state: FloatArray, covariance: FloatArray, ar: FloatArray, noise: FloatArray) -> None:
    """Let one step pass, in place."""
    _shift(state, ar)
    _shift(covariance, ar)
    _shift(covariance.T, ar)
    for row in range(len(ar)):
        for column in range(len(ar)):
            covariance[row, column] += noise[row, column]


@kernel
def step(
    states: FloatArray,
    covariances: FloatArray,
    ar: FloatArray,
    noises: FloatArray,
    arm: int,
    value: float,
) -> None:
    """One arm is seen, and then all of them move."""
    correct(states[arm], covariances[arm], value)
    for other in range(len(states)):
        predict(states[other], covariances[other], ar[other], noises[other])


@kernel
def replay(
    times: IntArray,
    values: FloatArray,
    now: int,
    ar: FloatArray,
    noise: FloatArray,
    steady: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Filter an arm's outcomes from its steady state up to `now`.

    Returns the state, its covariance, and four sums over the outcomes: of the log variance, and of
    the products of the two columns' surprises over the variance (own, mixed, ones).
    """
    state = np.zeros((len(ar), 2))
    covariance = steady.copy()
    sums = np.zeros(4)
    for place in range(len(times)):
        own = values[place] - state[0, 0]
        of_ones = 1 - state[0, 1]
        variance = covariance[0, 0]
        sums[0] += math.log(variance)
        sums[1] += own * own / variance
        sums[2] += own * of_ones / variance
        sums[3] += of_ones * of_ones / variance
        correct(state, covariance, values[place])
        gap = (times[place + 1] if place + 1 < len(times) else now) - times[place]
        if gap > _FORGOTTEN:
            state = np.zeros((len(ar), 2))
            covariance = steady.copy()
            gap = 0
        for _ in range(gap):
            predict(state, covariance, ar, noise)
    return state, covariance, sums
