"""The models on which `select`'s default procedure and its report were developed."""

import numpy as np
from numpy.random import Generator

from allocgym.runners.experiment.options import grid
from allocgym.runners.studies.defaults.bank import Bank
from allocgym.simmodels.support import FloatArray, IntArray


def waits(arrivals: FloatArray, services: FloatArray, servers: int) -> FloatArray:
    """By customer and day, under first come, first served."""
    days = np.arange(arrivals.shape[1])
    free = np.zeros((len(days), servers))
    waited = np.empty(arrivals.shape)
    for customer, (comes, takes) in enumerate(zip(arrivals, services, strict=True)):
        server = free.argmin(axis=1)
        begins = np.maximum(free[days, server], comes)
        waited[customer] = begins - comes
        free[days, server] = begins + takes
    return waited


def help_desk(rng: Generator, days: int, clerks: IntArray, speed: FloatArray) -> FloatArray:
    """The README's example. Two clerks are overloaded."""
    real = np.arange(150)[:, None] < rng.poisson(100, days)
    arrivals = np.sort(np.where(real, rng.uniform(0, 8, real.shape), 1e6), axis=0)
    services = rng.exponential(0.2, real.shape) * real
    options = zip(clerks, speed, strict=True)
    hours = [waits(arrivals, services / pace, count).sum(axis=0) for count, pace in options]
    return 160 * clerks * speed**2 + 30 * np.transpose(hours)


def servers(rng: Generator, days: int, count: IntArray) -> FloatArray:
    """M/M/c, with a warm-up. With many servers, a day with any wait to speak of is rare."""
    arrivals = rng.exponential(1 / 1.8, (200, days)).cumsum(axis=0)
    services = rng.exponential(1, (200, days))
    waited = [waits(arrivals, services, each)[40:].mean(axis=0) for each in count]
    return 4 * count + 10 * np.transpose(waited)


def newsvendor(rng: Generator, days: int, order: IntArray) -> FloatArray:
    """Two orders differ by a constant on any day whose demand is not between them."""
    return 10 * np.minimum(order, rng.normal(100, 20, (days, 1))) - 6 * order


def overbooking(rng: Generator, days: int, sold: IntArray, protected: IntArray) -> FloatArray:
    """A plane of 100 seats. Some tickets are kept for late buyers, who pay more."""
    early = np.minimum(rng.poisson(95, (days, 1)), sold - protected)
    late = np.minimum(rng.poisson(25, (days, 1)), sold - early)
    showing = (rng.random((days, sold.max())) < 0.9).cumsum(axis=1)
    shown = np.take_along_axis(showing, early + late - 1, axis=1)
    return 100 * early + 250 * late - 400.0 * np.maximum(shown - 100, 0)


def inventory(rng: Generator, days: int, point: IntArray, batch: IntArray) -> FloatArray:
    """An (s, S) policy with backorders, over 30 periods. An order takes one period."""
    stock = np.tile(point + batch, (days, 1)).astype(float)
    cost = np.zeros(stock.shape)
    for demand in rng.gamma(2, 10, (30, days, 1)):
        order = np.where(stock < point, point + batch - stock, 0)
        stock -= demand
        cost += 40 * (order > 0) + np.maximum(stock, 0) + 6 * np.maximum(-stock, 0)
        stock += order
    return cost / 30


def spares(rng: Generator, days: int, kept: IntArray, checks: IntArray) -> FloatArray:
    """An outage is costly, and under the best options it comes in about one year of forty."""
    faults = (rng.random((days, 12, 1)) < 0.16 / (1 + checks / 2)).sum(axis=1)
    return 12 * kept + 9 * checks + rng.normal(0, 5, (days, 1)) + 300.0 * (faults > kept)


def hedge(rng: Generator, days: int, share: FloatArray) -> FloatArray:
    """Options on either side of a full hedge have noise of opposite signs."""
    shocks = rng.standard_normal((2, days, 1))
    return 30 * (1 - share) * shocks[0] + 3 * shocks[1] - 25 * (share - 0.9) ** 2


def vendors(rng: Generator, days: int, option: IntArray) -> FloatArray:
    """No two draw in the same order, so pairing does nothing. Costs have a long tail."""
    return rng.uniform(10, 14, len(option)) * rng.lognormal(0, 0.4, (days, len(option)))


def gamble(rng: Generator, days: int, option: IntArray) -> FloatArray:
    """One option is poor, and a hundred times as noisy as the rest."""
    noise = rng.standard_normal((days, 1)) + rng.standard_normal((days, len(option)))
    return np.where(option == 4, 100 * noise - 40, noise + rng.normal(0, 0.5, len(option)))


def two_orders(rng: Generator, days: int, option: IntArray) -> FloatArray:
    """Every second option makes one more draw first, and so shares no noise with the others."""
    return rng.standard_normal(len(option)) + 3 * rng.standard_normal((days, 2))[:, option % 2]


def price_and_stock(rng: Generator, days: int, price: FloatArray, stock: FloatArray) -> FloatArray:
    demand = 600 * np.exp(-price / 25) * rng.lognormal(0, 0.3, (days, 1))
    return price * np.minimum(demand, stock) - 12 * stock


BANKS = [
    Bank("help desk", help_desk, grid(clerks=range(2, 7), speed=[1, 1.1, 1.2]), 400, True),
    Bank("M/M/c", servers, grid(count=range(2, 7)), 100, True),
    Bank("newsvendor", newsvendor, grid(order=range(50, 151)), 400),
    Bank(
        "overbooking", overbooking, grid(sold=range(102, 120, 2), protected=range(14, 38, 4)), 648
    ),
    Bank("inventory", inventory, grid(point=range(20, 76, 8), batch=range(10, 80, 10)), 588, True),
    Bank("spares", spares, grid(kept=range(1, 7), checks=range(3)), 900, True),
    Bank("hedge", hedge, grid(share=np.linspace(0, 2, 21)), 150),
    Bank("vendors", vendors, range(20), 300, True),
    Bank("gamble", gamble, range(12), 240),
    Bank("two orders", two_orders, range(1025), 4200, days=4000),
    Bank(
        "price and stock",
        price_and_stock,
        grid(price=range(15, 65), stock=range(20, 320, 3)),
        1500,
        days=2000,
    ),
]
