"""The problems on which the checks and `Auto`'s procedures were developed.

In each, a wrong arm trails by just over delta, and is the one that small samples tend to favour.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.random import Generator
from scipy import stats

from allocgym.envs import SelectionEnv
from allocgym.simmodels import FunctionSimulator, LinearOutcomes, NormalArms
from allocgym.simmodels.support import FloatArray

Problems = Iterator[tuple[str, gymnasium.Env]]
Draw = Callable[[Generator, int], Any]


def selection(
    delta: float, sample: Any, arms: int, population: Any, mean: Any, **given: Any
) -> SelectionEnv:
    """A problem with no budget, around a quick and vectorized `FunctionSimulator`."""
    simulator = FunctionSimulator(
        sample, arms, population, mean, vectorized=True, cheap=True, **given
    )
    return SelectionEnv(simulator, None, delta=delta)


def arms(draws: Sequence[Draw], means: Sequence[float], delta: float, **given: Any) -> SelectionEnv:
    """Arms with no covariates, each drawn by its own function."""

    def sample(arm: int, context: FloatArray, n: int, rng: Generator) -> Any:
        return draws[arm](rng, n)

    def mean(contexts: FloatArray) -> FloatArray:
        return np.tile(means, (len(contexts), 1))

    return selection(delta, sample, len(draws), None, mean, **given)


def surface(gain: Callable[..., Any], covariates: int, delta: float) -> SelectionEnv:
    """A second arm that leads the first by `gain`, in standard normal noise, over (−1, 1)."""

    def mean(contexts: FloatArray) -> FloatArray:
        return np.column_stack([np.zeros(len(contexts)), gain(*contexts.T)])

    def sample(arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        return rng.normal(arm * gain(*context), 1, n)

    population = {f"x{number + 1}": stats.uniform(-1, 2) for number in range(covariates)}
    return selection(delta, sample, 2, population, mean)


def normal(mean: float, sd: float) -> Draw:
    return lambda rng, n: rng.normal(mean, sd, n)


def lognormal(mean: float, sigma: float) -> Draw:
    return lambda rng, n: mean * rng.lognormal(-(sigma**2) / 2, sigma, n)


def _sales(chance: float) -> Draw:
    return lambda rng, n: (rng.random(n) < chance) * rng.exponential(20, n)


def _failures(chance: float) -> Draw:
    return lambda rng, n: 1.0 * (rng.random(n) < chance)


def _risky(rng: Generator, n: int) -> FloatArray:
    return rng.normal(100, 5, n) + 1000 * (rng.random(n) < 0.02)


def messy() -> Problems:
    yield "a rare large loss", arms([_risky, normal(110, 5)], [120, 110], 5, minimize=True)
    yield "mostly zeros", arms([_sales(0.04), _sales(0.06), _sales(0.04)], [0.8, 1.2, 0.8], 0.39)
    for sigma in (1, 1.5):
        costs = [normal(1, 0.2), lognormal(1.2, sigma)]
        yield f"lognormal, sigma {sigma}", arms(costs, [1, 1.2], 0.199, minimize=True)
    rates = [0.02, 0.01]
    yield "rare failures", arms(list(map(_failures, rates)), rates, 0.009, minimize=True)
    yield "a step", surface(lambda x: np.where(x > 0.5, 0.3, -0.15), 1, 0.1)
    yield "a curve", surface(lambda x: 0.6 * x**2 - 0.25, 1, 0.1)
    yield "an interaction", surface(lambda u, v: 0.5 * u * v, 2, 0.1)


def normal_and_linear() -> Problems:
    """Problems that meet every procedure's assumptions, on which no check should object."""
    ages = {"age": stats.uniform(40, 40), "dose": stats.norm(5, 1)}
    crossing = LinearOutcomes(np.array([[0, 0, 0], [-3, 0.05, 0], [-2.5, 0, 0.5]]), ages, 2)
    yield "normal, two arms", SelectionEnv(NormalArms([0, 1], 4), None, delta=1)
    yield "normal, one stands out", gymnasium.make("allocgym/Slippage-v0", budget=None, arms=10)
    uneven = NormalArms(np.linspace(0, 1.5, 6), [1, 4, 2, 6, 1, 3])
    yield "normal, uneven noise", SelectionEnv(uneven, None, delta=0.5)
    yield "linear, parallel", gymnasium.make("allocgym/Linear-v0", budget=None, sd=4.0)
    yield "linear, crossing", SelectionEnv(crossing, None, delta=0.3)
    yield "linear, all equal", surface(lambda u, v: 0 * u, 2, 0.1)
