"""An M/M/1 queue in steady state."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import simpy

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.engines import Process, TwoEngineSimulator
from allocgym.simmodels.support import FloatArray, LazyModule, checks, stats

_twin = LazyModule("allocgym.simmodels.mm1_compiled")
Plan = Iterable[tuple[float, float]]


class MM1Queue(TwoEngineSimulator):
    """The mean number of customers in an M/M/1 queue, plus `service_cost` times the service rate.

    An arm is a service rate μ, the covariate is the arrival rate λ, and smaller is better.

    A replication follows `customers` arrivals and returns λ times their mean time in the
    system. The first finds the backlog of a queue in steady state, so all do, and by Little's
    law the outcome is unbiased for ρ / (1 − ρ), with ρ = λ / μ, however short the run.

    To change the queue, subclass it and rewrite `customer`, `source` or `backlog`. A `trace`
    has each customer's "arrival", start of "service" (its value is the service time) and
    "departure".

    Args:
        engine: "simpy" runs the processes, which a subclass can replace. "compiled" gives the
            same outcomes much faster, and refuses such a subclass.
        service_rates: One rate for each arm, in customers per unit of time.
        arrival_rate: The distribution of λ: any that `Covariates` takes, and uniform on (0, 1)
            by default. A single number leaves no covariate.
        service_cost: What a unit of service rate costs, relative to one customer in the system.
        customers: The number of arrivals in a replication.

    Raises:
        ValueError: If the arrival rate can reach a service rate, which makes the queue
            unstable.

    Example:
        >>> from allocgym.simmodels import MM1Queue
        >>> queue = MM1Queue(service_rates=[1, 1.5], arrival_rate=0.5, customers=2)
        >>> queue.mean(None).tolist()
        [[1.0, 0.5]]
        >>> queue.trace(0, seed=0).round(2)
           time      event  entity  value
        0  0.00    arrival       0    NaN
        1  0.00    service       0   1.02
        2  0.04    arrival       1    NaN
        3  1.02  departure       0    NaN
        4  1.02    service       1   0.00
        5  1.02  departure       1    NaN
    """

    minimize = True
    # Two exponentials a customer: the gap before them (the backlog, for the first), and work.
    _row_distribution = "standard_exponential"
    _simpy_only = ("replicate", "backlog", "source", "customer")

    def __init__(
        self,
        engine: str = "simpy",
        *,
        service_rates: float | Sequence[float] = 1.02,
        arrival_rate: Any = None,
        service_cost: float = 0.0,
        customers: int = 200,
    ) -> None:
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
            lower = self.covariates.columns[0].lower
            upper = self.covariates.columns[0].upper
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
        # In steady state the wait is zero with chance 1 − ρ, else exponential with rate μ − λ.
        wait = max(0.0, luck[0] + math.log(arrival / service)) / (service - arrival)
        gaps = [0.0] + [number / arrival for number in luck[2::2]]
        work = [number / service for number in luck[1::2]]
        stays: list[float] = []

        sim = simpy.Environment()
        server = simpy.Resource(sim, capacity=1)
        sim.process(self.backlog(sim, server, wait))
        sim.process(self.source(sim, server, zip(gaps, work, strict=True), stays))
        sim.run()
        total = np.cumsum([0.0, *stays]).item(-1)  # How `sum` rounds depends on Python's version.
        return arrival * total / self.customers + self.service_cost * service

    def backlog(self, sim: simpy.Environment, server: simpy.Resource, work: float) -> Process:
        """The simpy process of the work left from before time 0, which holds the server first.

        Args:
            sim: The simpy environment.
            server: The server, with its queue.
            work: How long the backlog takes, which may be zero.

        Yields:
            The events that the process waits for.
        """
        with server.request() as turn:
            yield turn
            yield sim.timeout(work)

    def source(
        self, sim: simpy.Environment, server: simpy.Resource, plan: Plan, stays: list[float]
    ) -> Process:
        """The simpy process that sends in the customers.

        Args:
            sim: The simpy environment, which runs until no event is left.
            server: The server, with its queue.
            plan: For each customer, the time since the arrival before (zero for the first), and
                the service time.
            stays: The list to which customers add their times in the system.

        Yields:
            The events that the process waits for.
        """
        for number, (gap, work) in enumerate(plan):
            yield sim.timeout(gap)
            sim.process(self.customer(sim, server, number, work, stays))

    def customer(
        self,
        sim: simpy.Environment,
        server: simpy.Resource,
        number: int,
        work: float,
        stays: list[float],
    ) -> Process:
        """The simpy process of one customer, who arrives now, waits, is served and departs.

        Args:
            sim: The simpy environment, which runs until no event is left.
            server: The server, with its queue.
            number: The customer's place in the order of arrival, from 0.
            work: The customer's service time.
            stays: The list to which the customer adds their time in the system, on leaving.

        Yields:
            The events that the process waits for.
        """
        arrived = sim.now
        self.log_event(arrived, "arrival", number)
        turn = server.request()
        yield turn
        self.log_event(sim.now, "service", number, work)
        yield sim.timeout(work)
        server.release(turn)
        departed = sim.now
        self.log_event(departed, "departure", number)
        stays.append(departed - arrived)

    @property
    def _draws(self) -> int:
        return 2 * self.customers

    def _compiled(self, arm: int, context: FloatArray, numbers: FloatArray) -> FloatArray:
        arrival, service = self._rates(arm, context)
        return _twin.number_in_system(arrival, service, numbers) + self.service_cost * service

    def _rates(self, arm: int, context: FloatArray) -> tuple[float, float]:
        arrival = float(context[0]) if len(context) else self._fixed_rate
        service = self.service_rates.item(arm)
        _check_stable(arrival, arrival, service)
        return arrival, service


def _check_stable(lowest: float, highest: float, service: float) -> None:
    if not lowest >= 0:
        raise ValueError(f"arrival_rate must be at least 0, but reaches {lowest:g}")
    if highest >= service:
        raise ValueError(
            f"the queue is unstable: arrival_rate reaches {highest:g}, which is not below the "
            f"service rate {service:g}. Raise service_rates or lower arrival_rate"
        )
