"""Timing several pieces of work side by side."""

import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import gymnasium

Work = Callable[[], float]
"""Does some work, and returns the seconds that it took for each unit."""


@dataclass
class Ratio:
    what: str
    ours: float
    beside: str
    theirs: float
    unit: str = "µs"


def side_by_side(what: str, ours: Work, beside: str, theirs: Work, rounds: int = 5) -> Ratio:
    """Take turns, so that a busy machine slows both alike, and keep the best round of each."""
    times = [(ours(), theirs()) for _ in range(rounds)]
    best, other = (1e6 * min(column) for column in zip(*times, strict=True))
    return Ratio(what, best, beside, other)


def timed(function: Callable[[], object], units: int) -> Work:
    def work() -> float:
        start = perf_counter()
        function()
        return (perf_counter() - start) / units

    return work


def stepping(env: gymnasium.Env, steps: int = 20_000) -> Work:
    """Random steps. Resets are left out, as CartPole's episodes are far shorter than ours."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def work() -> float:
        env.reset(seed=0)
        start, resetting = perf_counter(), 0.0
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                paused = perf_counter()
                env.reset()
                resetting += perf_counter() - paused
        return (perf_counter() - start - resetting) / steps

    return work


def cartpole() -> Work:
    return stepping(gymnasium.make("CartPole-v1"))


def peak_megabytes(function: Callable[[], object]) -> float:
    """The most memory that Python and numpy held at once on behalf of `function`."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
