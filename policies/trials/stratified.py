"""Randomisation in blocks within strata."""

from collections.abc import Sequence

import numpy as np

from allocgym.envs.messages import Sample, Task
from allocgym.policies.base import ALL_MODELS, BeliefAgent, Model
from allocgym.policies.trials.bins import Bins
from allocgym.simmodels.support import FloatArray, checks


class StratifiedRandomization(BeliefAgent):
    """Randomises in permuted blocks within each stratum, so the arms stay balanced in all of them.

    A stratum is a combination of values of the chosen covariates. The allocation does not depend on
    outcomes, and assumes nothing about them. It takes trial tasks. It never stops by itself, so it
    needs a budget.

    Args:
        strata: The names of the covariates to balance on. The default is all of them, and an empty
            list gives block randomisation without strata.
        bins: A numeric covariate with more values than this is cut into this many equally likely
            bins.
        repeats: How many times a block holds each arm, so the block size is this times the number
            of arms.
        model: How the arms' means are estimated for the recommendation; it does not affect the
            allocation. Give "table" (sample means in the nearest candidate context), "linear" (a
            Bayesian linear regression on the covariates), "kriging" (a Gaussian process for each
            arm), or a `LinearModel` or `KrigingModel` with your own settings. The default is the
            task's linear model if it declares one, and otherwise the table. Only the table can
            select by a task's utility.
    """

    kinds = ("trial",)
    models = ALL_MODELS
    needs_budget = heeds_utility = takes_warm_start = True

    def __init__(
        self,
        strata: Sequence[str] | None = None,
        bins: int = 3,
        repeats: int = 1,
        model: Model = None,
    ) -> None:
        self.model = self._checked_model(model)
        self.strata = [strata] if isinstance(strata, str) else strata
        self.bins = checks.whole("bins", bins, 1)
        self.repeats = checks.whole("repeats", repeats, 1)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        names = task.covariates.names
        chosen = names if self.strata is None else self.strata
        self._columns = [names.index(checks.one_of("covariate", name, names)) for name in chosen]
        self._bin = Bins(task.covariates, self.bins)
        self._blocks: dict[bytes, list[int]] = {}

    def probabilities(self) -> FloatArray:
        return np.full(len(self.task.arms), 1 / len(self.task.arms))

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        super().overrule(decision, planned, taken)
        if taken.arm in (block := self._block(taken.context)):
            block[block.index(taken.arm)] = planned.arm

    def _block(self, context: FloatArray) -> list[int]:
        """The arms that are left in the block of this context's stratum."""
        return self._blocks.setdefault(self._bin(context)[self._columns].tobytes(), [])

    def _choose(self, context: FloatArray) -> int:
        block = self._block(context)
        if not block:
            block += self.rng.permutation(
                np.arange(len(self.task.arms)).repeat(self.repeats)
            ).tolist()
        return block.pop()
