"""The base classes, for those who write an agent."""

from allocgym.policies.base import Agent, BeliefAgent, IncompatibleTask, Procedure

__all__ = ["Agent", "BeliefAgent", "IncompatibleTask", "Procedure"]
