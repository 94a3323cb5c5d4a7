"""What is built in: environment ids and agent classes."""

import gymnasium
from gymnasium.envs.registration import load_env_creator

from allocgym import policies
from allocgym.envs.problems import Problem


def problems() -> dict[str, Problem]:
    entries = {
        identifier: load_env_creator(spec.entry_point)
        for identifier, spec in gymnasium.registry.items()
        if spec.namespace == "allocgym" and isinstance(spec.entry_point, str)
    }
    return {name: entry for name, entry in entries.items() if isinstance(entry, Problem)}


def agent_classes() -> dict[str, type]:
    return subclasses(policies.Agent)


def subclasses(base: type) -> dict[str, type]:
    """The public classes of `allocgym.policies` that derive from `base`, by name."""
    exported = {name: getattr(policies, name) for name in sorted(policies.__all__)}
    return {
        name: value
        for name, value in exported.items()
        if isinstance(value, type) and issubclass(value, base) and value is not base
    }
