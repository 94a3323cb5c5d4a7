"""Yardsticks that are told the truth, and share the budget out by it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allocgym.envs.messages import Batch, Task
from allocgym.policies.base.allocation import LARGEST_BATCH, apportion, table_batch
from allocgym.policies.base.belief_agent import ALL_MODELS, BeliefAgent, Model
from allocgym.policies.fixed_budget.rates import allocation_rate, optimal_allocation
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray, IntArray
from allocgym.simmodels.support.lazy import LazyModule

_ocba = LazyModule("allocgym.policies.one_best.ocba_compiled")


class _Oracle(BeliefAgent):
    """Takes one sample of each arm in each context of the menu, and the rest in fixed shares."""

    kinds = ("selection",)
    models = ALL_MODELS
    needs_budget = oracle = True

    def __init__(self, model: Model = None) -> None:
        self.model = self._checked_model(model)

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


class OptimalAllocation(_Oracle):
    """An oracle: it allocates by the true means and variances, but selects by its samples.

    The shares give the best rate at which the chance of a false selection can fall (Cakmak et al.
    2024, lemma 6.8), after one sample of each arm in each context of the menu. It shows the limit
    that `GPCOCBA` and `COCBA` tend to. An adaptive agent can beat it at a finite budget. `model` is
    how it selects, as in `EqualAllocation`.
    """

    def efficiency(self, counts: ArrayLike) -> float:
        """The rate of another allocation, of shape (contexts, arms), as a share of the best."""
        return allocation_rate(counts, *self._truth) / self.allocation.rate

    def diagnostics(self) -> dict[str, float]:
        return {"rate": self.allocation.rate} if np.isfinite(self.allocation.rate) else {}

    def _shares(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        self._truth, self.allocation = (means, variances), optimal_allocation(means, variances)
        return self.allocation.shares


class OracleOCBA(_Oracle):
    """OCBA with known parameters: it allocates by the true means and variances, as an oracle.

    It selects by its samples. This is how Sun (2019, section 2.5) runs OCBA.
    """

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()

    def _shares(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        return _ocba.optimal_shares(means[0].copy(), variances[0].copy())[None]
