"""An `info` that libraries can turn into arrays."""

from collections import OrderedDict
from contextlib import suppress
from typing import Any

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from allocgym.envs.messages import Outcomes


class Info(OrderedDict[str, Any]):
    """A dict that gives `info["outcomes"]` when asked, and does not list it among its items.

    Of the subclasses of dict, Minari stores only ordered ones.
    """

    outcomes: Outcomes | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Info":
        info = cls(given)
        info.outcomes = given["outcomes"]
        info.pop("outcomes", None)
        return info

    def __missing__(self, key: str) -> Outcomes:
        if key != "outcomes" or self.outcomes is None:
            raise KeyError(key)
        return self.outcomes


class NumericInfo(gymnasium.Wrapper, RecordConstructorArgs):
    """Keeps the `Outcomes` out of sight of libraries that turn all of `info` into arrays.

    Minari's `record_infos` does that, and so do torch's wrappers of a vector environment.
    `info["outcomes"]` still gives them, so agents run as before. The training ids need no wrapper.

    Args:
        env: An allocgym environment.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a new episode.

        Args:
            seed: Fixes all of the episode's random numbers.
            options: Passed on to the wrapped environment.

        Returns:
            The first observation, and a dict of numbers.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, Info.of(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Take a step of the wrapped environment.

        Args:
            action: Any of its actions.

        Returns:
            What it returns, with the outcomes out of sight.
        """
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, Info.of(info)


# Gymnasium's wrappers for torch and JAX would take outcomes for a list of arrays.
with suppress(ImportError, gymnasium.error.DependencyNotInstalled):
    from gymnasium.wrappers.array_conversion import array_conversion

    array_conversion.register(Outcomes, lambda outcomes, *_, **__: outcomes)
