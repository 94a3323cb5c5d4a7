"""Chances that involve several arms' independent posteriors, by quadrature.

A posterior is a row of `tables`: its distribution function, and then its density, at evenly spaced
nodes between its two `ends`. Cubics through those give both anywhere.
"""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel

_STEPS = 64
_REACH = 9.0  # From the centre to an end, in standard deviations.
_GAUSS = 0.5 / math.sqrt(3)


@kernel
def beta_tables(wins: FloatArray, losses: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For Beta(1 + wins, 1 + losses). A count near zero gives a long tail on the other side."""
    ends = np.empty((len(wins), 2))
    tables = np.empty((len(wins), 2, _STEPS + 1))
    logs = np.empty(2 * _STEPS + 1)
    for arm in range(len(wins)):
        up = wins[arm]
        down = losses[arm]
        mean = (up + 1) / (up + down + 2)
        sd = math.sqrt(mean * (1 - mean) / (up + down + 3))
        low = max(mean - sd * (6 + 6 / math.sqrt(down + 1)), 0.0)
        high = min(mean + sd * (6 + 6 / math.sqrt(up + 1)), 1.0)
        for node in range(len(logs)):
            x = min(low + (high - low) * node / (2 * _STEPS), 1.0)
            logs[node] = (up * math.log(x) if up else 0.0) + (
                down * math.log1p(-x) if down else 0.0
            )
        ends[arm] = low, high
        _fill(tables[arm], logs)
    return ends, tables


@kernel
def student_tables(
    means: FloatArray, errors: FloatArray, freedoms: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For Student's t, whose few degrees of freedom need more nodes over a wider range."""
    widening = 1 + int(24 / freedoms.min() ** 2 * 4)
    steps = _STEPS * widening
    reach = _REACH * widening
    ends = np.empty((len(means), 2))
    tables = np.empty((len(means), 2, steps + 1))
    scores = np.linspace(-reach, reach, 2 * steps + 1)
    for arm in range(len(means)):
        ends[arm] = means[arm] - reach * errors[arm], means[arm] + reach * errors[arm]
        _fill(tables[arm], -(freedoms[arm] + 1) / 2 * np.log1p(scores**2 / freedoms[arm]))
    return ends, tables


@kernel
def within(
    ends: FloatArray, tables: FloatArray, arm: int, others: IntArray, least: float, most: float
) -> float:
    """The chance that each of the `others` but `arm` exceeds it by between `least` and `most`."""
    low = ends[arm, 0]
    width = ends[arm, 1] - ends[arm, 0]
    narrowest = width
    for other in others:
        narrowest = min(narrowest, ends[other, 1] - ends[other, 0])
    steps = tables.shape[2] - 1
    cells = int(steps / 2 * min(width / narrowest, 256.0)) + 1
    total = 0.0
    for point in range(2 * cells):
        x = low + width * (point // 2 + 0.5 + (_GAUSS if point % 2 else -_GAUSS)) / cells
        chance = _at(ends[arm], tables[arm], x)[1]
        for other in others:
            if other != arm:
                own = ends[other]
                table = tables[other]
                chance *= _at(own, table, x + most)[0] - _at(own, table, x + least)[0]
        total += chance
    return min(max(total * steps / (2 * cells), 0.0), 1.0)


@kernel
def best(ends: FloatArray, tables: FloatArray, arms: IntArray) -> FloatArray:
    """The chance of each of the `arms` that it is the highest of them."""
    chances = np.array([within(ends, tables, arm, arms, -np.inf, 0.0) for arm in arms])
    return chances / chances.sum()


@kernel
def together(ends: FloatArray, tables: FloatArray, arms: IntArray, margin: float) -> float:
    """The chance that all lie within `margin` of whichever is the lowest."""
    return sum([within(ends, tables, arm, arms, 0.0, margin) for arm in arms])


@kernel
def floored(weights: FloatArray, least: FloatArray) -> FloatArray:
    """Shares in proportion to the weights. One that would be under its least is pinned there."""
    pinned = np.zeros(len(weights), dtype=np.bool_)
    shares = least.copy()
    while not pinned.all():
        free = np.where(pinned, 0.0, weights + 1e-300)
        shares = np.where(pinned, least, free * ((1 - least[pinned].sum()) / free.sum()))
        if not (shares < least).any():
            break
        pinned |= shares < least
    return shares


@kernel
def _fill(table: FloatArray, logs: FloatArray) -> None:
    """From the log density at the nodes and midway, by Simpson's rule, in units of a step."""
    density = np.exp(logs - logs.max())
    table[0, 0] = 0.0
    table[1] = density[::2]
    for step in range(table.shape[1] - 1):
        mass = (density[2 * step] + 4 * density[2 * step + 1] + density[2 * step + 2]) / 6
        table[0, step + 1] = table[0, step] + mass
    table /= table[0, -1]


@kernel
def _at(ends: FloatArray, table: FloatArray, x: float) -> tuple[float, float]:
    """The distribution function, and the density in units of a step."""
    if not ends[0] < x < ends[1]:
        return 0.0 if x <= ends[0] else 1.0, 0.0
    steps = table.shape[1] - 1
    place = (x - ends[0]) / (ends[1] - ends[0]) * steps
    step = min(int(place), steps - 1)
    t = place - step
    rise = table[0, step + 1] - table[0, step]
    left = table[1, step]
    right = table[1, step + 1]
    second = 3 * rise - 2 * left - right
    third = left + right - 2 * rise
    return table[0, step] + t * (left + t * (second + t * third)), left + t * (
        2 * second + 3 * t * third
    )
