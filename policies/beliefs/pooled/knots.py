"""The contexts at which a pooled belief keeps its outcomes, and those that it is judged in."""

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.numerics.designs import Extreme
from allocgym.policies.numerics.search import even_points
from allocgym.simmodels.support import FloatArray

# Heuristics. A cell is an arm in a context, and a fit costs the cube of their number.
_MOST_CELLS = 320
_MOST_LISTED_CELLS = 800  # Of a finite population, which is then modelled exactly.
_USUAL_KNOTS = 40
_KNOTS_ON_A_LINE = 13


def knots_for(task: Task) -> FloatArray:
    """A small population itself. Otherwise contexts spread over it, corners among them."""
    covariates = task.covariates
    arms = len(task.arms)
    wanted = max(_USUAL_KNOTS, 3 * covariates.schema.width)
    size = max(min(_MOST_CELLS // arms, wanted), 2)
    if covariates.size is not None and covariates.size <= max(size, _MOST_LISTED_CELLS // arms):
        return covariates.representative(covariates.size)[0]
    if task.kind == "trial":
        if task.budget:  # Two subjects must share a cell to show the noise.
            size = max(min(size, task.budget // (2 * arms)), 2)
        return covariates.covering(covariates.typical(size))
    if len(covariates) == 1:
        return covariates.covering(even_points(covariates, min(size, _KNOTS_ON_A_LINE)))
    corners = np.empty((0, len(covariates)))
    if covariates.independent and 2**covariates.schema.width <= size / 2:
        corners = Extreme().points(covariates)
    inside = covariates.space_filling(size - len(corners))
    return covariates.covering(np.unique(np.vstack([corners, inside]), axis=0))


def targets_for(task: Task) -> tuple[FloatArray, FloatArray]:
    """Contexts that stand for the population, and their weights."""
    size = task.covariates.size or 0
    if not 0 < size * len(task.arms) <= _MOST_LISTED_CELLS:
        size = int(np.clip(_MOST_LISTED_CELLS // len(task.arms), 16, 128))
    return task.covariates.representative(size)
