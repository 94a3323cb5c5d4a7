"""`Learned`'s view of the arms, and its network. Training runs this same code."""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.jit import kernel

OWN = 9  # An arm's own inputs.
SHARED = 5  # Inputs that all arms share.
HIDDEN = 12  # Hidden units.

_POOLING = 6.0  # An arm's variance is drawn to the pooled one as by this many outcomes.


@kernel
def _squashed(value: float) -> float:
    return value / (1 + abs(value))


@kernel
def posterior(
    counts: FloatArray, means: FloatArray, squares: FloatArray, known: FloatArray
) -> tuple[FloatArray, FloatArray, float, float]:
    """Empirical Bayes for two or more arms with data. `known` variances are NaN if they are not.

    Returns each arm's shrunk mean and noise variance, the variance of the true means, and the
    pooled noise variance.
    """
    arms = len(counts)
    centre = means.mean()
    between = 0.0
    for arm in range(arms):
        between += (means[arm] - centre) ** 2 / (arms - 1)
    pooled = (squares.sum() + between / 2) / (counts.sum() - arms + 1)
    pooled = pooled if pooled > 0 else 1.0  # All outcomes are equal, so any unit will do.
    noises = np.empty(arms)
    shrunk = np.empty(arms)
    chance = 0.0
    for arm in range(arms):
        own = (squares[arm] + _POOLING * pooled) / (counts[arm] - 1 + _POOLING)
        noises[arm] = own if math.isnan(known[arm]) else max(known[arm], 1e-24 * pooled)
        chance += noises[arm] / (counts[arm] * arms)
    # What chance does not explain, and about a standard error more, so that it is never zero.
    spread = max(between - chance, 0) + chance / math.sqrt(arms)
    for arm in range(arms):
        trust = spread / (spread + noises[arm] / counts[arm])
        shrunk[arm] = centre + trust * (means[arm] - centre)
    return shrunk, noises, spread, pooled


@kernel
def scores(
    counts: FloatArray,
    planned: FloatArray,
    means: FloatArray,
    squares: FloatArray,
    known: FloatArray,
    left: float,
    weights: FloatArray,
) -> FloatArray:
    """How much the network wants each arm's next sample, with `left` samples to go.

    `weights` has a row for each input and a last one for the output. Its columns are the hidden
    units, and last the path that goes straight from an arm's inputs to its score.
    """
    arms = len(counts)
    shrunk, noises, spread, pooled = posterior(counts, means, squares, known)
    first, second = (0, 1) if shrunk[0] >= shrunk[1] else (1, 0)
    for arm in range(2, arms):
        if shrunk[arm] > shrunk[first]:
            second = first
            first = arm
        elif shrunk[arm] > shrunk[second]:
            second = arm

    inputs = np.empty((OWN, arms))
    for arm in range(arms):
        rival = second if arm == first else first
        noise = noises[arm]
        own = spread * noise / (noise + planned[arm] * spread)
        both = own + spread * noises[rival] / (noises[rival] + planned[rival] * spread)
        gap = abs(shrunk[arm] - shrunk[rival])
        inputs[0, arm] = _squashed(gap / (2 * math.sqrt(own)))
        inputs[1, arm] = own / (own + noise)  # How much one more sample would tell.
        inputs[2, arm] = _squashed(left * own / (4 * noise))  # And how much all the rest would.
        inputs[3, arm] = _squashed(gap / math.sqrt(both))
        inputs[4, arm] = own / both
        inputs[5, arm] = shrunk[arm] == shrunk[first]
        inputs[6, arm] = _squashed((means[arm] - shrunk[rival]) / math.sqrt(both))
        inputs[7, arm] = 1 / planned[arm]
        inputs[8, arm] = noise / (noise + pooled)
    shared = (
        1.0,
        2 * left / (left + planned.sum()) - 1,
        2 * _squashed(arms / 15) - 1,
        2 * _squashed(left / (5 * arms)) - 1,
        2 * _squashed(4 * spread / pooled) - 1,
    )

    found = np.zeros(arms)
    unit = np.empty(arms)
    for column in range(HIDDEN + 1):
        bias = 0.0
        for row in range(SHARED):
            bias += weights[OWN + row, column] * shared[row]
        for arm in range(arms):
            total = bias
            for row in range(OWN):
                total += weights[row, column] * (inputs[row, arm] - 0.5)
            unit[arm] = total
        for arm in range(arms):
            found[arm] += unit[arm] if column == HIDDEN else weights[-1, column] * max(unit[arm], 0)
    return found
