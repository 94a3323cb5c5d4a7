"""TS and TS+ scaled to a budget."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Task
from allocgym.policies.base import BeliefAgent, apportion, table_batch
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.regression import design_matrix, require_regular
from allocgym.policies.numerics.basis import Terms
from allocgym.policies.numerics.designs import as_design
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray


class FixedBudgetTwoStage(BeliefAgent):
    """TS on a budget: after `n0` samples at each design point, shares follow the arms' variances.

    This is how Cakmak et al. (2024, section 7) run it. It assumes linear means, and promises
    nothing. `design` and `basis` are as in `TwoStage`.
    """

    kinds = ("selection",)
    needs_budget = True
    belief: TableBelief

    def __init__(self, n0: int = 10, design: Any = "extreme", basis: Terms = "linear") -> None:
        self.n0 = checks.whole("n0", n0, 2)
        self.design = as_design(design)
        self.basis = basis

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.budget, "needs a budget to share out")
        self._matrix = design_matrix(task, self.design, self.basis, self.rng)
        require_regular(self, self._matrix)
        self.belief = TableBelief(task, self.rng, self._matrix.points)
        first = np.outer(self.n0 * self._matrix.repeats, np.ones(len(task.arms), dtype=np.int64))
        self._target = apportion(first, task.budget)

    def act(self, observation: Any = None) -> Batch:
        task, belief = self.task, self.belief
        room = task.room(belief.samples)
        if task.budget and (belief.counts >= self._target).all():
            weights = self._variances() * self._matrix.repeats[:, None]
            shares = (
                weights / weights.sum()
                if weights.any()
                else np.full(weights.shape, 1 / weights.size)
            )
            # What has more than its share already keeps it, at the others' expense.
            short = np.ceil((1e6 * (shares * task.budget - belief.counts)).clip(min=0))
            self._target = belief.counts + apportion(
                short.astype(np.int64), task.budget - belief.samples
            )
        return table_batch((self._target - belief.counts).clip(min=0), self._matrix.points, room)

    def recommend(self) -> Rule:
        return self._matrix.rule(self.belief)

    def _variances(self) -> FloatArray:
        return self._matrix.pooled_variances(self.belief)


class FixedBudgetTwoStagePlus(FixedBudgetTwoStage):
    """TS+ on a budget: as `FixedBudgetTwoStage`, with a variance for each arm at each point."""

    def _variances(self) -> FloatArray:
        return self._matrix.point_variances(self.belief)
