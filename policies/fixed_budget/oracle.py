"""The best static allocation, for an entrant that is told the truth."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allocgym.envs.messages import Batch, Task
from allocgym.policies.agent import revealed
from allocgym.policies.allocation import LARGEST_BATCH, apportion, table_batch
from allocgym.policies.fixed_budget.rates import Allocation, allocation_rate, optimal_allocation
from allocgym.policies.model_agent import ModelAgent
from allocgym.simmodels.support.arrays import FloatArray


class OptimalAllocation(ModelAgent):
    """An oracle: it allocates by the true means and variances, but selects by its samples.

    The shares give the best rate at which the chance of a false selection can fall (Cakmak et al.
    2024, lemma 6.8), after one sample of each arm in each context of the menu. It shows the limit
    that `GPCOCBA` and `COCBA` tend to. An adaptive agent can beat it at a finite budget. `model` is
    how it selects, as in `EqualAllocation`.
    """

    kinds = ("selection",)
    oracle = True

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.budget, "needs a budget to share out")
        self._truth: tuple[FloatArray, FloatArray] | None = None
        self._asked = np.zeros((len(task.contexts), len(task.arms)), dtype=np.int64)

    def reveal(self, means: FloatArray, variances: FloatArray) -> None:
        self._truth = means, variances
        self.allocation: Allocation = optimal_allocation(means, variances)

    def efficiency(self, counts: ArrayLike) -> float:
        """The rate of another allocation, of shape (contexts, arms), as a share of the best."""
        return allocation_rate(counts, *revealed(self._truth)) / self.allocation.rate

    def diagnostics(self) -> dict[str, float]:
        return {"rate": self.allocation.rate} if np.isfinite(self.allocation.rate) else {}

    def act(self, observation: Any = None) -> Batch:
        task = self.task
        revealed(self._truth)
        room = task.room(int(self._asked.sum()))
        first = apportion(np.ones_like(self._asked), task.budget)
        missing = first - self._asked
        if not (missing > 0).any():
            weights = np.ceil(2.0**50 * self.allocation.shares).astype(np.int64)
            missing += apportion(weights, (task.budget or 0) - int(first.sum()))
        counts = apportion(missing.clip(min=0), min(room or 1, LARGEST_BATCH))
        self._asked += counts
        return table_batch(counts, task.contexts)
