"""Two small models that only the league uses."""

import copy
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from allocgym.simmodels import Simulator
from allocgym.simmodels.support import FloatArray


class SkewedCosts(Simulator):
    """Lognormal costs, whose logs have a standard deviation of 1. Each episode draws the means."""

    vectorized = aligned = cheap = minimize = redraws = True

    def __init__(self, arms: int) -> None:
        self.arms = tuple(map(str, range(arms)))
        self.means = np.ones(arms)

    def instance(self, rng: Generator) -> Self:
        drawn = copy.copy(self)
        drawn.means = rng.uniform(1, 2, len(self.arms))
        return drawn

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        return self.means[arm] * rng.lognormal(-0.5, 1, n)

    def mean(self, contexts: Any = None) -> FloatArray:
        return np.tile(self.means, (len(self.covariates.schema.parse(contexts)), 1))


class PriceAndStock(Simulator):
    """A day's profit at each of 8 prices and 8 stocks. Exponential demand falls with price."""

    vectorized = aligned = cheap = True

    def __init__(self) -> None:
        grid = np.meshgrid(np.arange(3.0, 19, 2), np.arange(10.0, 90, 10), indexing="ij")
        self.prices, self.stocks = (levels.ravel() for levels in grid)
        self.factors = {"price": self.prices, "stock": self.stocks}
        self.arms = tuple(map(str, range(len(self.prices))))
        self.demands = 120 * np.exp(-self.prices / 6)

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        sold = np.minimum(rng.exponential(self.demands[arm], n), self.stocks[arm])
        return self.prices[arm] * sold - 2 * self.stocks[arm]

    def mean(self, contexts: Any = None) -> FloatArray:
        sold = self.demands * -np.expm1(-self.stocks / self.demands)
        profits = self.prices * sold - 2 * self.stocks
        return np.tile(profits, (len(self.covariates.schema.parse(contexts)), 1))
