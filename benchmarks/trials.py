"""The cost of a whole step of a trial, agent and environment together."""

from collections.abc import Iterator
from functools import partial

import gymnasium
from measure import Ratio, ageing, cartpole, side_by_side, timed, whole_steps

from allocgym.policies import FEVI, FEVIMonteCarlo
from allocgym.runners import run_episode
from allocgym.runners.studies import adaptr

CASES = (
    ("Exact fEVI", FEVI(), {}),
    ("Monte Carlo fEVI, 5 x 5, delay 50", FEVIMonteCarlo(5, 5), {"delay": 50, "continuous": True}),
)


def steps() -> Iterator[Ratio]:
    for what, agent, settings in CASES:
        work = whole_steps(gymnasium.make("allocgym/Trial-v0", **settings), agent)
        yield side_by_side(f"{what}, whole step", work, "CartPole-v1 step", cartpole())


def long_trials() -> Iterator[Ratio]:
    for what, agent, settings in CASES:
        env = gymnasium.make("allocgym/Trial-v0", budget=100_000, **settings)
        yield ageing(what, env, agent, 1000, 50_000)


def designs(trials: int = 200) -> Iterator[Ratio]:
    """Whole calls of `run_episode`, with the scoring and the log."""
    for name in adaptr.SCENARIOS:
        run = partial(run_episode, adaptr.scenario(name), adaptr.design())
        work = timed(lambda run=run: [run(seed) for seed in range(trials)], trials)
        yield side_by_side(
            f"A trial of adaptr's design, {name}", work, "CartPole-v1 step", cartpole()
        )


BENCHMARKS = [steps, long_trials, designs]
