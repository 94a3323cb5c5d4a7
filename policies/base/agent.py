"""The interface of every allocation procedure."""

from functools import cached_property
from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.envs.messages.task import KINDS
from allocgym.policies.base.conclusion import Conclusion
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import FloatArray, IntArray, checks
from allocgym.simmodels.support.arguments import Recorded


class IncompatibleTask(ValueError):
    """An agent was given a task that it cannot do. The message names the agent and says why."""


class Agent(Recorded):
    """Chooses samples, learns from their outcomes, and recommends a rule.

    This is the interface of every allocation procedure. Call `reset` with a task. Then call `act`
    and `observe` in turn, until the agent is `done` or the budget is spent. `recommend` can be
    called at any time. `run_episode` runs that loop on an environment.

    To write an agent, define `act`, `observe` and `recommend`, and extend `reset`. A constructor
    takes settings only; sizes come from the task.

    Attributes:
        kinds: The kinds of task that it can do, among "selection", "trial", "restless" and
            "metamodel". The default is all four.
        needs_budget: Whether it never stops of its own accord. A runner then refuses a task that
            has no budget.
        heeds_utility: Whether it can select by a task's utility, and not only by the mean.
        oracle: Whether it is a benchmark that is told the true means, through `reveal`.
        takes_warm_start: Whether it can learn from outcomes that it did not ask for, through
            `warm_start`.
        anytime_valid: Whether its guarantee holds for any samples, and not only for those that it
            chose.
        counts_pending: Whether `act` may be called at any time while outcomes are out, and allows
            for them. Such an agent takes outcomes one at a time, and never asks for the same stage
            twice. It never asks for more than a selection task's budget in all: if pending or
            dropped samples make up the rest of that, `act` raises a `RuntimeError`.
        closes_arms: Whether it can go on without some of its arms, through `close`. Any other agent
            is started again on the arms that are left, and is given their outcomes once more.
        done: Whether its own stopping rule has fired.
        conclusion: What it claims of a trial that it has stopped, if anything.
        rng: The generator of its own random choices, which `reset` seeds.

    Example:
        >>> import numpy as np
        >>> from allocgym.envs import Outcomes, Task
        >>> from allocgym.policies import Agent, FixedRule
        >>> class RoundRobin(Agent):
        ...     needs_budget = True
        ...     def reset(self, task, seed=None):
        ...         super().reset(task, seed)
        ...         self.totals, self.counts = np.zeros((2, len(task.arms)))
        ...     def act(self, observation=None):
        ...         return int(self.counts.argmin())
        ...     def observe(self, outcomes):
        ...         for outcome in outcomes:
        ...             self.totals[outcome.arm] += outcome.value
        ...             self.counts[outcome.arm] += 1
        ...     def recommend(self):
        ...         return FixedRule(self.task, np.argmax(self.totals / self.counts.clip(min=1)))
        >>> agent, rng = RoundRobin(), np.random.default_rng(0)
        >>> agent.reset(Task(arms=["old", "new"], budget=40), seed=0)
        >>> for _ in range(40):
        ...     arm = agent.act()
        ...     agent.observe(Outcomes(arms=[arm], values=[rng.normal((10, 12)[arm])]))
        >>> agent.recommend().select().tolist()
        [1]
    """

    kinds: tuple[str, ...] = KINDS
    needs_budget = False
    heeds_utility = False
    oracle = False
    takes_warm_start = False
    anytime_valid = False
    counts_pending = False
    closes_arms = False
    done = False
    conclusion: Conclusion | None = None

    @cached_property
    def task(self) -> Task:
        """The task that the agent was given at its last `reset`."""
        raise RuntimeError(f"call reset(task) before using {type(self).__name__}")

    def reset(self, task: Task, seed: int | None = None) -> None:
        """Forget everything that was learnt, and take on a task.

        Args:
            task: The problem as the agent sees it: `env.unwrapped.task`, or a `Task` made by hand.
            seed: The seed of the agent's own random choices. By default they differ each time.

        Raises:
            IncompatibleTask: If the agent cannot do this task.
        """
        self._check_kind(task)
        self.task = task
        self.rng = np.random.default_rng(seed)
        self.done = False

    def act(self, observation: Any = None) -> Any:
        """Choose what to sample next.

        Args:
            observation: The environment's latest observation. Most agents need it only in a trial
                with covariates, where it can also be just the waiting subject's covariates.

        Returns:
            One action, or a `Batch` of samples. An action is an arm's index, except in a selection
            task with covariates, where it is the pair (arm, row of `task.contexts`).
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(observation)")

    def probabilities(self) -> FloatArray | None:
        """In a trial, the chance that each arm had in the last `act`. Call it before `observe`.

        A runner keeps them in the trial's log, for `analyze`. An allocation that heeds neither
        outcomes nor subjects may give its shares of the subjects.

        Returns:
            A probability for each arm, or by default `None` for not known.
        """
        return None

    def observe(self, outcomes: Outcomes) -> None:
        """Learn from outcomes, which in a trial may come late and in any order.

        Args:
            outcomes: The results of samples, such as an environment's `info["outcomes"]`. Larger is
                better, so they are the user's values negated if the task has `minimize=True`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define observe(outcomes)")

    def recommend(self) -> Rule:
        """Give the best rule so far. Asking does not change what the agent does next.

        Returns:
            A rule, whose `select` gives an arm for any context. If the agent offers a guarantee,
            the rule's `guarantee` states it and says whether it holds.
        """
        raise NotImplementedError(f"{type(self).__name__} must define recommend()")

    def reveal(self, means: FloatArray, variances: FloatArray) -> None:
        """Tell an `oracle` agent the truth, after `reset`. A runner does this by itself.

        Args:
            means: The true means, with a row for each candidate context and a column for each arm.
                Larger is better.
            variances: The true variance of one outcome, in the same layout.

        Raises:
            NotImplementedError: If the agent is not an oracle.
        """
        raise NotImplementedError(f"{type(self).__name__} is not an oracle")

    def warm_start(self, outcomes: Outcomes) -> None:
        """Learn from earlier outcomes, after `reset`. They cost none of the budget.

        Args:
            outcomes: Data that the agent did not ask for, in which larger is better.

        Raises:
            IncompatibleTask: If the agent relies on having chosen every sample itself.
        """
        self.require(self.takes_warm_start, "relies on having chosen every sample itself")
        self.observe(outcomes)

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        """Note that a decision was carried out differently from how `act` planned it.

        Its outcome will name what was `taken`, so only an agent that keeps plans needs this.

        Args:
            decision: The decision's id. Ids count the samples asked for since `reset`, from 0.
            planned: The arm and context that `act` chose.
            taken: The arm and context that were sampled instead.
        """

    def close(self, arms: IntArray) -> None:
        """Ask for no more samples of these arms, and never recommend them.

        `select` calls this on an agent that `closes_arms`, when their calls keep failing.

        Args:
            arms: Their numbers. Any samples of them that are pending will have no outcome.
        """
        raise NotImplementedError(f"{type(self).__name__} cannot close arms")

    def diagnostics(self) -> dict[str, float]:
        """Report figures about this run, which a runner adds to the episode's metrics.

        Returns:
            The figures by name, such as a two-stage procedure's constant `h`. It may be empty.
        """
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
        """Refuse the task unless a condition holds. A subclass calls this in its `reset`.

        Args:
            condition: What must be true of the task.
            reason: The error message, which follows the agent's name: "needs two arms", say.

        Raises:
            IncompatibleTask: If the condition is false.
        """
        if not condition:
            raise IncompatibleTask(f"{type(self).__name__} {reason}")

    def __repr__(self) -> str:
        names = [name for name in checks.keywords(type(self)) if name in vars(self)]
        settings = ", ".join(f"{name}={checks.show(vars(self)[name])}" for name in names)
        return f"{type(self).__name__}({settings})"


def side_stream(seed: int | None) -> np.random.Generator:
    """A generator for a belief's ties, which takes nothing from the agent's own."""
    return np.random.default_rng(seed).spawn(1)[0]


def inner_agent(agent: Any) -> Agent:
    """The argument of an agent that wraps another."""
    checks.instance("agent", agent, Agent, "an Agent such as OCBA()")
    return agent
