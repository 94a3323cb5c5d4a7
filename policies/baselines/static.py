"""Allocations that do not look at the outcomes."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import ALL_MODELS, LARGEST_BATCH, Agent, ModelAgent
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import FloatArray, IntArray, checks


class _NonAdaptive(ModelAgent):
    models = ALL_MODELS
    heeds_utility = takes_warm_start = counts_pending = True

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._asked = 0

    def probabilities(self) -> FloatArray | None:
        if not (self._chooses_as(EqualAllocation) or self._chooses_as(RandomAllocation)):
            return None
        return np.full(len(self.task.arms), 1 / len(self.task.arms))


class EqualAllocation(_NonAdaptive):
    """Gives every arm the same number of samples, in every candidate context.

    Where the budget does not divide evenly, the counts differ by at most one. In a trial or a
    restless bandit, where the agent does not choose the context, it plays the arms in turn.

    It takes every kind of task, and its allocation assumes nothing about the outcomes. It never
    stops by itself, so it needs a budget.

    Args:
        model: How the arms' means are estimated for the recommendation; it does not affect the
            allocation. Give "table" (sample means in the nearest candidate context), "linear" (a
            Bayesian linear regression on the covariates), "kriging" (a Gaussian process for each
            arm), or a `LinearModel` or `KrigingModel` with your own settings. The default is the
            task's linear model if it declares one, kriging for a metamodel, and otherwise the
            table. Only the table can select by a task's utility.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import EqualAllocation
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms(means=[0, 1, 3], sd=1), budget=60)
        >>> agent = EqualAllocation()
        >>> run_episode(env, agent, seed=0).rule.select().tolist()
        [2]
        >>> agent.belief.counts.tolist()
        [[20, 20, 20]]
    """

    def act(self, observation: Any = None) -> Any:
        task = self.task
        before = self._asked
        if task.kind in ("trial", "restless"):
            self._asked += 1
            return self.belief.turns.in_rotation(before, task.budget)
        self._asked += min(
            task.room(before) or len(task.arms) * len(task.candidates), LARGEST_BATCH
        )
        return self.belief.turns.batch(self._counts(self._asked) - self._counts(before))

    def _counts(self, total: int) -> IntArray:
        """How `total` samples lie when they are dealt out in turn."""
        ranks = self.belief.turns.ranks
        return total // ranks.size + (ranks < total % ranks.size)


class RandomAllocation(_NonAdaptive):
    """Picks an arm and a candidate context uniformly at random for each sample.

    In a trial this is simple randomisation. For a metamodel it draws contexts from the population.

    It takes every kind of task, and its allocation assumes nothing about the outcomes. It never
    stops by itself, so it needs a budget.

    Args:
        model: How the arms' means are estimated for the recommendation; it does not affect the
            allocation. Give "table" (sample means in the nearest candidate context), "linear" (a
            Bayesian linear regression on the covariates), "kriging" (a Gaussian process for each
            arm), or a `LinearModel` or `KrigingModel` with your own settings. The default is the
            task's linear model if it declares one, kriging for a metamodel, and otherwise the
            table. Only the table can select by a task's utility.
    """

    def act(self, observation: Any = None) -> Any:
        task = self.task
        if task.budget is not None and self._asked >= task.budget:
            self._refuse_beyond_budget(self._asked)
        self._asked += 1
        if task.kind == "metamodel":
            return Batch(0, task.covariates.sample(1, self.rng))
        context, arm = divmod(
            int(self.rng.integers(len(task.arms) * len(task.candidates))), len(task.arms)
        )
        return task.action(arm, context)


class FixedArm(Agent):
    """Recommends one given arm in every context: the standard of care, say.

    It takes selection, trial and restless tasks, and learns nothing from outcomes. In a selection
    task it stops without taking a sample. In the other two it always plays that arm, and needs a
    budget.

    Args:
        arm: The arm's label, or its index from 0. A task without that arm is refused at `reset`.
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
