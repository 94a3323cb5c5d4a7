"""The cost of a restless bandit's step, late in an episode and with many arms."""

from collections.abc import Iterator

import gymnasium
import numpy as np
from measure import Ratio, ageing, side_by_side, whole_steps

from allocgym.policies import TemporalExp2, TemporalLearner


def bandit(arms: int, budget: int) -> gymnasium.Env:
    return gymnasium.make(
        "allocgym/RestlessBandit-v0", means=np.linspace(0, 0.4, arms), budget=budget
    )


def long_episodes() -> Iterator[Ratio]:
    yield ageing("Exp2", bandit(5, 200_000), TemporalExp2(), 1000, 100_000)
    # Its fits come in bursts, so each stretch is long enough to hold several of every arm's.
    yield ageing("Learner", bandit(5, 200_000), TemporalLearner(), 1000, 100_000, steps=6000)


def many_arms() -> Iterator[Ratio]:
    few, many = (
        whole_steps(bandit(arms, 5000), TemporalExp2(), episodes=1) for arms in (100, 1000)
    )
    yield side_by_side("Exp2, whole step, 1,000 arms", many, "100 arms", few)


BENCHMARKS = [long_episodes, many_arms]
