"""What a result is made from, whether calls were made one by one or in bulk."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocgym.envs import Task
from allocgym.policies import Agent, Rule
from allocgym.runners.experiment.goal import Goal
from allocgym.simmodels.support import FloatArray, IntArray

ATTEMPTS, MOST_FAILURES = 8, 100
"""Failures in a row after which an option is dropped: one that has never worked, and any other."""
_SEEDS = 1 << 31  # A seed fits any language's integer.


class Calls(NamedTuple):
    """Some calls that have ended, as columns. `errors` is `None` for each that did not fail.

    `replications` numbers each option's samples from 0. A call that takes a failed one's place has
    the same number. The `good` calls are those that the agent was told of.
    """

    ids: IntArray
    options: IntArray
    replications: IntArray
    seeds: IntArray
    contexts: FloatArray
    good: NDArray[np.bool_]
    errors: NDArray[np.object_]
    outputs: dict[str, FloatArray]

    @classmethod
    def joined(cls, parts: Sequence["Calls"]) -> "Calls":
        columns: Any = map(np.concatenate, zip(*(part[:-1] for part in parts), strict=True))
        names = {name: None for part in parts for name in part.outputs}
        outputs = {name: np.concatenate([part.output(name) for part in parts]) for name in names}
        return cls._make([*columns, outputs])

    def output(self, name: str) -> FloatArray:
        return self.outputs[name] if name in self.outputs else np.full(len(self.ids), np.nan)


class Failure(NamedTuple):
    option: int
    seed: int
    problem: str


class Standing:
    """How a run stands. Its `agent` numbers the arms among those that are `open`."""

    goal: Goal
    made: int
    """The number of calls that have ended."""
    worked: bool
    """Whether any of them gave an outcome."""
    failures: IntArray
    """How many of each option's failed."""
    first_failure: Failure | None
    dropped: set[int]

    @property
    def task(self) -> Task:
        raise NotImplementedError

    @property
    def agent(self) -> Agent:
        raise NotImplementedError

    @property
    def open(self) -> Any:
        raise NotImplementedError

    def recommend(self) -> Rule:
        raise NotImplementedError

    def log(self) -> Iterable[Calls]:
        """It can be gone through many times, and holds no agent."""
        raise NotImplementedError


def outcomes_in(log: Iterable[Calls], name: str) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
    """For each part of a log: the good calls' options, replications, and values of an output."""
    for calls in log:
        good = slice(None) if calls.good.all() else calls.good
        yield calls.options[good], calls.replications[good], calls.output(name)[good]


def seed_at(base: int, place: Any) -> Any:
    """The seed at a place in a run's own order of all seeds, or those at an array of places."""
    seed = (base % _SEEDS + place) % _SEEDS
    for factor in (0x2C1B3C6D, 0x297A2D39):  # Each step is one to one, so no two seeds clash.
        seed = (seed ^ seed >> 15) * factor % _SEEDS
    return seed ^ seed >> 15
