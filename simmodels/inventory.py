"""Ordering two products for one selling period, knowing the last period's demand."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import simpy
from scipy.special import ndtr

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.engines import Process, TwoEngineSimulator
from allocgym.simmodels.support import FloatArray, checks, stats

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

    To change the model, subclass it and rewrite `delivery`, `sales` or `product`. A `trace`
    has each product's "delivery", "demand" and "sale", with the units as the value.

    Args:
        engine: "simpy" runs the processes, which a subclass can replace. "compiled" gives the
            same outcomes much faster, and refuses such a subclass.
        orders: For each arm, the units ordered of the two products. The default is the paper's
            eight.
        prices: What a unit of each product sells for.
        costs: What a unit of each product costs to order.
        demand_mean: The mean of a product's demand in one period, in units.
        demand_sd: The standard deviation of that demand.
        correlation: The correlation between a product's demands in the two periods.
    """

    outcome_scale = (1500.0, 500.0)
    _draws = 2
    _row_distribution = "standard_normal"
    _simpy_only = ("replicate", "product", "delivery", "sales")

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
        self._forecast_sd = self.demand_sd * math.sqrt(1 - self.correlation**2)

    def mean(self, contexts: FloatArray) -> FloatArray:
        # E min(demand, order) is the order less the expected leftover, a normal loss function.
        forecast = self._forecast(self.covariates.schema.parse(contexts))
        slack = (self.orders - forecast[:, None, :]) / self._forecast_sd
        leftover = slack * ndtr(slack) + np.exp(-(slack**2) / 2) / math.sqrt(2 * math.pi)
        return (self.orders - self._forecast_sd * leftover) @ self.prices - self.orders @ self.costs

    def replicate(self, arm: int, context: FloatArray, luck: list[float]) -> float:
        sim = simpy.Environment()
        demands = self._forecast(context) + self._forecast_sd * np.array(luck)
        products: list[Any] = [
            sim.process(self.product(sim, product, self.orders[arm, product], demands[product]))
            for product in range(2)
        ]
        sim.run()
        return sum(product.value for product in products)

    def product(self, sim: simpy.Environment, product: int, order: float, demand: float) -> Process:
        """The simpy process of one product: stock the shelf, and sell from it a period later.

        Args:
            sim: The simpy environment.
            product: Which product, 0 or 1.
            order: The units ordered.
            demand: The units demanded in the period.

        Returns:
            As the value of the process, the product's profit.
        """
        shelf = simpy.Container(sim)
        cost = yield from self.delivery(sim, shelf, product, order)
        yield sim.timeout(1)
        revenue = yield from self.sales(sim, shelf, product, demand)
        return revenue - cost

    def delivery(
        self, sim: simpy.Environment, shelf: simpy.Container, product: int, order: float
    ) -> Process:
        """The part of a product's process in which the order is put on the shelf and paid for.

        Args:
            sim: The simpy environment.
            shelf: The product's stock, which starts empty.
            product: Which product, 0 or 1.
            order: The units ordered.

        Returns:
            As the value of the process, the cost of the order.
        """
        if order:
            yield shelf.put(order)
        self.log_event(sim.now, "delivery", product, order)
        return self.costs[product] * order

    def sales(
        self, sim: simpy.Environment, shelf: simpy.Container, product: int, demand: float
    ) -> Process:
        """The part of a product's process in which customers buy what the shelf can supply.

        Args:
            sim: The simpy environment.
            shelf: The product's stock.
            product: Which product, 0 or 1.
            demand: The units demanded. A negative demand is stock returned for a refund.

        Returns:
            As the value of the process, the revenue.
        """
        self.log_event(sim.now, "demand", product, demand)
        sold = min(demand, shelf.level)
        if sold:
            yield shelf.get(sold) if sold > 0 else shelf.put(-sold)
        self.log_event(sim.now, "sale", product, sold)
        return self.prices[product] * sold

    def _compiled(self, arm: int, context: FloatArray, numbers: FloatArray) -> FloatArray:
        # There is no loop here that numpy's own compiled ones do not cover.
        order = self.orders[arm]
        sold = np.minimum(self._forecast(context) + self._forecast_sd * numbers, order)
        profit = sold * self.prices - self.costs * order
        return profit[:, 0] + profit[:, 1]

    def _forecast(self, last_demand: FloatArray) -> FloatArray:
        return self.demand_mean + self.correlation * (last_demand - self.demand_mean)
