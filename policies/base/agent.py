"""The interface of every allocation procedure."""

from functools import cached_property
from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.envs.messages.task import KINDS
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arguments import Recorded
from allocgym.simmodels.support.arrays import FloatArray


class IncompatibleTask(ValueError):
    """An agent was given a task that it cannot do."""


class Agent(Recorded):
    """Chooses samples, learns from their outcomes, and recommends a rule.

    A constructor takes settings only; sizes come from the task.
    """

    kinds: tuple[str, ...] = KINDS
    """The kinds of task that the agent can do."""
    needs_budget = False
    """True for an agent that never stops of its own accord."""
    heeds_utility = False
    """Whether it can select by a task's utility, and not only by the mean."""
    oracle = False
    """True for a yardstick that is told the truth, through `reveal`."""
    takes_warm_start = False
    """Whether it can learn from outcomes that it did not ask for, through `warm_start`."""
    anytime_valid = False
    """Whether its guarantee holds for any samples, and not only for those that it chose."""
    done = False
    """Whether the agent's own stopping rule has fired."""

    @cached_property
    def task(self) -> Task:
        raise RuntimeError(f"call reset(task) before using {type(self).__name__}")

    def reset(self, task: Task, seed: int | None = None) -> None:
        """Forget everything and take on `task`, or raise `IncompatibleTask`."""
        self._check_kind(task)
        self.task = task
        self.rng = np.random.default_rng(seed)
        self.done = False

    def act(self, observation: Any = None) -> Any:
        """The next action, or a `Batch` of them."""
        raise NotImplementedError(f"{type(self).__name__} must define act(observation)")

    def observe(self, outcomes: Outcomes) -> None:
        """Learn from outcomes, which in a trial may come late and in any order."""
        raise NotImplementedError(f"{type(self).__name__} must define observe(outcomes)")

    def recommend(self) -> Rule:
        """The best rule so far. Asking does not change what the agent does next."""
        raise NotImplementedError(f"{type(self).__name__} must define recommend()")

    def reveal(self, means: FloatArray, variances: FloatArray) -> None:
        """After `reset`, tell an `oracle` the true means (larger better) and outcomes' variances.

        Both have a row for each context of the menu. A runner does this by itself.
        """
        raise NotImplementedError(f"{type(self).__name__} is not an oracle")

    def warm_start(self, outcomes: Outcomes) -> None:
        """After `reset`, learn from earlier outcomes, which cost none of the budget."""
        self.require(self.takes_warm_start, "relies on having chosen every sample itself")
        self.observe(outcomes)

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        """Note that a decision was carried out otherwise than `act` planned it.

        Its outcome will name what was `taken`, so only an agent that keeps plans needs this.
        """

    def diagnostics(self) -> dict[str, float]:
        """Figures about this run, which a runner adds to the episode's metrics."""
        return {}

    def _check_kind(self, task: Task) -> None:
        """Refuse a task of another kind, or with a utility that the agent would ignore."""
        if not isinstance(task, Task):
            raise ValueError(f"reset needs a Task, such as env.unwrapped.task; got {task!r}")
        self.require(
            task.kind in self.kinds,
            f"works on {' and '.join(self.kinds)} tasks, but this is a {task.kind} task",
        )
        self.require(
            self.heeds_utility or task.utility is None,
            f"selects by the mean, but this task has the utility {task.utility}: use UOCBA or EUI",
        )

    def require(self, condition: object, reason: str) -> None:
        """Refuse the task unless `condition` holds. `reason` follows the agent's name."""
        if not condition:
            raise IncompatibleTask(f"{type(self).__name__} {reason}")

    def __repr__(self) -> str:
        names = [name for name in checks.keywords(type(self)) if name in vars(self)]
        settings = ", ".join(f"{name}={checks.show(vars(self)[name])}" for name in names)
        return f"{type(self).__name__}({settings})"


def inner_agent(agent: Any) -> Agent:
    """The argument of an agent that wraps another."""
    if not isinstance(agent, Agent):
        raise ValueError(f"agent must be an Agent such as OCBA(), got {checks.show(agent)}")
    return agent
