"""The evenly spaced design."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Task
from allocgym.policies.base import LARGEST_BATCH, BeliefAgent, side_stream
from allocgym.policies.beliefs import KrigingBelief
from allocgym.policies.numerics.gaussian_process.model import KrigingModel, as_kriging
from allocgym.policies.numerics.search import even_points
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import checks


class UniformDesign(BeliefAgent):
    """Spreads the budget evenly over the contexts, and fits by kriging (Sun 2019, section 5.5).

    It takes one sample at each point of a grid of the covariates' quantiles, ends included. Where
    the number of points makes no full grid, or the covariates are dependent, it uses a
    space-filling design.

    It takes metamodel tasks, and assumes that the mean is a smooth function of the covariates. The
    task must have a budget. Its rule's `predict` gives the fitted mean in any context.

    Args:
        most_points: The largest number of distinct points. A budget above it goes into
            replications, spread evenly over the points.
        model: The Gaussian process that is fitted to the outcomes. The default is
            `KrigingModel(trend="median")`.
    """

    kinds = ("metamodel",)
    needs_budget = True

    def __init__(self, most_points: int = 256, model: KrigingModel | None = None) -> None:
        self.model = as_kriging(model)
        self.most_points = checks.whole("most_points", most_points, 1)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.budget, "needs a budget to spread its points over")
        self.belief = KrigingBelief(task, side_stream(seed), self.model)
        size = min(self.most_points, task.budget or self.most_points)
        design = ContextSet(task.covariates.schema, even_points(task.covariates, size))
        self._points = design.points[design.farthest_first]  # Even at a checkpoint too.
        self._asked = 0

    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(self._asked)
        before = self._asked
        self._asked += min(room or LARGEST_BATCH, LARGEST_BATCH)
        # Samples go round the points in turn, so the i-th has had ⌈(total − i) / points⌉.
        offsets = np.arange(len(self._points))[::-1]
        counts = (self._asked + offsets) // len(offsets) - (before + offsets) // len(offsets)
        return Batch(0, self._points, counts)
