"""The base of the agents that are built around another."""

from typing import Any

from allocgym.envs.messages import Outcomes, Sample
from allocgym.policies.base.agent import Agent
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import FloatArray


class Wrapper(Agent):
    """Leaves to its `agent` whatever a subclass does not take over. The subclass resets it."""

    agent: Agent

    def reveal(self, means: FloatArray, variances: FloatArray) -> None:
        self.agent.reveal(means, variances)

    def act(self, observation: Any = None) -> Any:
        return self.agent.act(observation)

    def probabilities(self) -> FloatArray | None:
        return self.agent.probabilities()

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        self.agent.overrule(decision, planned, taken)

    def observe(self, outcomes: Outcomes) -> None:
        self.agent.observe(outcomes)
        self.done = self.agent.done

    def recommend(self) -> Rule:
        return self.agent.recommend()

    def diagnostics(self) -> dict[str, float]:
        return self.agent.diagnostics()
