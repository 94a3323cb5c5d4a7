"""An M/M/1 queue in steady state."""

import math
from collections import deque
from collections.abc import Generator as Process
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import simpy
from numpy.random import Generator

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.engines import TwoEngineSimulator
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.lazy import LazyModule

_twin = LazyModule("allocgym.simmodels.mm1_compiled")


class MM1Queue(TwoEngineSimulator):
    """The mean number of customers in an M/M/1 queue, plus `service_cost` times the service rate.

    An arm is a service rate μ. `arrival_rate`, λ, is the covariate: any distribution that
    `Covariates` takes, uniform on (0, 1) by default. A single number leaves no covariate.

    A replication follows `customers` arrivals and returns λ times their mean time in the system.
    The first finds the backlog of a queue in steady state, so all do, and by Little's law the
    outcome is unbiased for ρ / (1 − ρ), with ρ = λ / μ, however short the run.
    """

    minimize = True

    def __init__(
        self,
        engine: str = "simpy",
        *,
        service_rates: float | Sequence[float] = 1.02,
        arrival_rate: Any = None,
        service_cost: float = 0.0,
        customers: int = 200,
    ) -> None:
        from scipy import stats

        super().__init__(engine)
        self.service_rates = checks.numbers("service_rates", service_rates, above=0)
        self.arms = checks.labels("service_rates", [f"{rate:g}" for rate in self.service_rates])
        self.service_cost = checks.number("service_cost", service_cost, least=0)
        self.customers = checks.whole("customers", customers, 1)
        if isinstance(arrival_rate, Real):
            self._fixed_rate = lower = upper = checks.number("arrival_rate", arrival_rate)
        else:
            rates = stats.uniform(0, 1) if arrival_rate is None else arrival_rate
            self.covariates = Covariates({"arrival_rate": rates})
            lower, upper = self.covariates.columns[0].lower, self.covariates.columns[0].upper
        _check_stable(lower, upper, self.service_rates.min())
        # A queue's length varies by about its mean, so the spread is taken to be no less.
        means = MM1Queue.mean(self, self.covariates.representative(256)[0])
        self.outcome_scale = float(means.mean()), float(max(means.std(), means.mean())) or 1.0

    def mean(self, contexts: FloatArray) -> FloatArray:
        contexts = self.covariates.schema.parse(contexts)
        arrival = (
            contexts if len(self.covariates) else np.full((len(contexts), 1), self._fixed_rate)
        )
        _check_stable(arrival.min(initial=0), arrival.max(initial=0), self.service_rates.min())
        return arrival / (self.service_rates - arrival) + self.service_cost * self.service_rates

    def replicate(self, arm: int, context: FloatArray, luck: list[float]) -> float:
        arrival, service = self._rates(arm, context)
        if arrival == 0:
            return self.service_cost * service
        sim = simpy.Environment()
        line: deque[float] = deque()  # When each waiting customer came.
        called = sim.event()

        def arrivals() -> Process[simpy.Event, None, None]:
            for gap in luck[2::2]:
                yield sim.timeout(gap / arrival)
                line.append(sim.now)
                if not called.triggered:
                    called.succeed()

        def server() -> Process[simpy.Event, None, float]:
            nonlocal called
            total = 0.0
            yield sim.timeout(_backlog(arrival, service, luck[0]))
            for work in luck[1::2]:
                if not line:
                    called = sim.event()
                    yield called
                yield sim.timeout(work / service)
                total += sim.now - line.popleft()
            return total

        line.append(0.0)
        sim.process(arrivals())
        total: Any = sim.run(until=sim.process(server()))
        return arrival * total / self.customers + self.service_cost * service

    @property
    def _draws(self) -> int:
        return 2 * self.customers

    def _compiled(self, arm: int, context: FloatArray, luck: FloatArray) -> FloatArray:
        arrival, service = self._rates(arm, context)
        return _twin.number_in_system(arrival, service, luck) + self.service_cost * service

    def _luck(self, shape: tuple[int, int], rng: Generator) -> FloatArray:
        # Two exponentials a customer: the gap before them (the backlog, for the first), and work.
        return rng.standard_exponential(shape)

    def _rates(self, arm: int, context: FloatArray) -> tuple[float, float]:
        arrival = float(context[0]) if len(context) else self._fixed_rate
        service = self.service_rates.item(arm)
        _check_stable(arrival, arrival, service)
        return arrival, service


def _backlog(arrival: float, service: float, exponential: float) -> float:
    """The steady-state wait: none with chance 1 − ρ, else exponential with rate μ − λ."""
    return max(0.0, exponential + math.log(arrival / service)) / (service - arrival)


def _check_stable(lowest: float, highest: float, service: float) -> None:
    if not lowest >= 0:
        raise ValueError(f"arrival_rate must be at least 0, but reaches {lowest:g}")
    if highest >= service:
        raise ValueError(
            f"the queue is unstable: arrival_rate reaches {highest:g}, which is not below the "
            f"service rate {service:g}. Raise service_rates or lower arrival_rate"
        )
