"""Expected utilities under a normal posterior, as functions that are nearly linear in the means.

An arm's mean is μ = m + s Z, for a standard normal Z. Its score is E u(μ), by Gauss–Hermite
quadrature. Its slope is ± sd(u(μ)) / s, with the sign of Cov(u(μ), Z), so that a linear function
with that slope has the utility's own variance.
"""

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
    """For m and s, in units of the largest posterior standard deviation of a leader's utility."""
    assert task.utility is not None
    nodes = (means + errors * _NODES) * task.sign
    if task.binary:
        nodes = nodes.clip(0, 1)
        noises = nodes * (1 - nodes)
    arms = np.arange(means.shape[1])
    values = task.utility(nodes, np.sqrt(noises), arms, task.minimize, needed=_NODES == 0)
    weights = _WEIGHTS * np.isfinite(values)  # A utility need not be defined far from the mean.
    values = np.where(weights > 0, values, 0)
    expected = np.average(values, axis=0, weights=weights)
    sds = np.sqrt(np.average((values - expected) ** 2, axis=0, weights=weights))
    covariances = np.average((values - expected) * _NODES, axis=0, weights=weights)

    contexts = np.arange(len(means))
    leaders = expected.argmax(axis=1)
    curves = values[1:-1, contexts, leaders]  # The outermost nodes are too unlikely to count.
    peaked = (curves.max(axis=0) > np.maximum(curves[0], curves[-1])).any()
    unit = sds[contexts, leaders].max() or sds.max() or 1.0
    return Scores(expected / unit, np.copysign(sds / unit / errors, covariances), bool(peaked))
