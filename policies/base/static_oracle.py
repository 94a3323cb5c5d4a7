"""Yardsticks that are told the truth, and share the budget out by it."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Task
from allocgym.policies.base.allocation import LARGEST_BATCH, apportion, table_batch
from allocgym.policies.base.model_agent import ModelAgent
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray, IntArray


class StaticOracle(ModelAgent):
    """Takes one sample of each arm in each context of the menu, and the rest in fixed shares."""

    kinds = ("selection",)
    oracle = True
    takes_warm_start = False
    heeds_utility = False

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.budget, "needs a budget to share out")
        self._asked = np.zeros((len(task.contexts), len(task.arms)), dtype=np.int64)
        self._stages: list[IntArray] = []

    def reveal(self, means: FloatArray, variances: FloatArray) -> None:
        means = checks.numbers("means", means, 2)
        variances = checks.numbers("variances", variances, 2, least=0)
        if not means.shape == variances.shape == self._asked.shape:
            raise ValueError(
                f"means and variances must have shape {self._asked.shape}, got {means.shape} and "
                f"{variances.shape}"
            )
        first = apportion(np.ones_like(self._asked), self.task.budget)
        weights = np.ceil(2.0**50 * self._shares(means, variances)).astype(np.int64)
        self._stages = [
            first,
            first + apportion(weights, (self.task.budget or 0) - int(first.sum())),
        ]

    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(int(self._asked.sum())) or LARGEST_BATCH
        if not self._stages:
            raise RuntimeError(
                "an oracle needs reveal(means, variances) after reset(), or a runner"
            )
        target = next(stage for stage in self._stages if (stage > self._asked).any())
        counts = apportion(target - self._asked, min(room, LARGEST_BATCH))
        self._asked += counts
        return table_batch(counts, self.task.contexts)

    def _shares(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        raise NotImplementedError
