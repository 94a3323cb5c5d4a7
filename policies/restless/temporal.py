"""Policies for restless arms whose dynamics are known (Sun 2019, chapter 4)."""

from typing import Any

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.agent import Agent, BeliefAgent
from allocgym.policies.beliefs import KalmanBelief
from allocgym.policies.rules import FixedRule


class _KnownDynamics(Agent):
    kinds = ("restless",)
    needs_budget = True

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.dynamics, "needs the arms' parameters: use known_dynamics=True")


class StaticBest(_KnownDynamics):
    """Always plays the arm with the highest long-run mean: the best that ignores time."""

    def act(self, observation: Any = None) -> int:
        return int(self.task.dynamics.means.argmax())

    def observe(self, outcomes: Outcomes) -> None:
        pass

    def recommend(self) -> FixedRule:
        return FixedRule(self.task, self.act())


class TemporalExploit(_KnownDynamics, BeliefAgent):
    """Plays each arm once, and from then on the arm with the highest prediction for the next step.

    This is algorithm 4 of Sun (2019). It never plays an arm only to learn where it stands.
    """

    belief: KalmanBelief

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief = KalmanBelief(task)

    def act(self, observation: Any = None) -> int:
        step = self.belief.samples
        return step if step < len(self.task.arms) else int(self.belief.means.argmax())
