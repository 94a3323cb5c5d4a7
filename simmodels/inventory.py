"""Ordering two products for one selling period, knowing the last period's demand."""

import math
from collections.abc import Generator as Process
from collections.abc import Sequence
from typing import Any

import numpy as np
import simpy
from numpy.random import Generator
from scipy.special import ndtr

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.engines import TwoEngineSimulator
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray

ORDERS = (
    (100, 150),
    (100, 300),
    (100, 450),
    (200, 150),
    (200, 300),
    (300, 150),
    (300, 300),
    (400, 150),
)


class TwoProductInventory(TwoEngineSimulator):
    """The profit of an order of two products (Keslin et al. 2022, section 4.2).

    An arm is a pair of order quantities, and a context is each product's demand in the last period.
    A product's demands in the two periods are bivariate normal. Unsold stock is worth nothing.
    Demand is not cut off at zero, as in the paper.
    """

    outcome_scale = (1500.0, 500.0)
    _draws = 2
    _simpy_only = ("replicate", "product")

    def __init__(
        self,
        engine: str = "simpy",
        *,
        orders: Sequence[Sequence[float]] = ORDERS,
        prices: Sequence[float] = (10, 15),
        costs: Sequence[float] = (6, 7),
        demand_mean: float = 195,
        demand_sd: float = 40,
        correlation: float = 0.9,
    ) -> None:
        from scipy import stats

        super().__init__(engine)
        self.orders = checks.numbers("orders", orders, 2, least=0)
        self.prices = checks.numbers("prices", prices, least=0)
        self.costs = checks.numbers("costs", costs, least=0)
        for name, row in (("orders", self.orders[0]), ("prices", prices), ("costs", costs)):
            if np.size(row) != 2:
                raise ValueError(f"{name} must give two products' values, got {checks.show(row)}")
        self.demand_mean = checks.number("demand_mean", demand_mean)
        self.demand_sd = checks.number("demand_sd", demand_sd, above=0)
        self.correlation = checks.number("correlation", correlation, above=-1, below=1)
        self.arms = checks.labels("orders", [f"{a:g}+{b:g}" for a, b in self.orders])
        demand = stats.norm(self.demand_mean, self.demand_sd)
        self.covariates = Covariates({"demand_1": demand, "demand_2": demand})
        self._surprise = self.demand_sd * math.sqrt(1 - self.correlation**2)

    def mean(self, contexts: FloatArray) -> FloatArray:
        # E min(demand, order) is the order less the expected leftover, a normal loss function.
        forecast = self._forecast(self.covariates.schema.parse(contexts))
        slack = (self.orders - forecast[:, None, :]) / self._surprise
        leftover = slack * ndtr(slack) + np.exp(-(slack**2) / 2) / math.sqrt(2 * math.pi)
        return (self.orders - self._surprise * leftover) @ self.prices - self.orders @ self.costs

    def replicate(self, arm: int, context: FloatArray, luck: list[float]) -> float:
        sim = simpy.Environment()
        demands = self._forecast(context) + self._surprise * np.array(luck)
        products: list[Any] = [
            sim.process(self.product(sim, product, self.orders[arm, product], demands[product]))
            for product in range(2)
        ]
        sim.run()
        return sum(product.value for product in products)

    def product(
        self, sim: simpy.Environment, product: int, order: float, demand: float
    ) -> Process[simpy.Event, None, float]:
        """The simpy process of one product: pay for the order, sell for a period, return profit."""
        cash = -self.costs[product] * order
        yield sim.timeout(1)
        return cash + self.prices[product] * min(demand, order)

    def _compiled(self, arm: int, context: FloatArray, luck: FloatArray) -> FloatArray:
        # There is no loop here that numpy's own compiled ones do not cover.
        order = self.orders[arm]
        sold = np.minimum(self._forecast(context) + self._surprise * luck, order)
        profit = sold * self.prices - self.costs * order
        return profit[:, 0] + profit[:, 1]

    def _luck(self, shape: tuple[int, int], rng: Generator) -> FloatArray:
        return rng.standard_normal(shape)

    def _forecast(self, last_demand: FloatArray) -> FloatArray:
        return self.demand_mean + self.correlation * (last_demand - self.demand_mean)
