"""Timing several pieces of work side by side."""

import copy
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter

import gymnasium

from allocgym.policies import Agent
from allocgym.runners import run_episode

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


def whole_steps(env: gymnasium.Env, agent: Agent, episodes: int = 10) -> Work:
    """Whole steps of agent and environment, with the resets and the last recommendation."""

    def work() -> float:
        results = [run_episode(env, agent, seed) for seed in range(episodes)]
        return sum(e.metrics["seconds"] for e in results) / sum(e.samples for e in results)

    return work


def ageing(
    what: str, env: gymnasium.Env, agent: Agent, early: int, late: int, steps: int = 500
) -> Ratio:
    """The cost of whole steps late in an episode, beside their cost early in it."""

    def advance(env: gymnasium.Env, agent: Agent, observation: object, until: int) -> object:
        while env.unwrapped.samples < until:
            observation, *_, info = env.step(agent.act(observation))
            agent.observe(info["outcomes"])
        return observation

    def from_here(observation: object) -> Work:
        saved, start = copy.deepcopy((env, agent, observation)), env.unwrapped.samples

        def work() -> float:
            return timed(partial(advance, *copy.deepcopy(saved), start + steps), steps)()

        return work

    agent.reset(env.unwrapped.task, 0)
    observation = advance(env, agent, env.reset(seed=0)[0], early)
    young = from_here(observation)
    old = from_here(advance(env, agent, observation, late))
    return side_by_side(f"{what}, step {late:,}", old, f"step {early:,}", young)
