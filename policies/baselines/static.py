"""Allocations that do not look at the outcomes."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import ALL_MODELS, LARGEST_BATCH, Agent, BeliefAgent, Model, table_batch
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import IntArray


class _Blind(BeliefAgent):
    models = ALL_MODELS
    needs_budget = heeds_utility = takes_warm_start = True

    def __init__(self, model: Model = None) -> None:
        self.model = self._checked_model(model)


class EqualAllocation(_Blind):
    """Gives every arm the same number of samples, in every context of the menu.

    `model` is how it recommends: by the sample means in the nearest context of the menu ("table"),
    by a regression ("linear" or a `LinearModel`), or by "kriging". The default is the task's linear
    model if it declares one, kriging for a metamodel, and otherwise the table.
    """

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._asked = 0

    def act(self, observation: Any = None) -> Any:
        task, before = self.task, self._asked
        if task.kind in ("trial", "restless"):
            self._asked += 1
            return before % len(task.arms)
        self._asked += min(
            task.room(before) or len(task.arms) * len(task.candidates), LARGEST_BATCH
        )
        return table_batch(self._counts(self._asked) - self._counts(before), task.contexts)

    def _counts(self, total: int) -> IntArray:
        """How `total` samples lie when they are dealt out in turn, distant contexts first."""
        menu, arms = self.task.candidates, len(self.task.arms)
        turns = np.argsort(menu.farthest_first)[:, None] * arms + np.arange(arms)
        return total // turns.size + (turns < total % turns.size)


class RandomAllocation(_Blind):
    """Picks an arm and a context of the menu uniformly at random.

    For a metamodel it draws contexts from the population. `model` is as in `EqualAllocation`.
    """

    def act(self, observation: Any = None) -> Any:
        task = self.task
        if task.kind == "metamodel":
            return Batch(0, task.covariates.sample(1, self.rng))
        context, arm = divmod(
            int(self.rng.integers(len(task.arms) * len(task.candidates))), len(task.arms)
        )
        return task.action(arm, context)


class FixedArm(Agent):
    """One arm for all, given by label or index: the standard of care, say.

    It takes no samples where they only serve to select. Elsewhere it always plays that arm.
    """

    kinds = ("selection", "trial", "restless")
    heeds_utility = True

    def __init__(self, arm: int | str = 0) -> None:
        self.arm = arm if isinstance(arm, str) else checks.whole("arm", arm)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(
            self.arm in (task.arms if isinstance(self.arm, str) else range(len(task.arms))),
            f"has the arm {self.arm!r}, but the task's arms are {checks.show(task.arms)}",
        )
        self.done = task.kind == "selection"
        self.needs_budget = not self.done

    def act(self, observation: Any = None) -> Any:
        return self.task.action(self._position())

    def observe(self, outcomes: Outcomes) -> None:
        pass

    def recommend(self) -> FixedRule:
        return FixedRule(self.task, self._position())

    def _position(self) -> int:
        return self.task.arms.index(self.arm) if isinstance(self.arm, str) else self.arm
