"""The base classes, for those who write an agent."""

from allocgym.policies.base.agent import Agent, BeliefAgent, IncompatibleTask

__all__ = ["Agent", "BeliefAgent", "IncompatibleTask"]
