"""Benchmarks that are told the true means and variances, and allocate the budget by them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allocgym.envs.messages import Batch, Task
from allocgym.policies.base import ALL_MODELS, LARGEST_BATCH, ModelAgent
from allocgym.policies.fixed_budget.rates import allocation_rate, optimal_allocation
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule, checks

_ocba = LazyModule("allocgym.policies.one_best.ocba_compiled")


class _Oracle(ModelAgent):
    """Takes one sample of each arm in each candidate context, and the rest in fixed shares."""

    kinds = ("selection",)
    models = ALL_MODELS
    oracle = True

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
        apportion = self.belief.turns.apportion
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
        counts = self.belief.turns.apportion(target - self._asked, min(room, LARGEST_BATCH))
        self._asked += counts
        return self.belief.turns.batch(counts)

    def _shares(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        raise NotImplementedError


class OptimalAllocation(_Oracle):
    """An oracle: it allocates by the true means and variances, but selects by its samples.

    It takes one sample of each arm in each candidate context. It divides the rest of the budget in
    the shares that maximise the large-deviations rate at which the probability of false selection
    falls, for independent normal outcomes (Cakmak et al. 2024, lemma 6.8). This is the limit that
    `GPCOCBA` and `COCBA` tend to. An adaptive agent can beat it at a finite budget.

    It takes selection tasks that have a budget, with or without covariates. A runner gives it the
    true means and variances. Without a runner, call `reveal` after `reset`.

    Args:
        model: How the arms' means are estimated for the recommendation; it does not affect the
            allocation. Give "table" (sample means in the nearest candidate context), "linear" (a
            Bayesian linear regression on the covariates), "kriging" (a Gaussian process for each
            arm), or a `LinearModel` or `KrigingModel` with your own settings. The default is the
            task's linear model if it declares one, and otherwise the table.

    Attributes:
        allocation: After `reveal`, the optimal `shares`, of shape (contexts, arms), and their
            `rate`.
    """

    def efficiency(self, counts: ArrayLike) -> float:
        """Compare another allocation with the optimal one, after `reveal` or an episode.

        Args:
            counts: The samples, or shares of them, with a row for each candidate context and a
                column for each arm.

        Returns:
            The large-deviations rate of `counts` divided by the optimal rate, from 0 to 1.
        """
        return allocation_rate(counts, *self._truth) / self.allocation.rate

    def diagnostics(self) -> dict[str, float]:
        return {"rate": self.allocation.rate} if np.isfinite(self.allocation.rate) else {}

    def _shares(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        self.allocation = optimal_allocation(means, variances)
        self._truth = means, variances
        return self.allocation.shares


class OracleOCBA(_Oracle):
    """OCBA with known parameters: it allocates by the true means and variances, as an oracle.

    It takes one sample of each arm, divides the rest of the budget in the shares of optimal
    computing budget allocation (see `OCBA`), and selects by its samples. This is how Sun (2019,
    section 2.5) runs OCBA.

    It takes selection tasks that have one context and a budget. A runner gives it the true means
    and variances. Without a runner, call `reveal` after `reset`.

    Args:
        model: How the arms' means are estimated for the recommendation; it does not affect the
            allocation. Give "table" (sample means in the nearest candidate context), "linear" (a
            Bayesian linear regression on the covariates), "kriging" (a Gaussian process for each
            arm), or a `LinearModel` or `KrigingModel` with your own settings. The default is the
            task's linear model if it declares one, and otherwise the table.
    """

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()

    def _shares(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        order = self.belief.turns.arms
        return _ocba.optimal_shares(means[0, order], variances[0, order])[None, order.argsort()]
