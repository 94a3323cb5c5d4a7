"""A floor of randomisation under any agent in a trial."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.base import Agent, Wrapper, inner_agent, side_stream
from allocgym.policies.baselines.bandits import ThompsonSampling
from allocgym.simmodels.support import FloatArray, checks


class Randomized(Wrapper):
    """Gives every arm a least chance with each subject, and otherwise follows another agent.

    A trial can be analysed only if each subject might have had each arm, with a known probability.
    Most agents decide without chance, and this makes their trials fit for `analyze`. The agent
    within is told of each subject who got another arm than it chose, and learns from them too.

    It takes the trial tasks that `agent` does. A higher floor gives shorter intervals, and leaves
    the agent less say.

    Args:
        agent: The agent to follow, by default `ThompsonSampling()`.
        floor: The least probability of each arm. With k arms it is at most 1 / k, which is simple
            randomisation. By default it is half of that.

    Example:
        >>> from allocgym.envs import Task
        >>> from allocgym.policies import FixedArm, Randomized
        >>> agent = Randomized(FixedArm("new"), floor=0.1)
        >>> agent.reset(Task(["old", "new"], kind="trial", budget=50), seed=0)
        >>> arm = agent.act()
        >>> agent.probabilities().tolist()
        [0.1, 0.9]
    """

    kinds = ("trial",)
    heeds_utility = True  # If its agent does.

    def __init__(self, agent: Agent | None = None, floor: float | None = None) -> None:
        self.agent = ThompsonSampling() if agent is None else inner_agent(agent)
        self.floor = None if floor is None else checks.number("floor", floor, above=0, most=0.5)
        self.takes_warm_start = self.agent.takes_warm_start
        self._follow()

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        arms = len(task.arms)
        self._floor = self.floor or 1 / (2 * arms)
        self.require(
            self._floor * arms <= 1 + 1e-9,
            f"has a floor of {self._floor:g}, but {arms} arms allow at most {1 / arms:.4g}",
        )
        self.agent.reset(task, seed)
        self.rng = side_stream(seed).spawn(1)[0]
        self._asked = 0
        self._follow()

    def act(self, observation: Any = None) -> int:
        self._chosen = arm = int(self.agent.act(observation))
        if (drawn := int(self.rng.random() / self._floor)) < len(self.task.arms) and drawn != arm:
            context = self.task.subject(observation)
            self.agent.overrule(self._asked, Sample(arm, context), Sample(drawn, context))
            arm = drawn
        self._asked += 1
        return arm

    def probabilities(self) -> FloatArray:
        # If the agent does not know its own, these are given what it chose.
        arms = len(self.task.arms)
        own = self.agent.probabilities()
        own = np.arange(arms) == self._chosen if own is None else own
        return self._floor + max(1 - arms * self._floor, 0) * own

    def observe(self, outcomes: Outcomes) -> None:
        self.agent.observe(outcomes)
        self._follow()

    def warm_start(self, outcomes: Outcomes) -> None:
        self.agent.warm_start(outcomes)

    def _follow(self) -> None:
        for name in ("done", "needs_budget", "anytime_valid", "conclusion"):
            setattr(self, name, getattr(self.agent, name))
