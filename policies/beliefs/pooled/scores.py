"""Expected utilities under a normal posterior, as functions that are nearly linear in the means."""

from typing import NamedTuple

import numpy as np

from allocgym.envs.messages import Task
from allocgym.simmodels.support import FloatArray

_NODES, _WEIGHTS = (part[:, None, None] for part in np.polynomial.hermite_e.hermegauss(9))


class Scores(NamedTuple):
    """By context and arm: expected scores, and slopes in the mean that give the right variance.

    They are `peaked` if a leader's utility rises and then falls where its mean may well be.
    """

    values: FloatArray
    slopes: FloatArray
    peaked: bool = False


def utility_scores(task: Task, means: FloatArray, errors: FloatArray, noises: FloatArray) -> Scores:
    """By quadrature, in units of the largest posterior standard deviation of a leader's utility."""
    assert task.utility is not None
    nodes, sds = (means + errors * _NODES) * (-1 if task.minimize else 1), np.sqrt(noises)
    if task.binary:
        nodes = nodes.clip(0, 1)
        sds = np.sqrt(nodes * (1 - nodes))
    values = task.utility(nodes, sds, np.arange(means.shape[1]), task.minimize, needed=_NODES == 0)
    weights = _WEIGHTS * np.isfinite(values)
    values = np.where(weights > 0, values, 0)
    expected = np.average(values, axis=0, weights=weights)
    spreads = np.sqrt(np.average((values - expected) ** 2, axis=0, weights=weights))
    rising = np.average((values - expected) * _NODES, axis=0, weights=weights)
    leaders = values[1:-1, np.arange(len(means)), expected.argmax(axis=1)]
    peaked = (leaders.max(axis=0) > np.maximum(leaders[0], leaders[-1])).any()
    unit = spreads[np.arange(len(means)), expected.argmax(axis=1)].max() or spreads.max() or 1.0
    return Scores(expected / unit, np.copysign(spreads / unit / errors, rising), bool(peaked))
