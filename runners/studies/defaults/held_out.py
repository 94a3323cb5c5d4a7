"""Models that were written after the procedure and its report were final."""

import numpy as np
from numpy.random import Generator

from allocgym.runners.experiment.options import grid
from allocgym.runners.studies.defaults.bank import Bank
from allocgym.runners.studies.defaults.models import waits
from allocgym.simmodels.support import FloatArray, IntArray


def clinic(rng: Generator, days: int, slot: IntArray, doubled: IntArray) -> FloatArray:
    """Twenty appointments, the first few of them booked for the opening. Overtime is dear."""
    takes = rng.lognormal(2.5, 0.5, (20, days, 1)) * (rng.random((20, days, 1)) < 0.9)
    free, waited = np.zeros((2, days, len(slot)))
    for patient, minutes in enumerate(takes):
        comes = np.maximum(patient - doubled, 0) * slot
        waited += np.maximum(free - comes, 0) * (minutes > 0)
        free = np.maximum(free, comes) + minutes
    return waited + 8 * np.maximum(free - 260, 0)


def car_wash(rng: Generator, days: int, bays: IntArray, rate: FloatArray) -> FloatArray:
    """Ten cars come in an hour, so the smallest and slowest layouts are overloaded."""
    arrivals = rng.exponential(0.1, (120, days)).cumsum(axis=0)
    work = rng.gamma(2, 0.5, (120, days))
    layouts = zip(bays, rate, strict=True)
    hours = [waits(arrivals, work / each, count).mean(axis=0) for count, each in layouts]
    return bays * (6 + rate**1.5) + 100 * np.transpose(hours)


def hotel(rng: Generator, days: int, extra: IntArray) -> FloatArray:
    """Sixty rooms are overbooked, and a guest who must be sent elsewhere costs three nights."""
    booked = np.minimum(rng.poisson(72, (days, 1)), 60 + extra)
    showing = (rng.random((days, 60 + extra.max())) < 0.88).cumsum(axis=1)
    guests = np.take_along_axis(showing, booked - 1, axis=1)
    return 90.0 * np.minimum(guests, 60) - 270 * np.maximum(guests - 60, 0)


def bakery(rng: Generator, days: int, white: IntArray, brown: IntArray) -> FloatArray:
    """Half of those who find no white loaf take a brown one."""
    for_white = rng.negative_binomial(10, 0.2, (days, 1))
    for_brown = rng.negative_binomial(6, 0.2, (days, 1)) + np.maximum(for_white - white, 0) // 2
    sales = 3.0 * np.minimum(for_white, white) + 4 * np.minimum(for_brown, brown)
    return sales - 1.2 * white - 1.5 * brown


def blood_bank(rng: Generator, days: int, level: IntArray) -> FloatArray:
    """An order-up-to level for units that keep for two days, over four weeks."""
    old, cost = np.zeros((2, days, len(level)))
    for demand in rng.poisson(rng.gamma(5, 2, (28, days, 1))):
        fresh = level - old
        cost += 3 * np.maximum(old - demand, 0) + 12 * np.maximum(demand - level, 0)
        old = np.maximum(fresh - np.maximum(demand - old, 0), 0)
    return cost


def lost_sales(rng: Generator, days: int, level: IntArray, cap: IntArray) -> FloatArray:
    """A base stock with a cap on orders, which take two periods."""
    stock = np.tile(level / 2, (days, 1))
    sooner, later, cost = np.zeros((3, *stock.shape))
    for demand in rng.poisson(5, (40, days, 1)):
        stock = stock + sooner
        sooner = later
        later = np.clip(level - stock - sooner, 0, cap)
        cost += np.maximum(stock - demand, 0) + 9 * np.maximum(demand - stock, 0)
        stock = np.maximum(stock - demand, 0)
    return cost / 40


def levee(rng: Generator, days: int, height: FloatArray) -> FloatArray:
    """At the best height, a flood comes in about one year of thirty."""
    water = rng.gumbel(2, 0.6, (days, 1))
    return 10 * height + rng.normal(0, 2, (days, 1)) + 170.0 * (water > height)


def overhaul(rng: Generator, days: int, months: IntArray) -> FloatArray:
    """A pump is overhauled at an age, or fails first. Each age draws its lives apart."""
    lives = 40 * rng.weibull(3, (8, days, len(months)))
    costs = np.where(lives < months, 60, 10).sum(axis=0)
    return costs / np.minimum(lives, months).sum(axis=0)


def layouts(rng: Generator, days: int, option: IntArray) -> FloatArray:
    """Three families of layout share their demand, and only within a family the rest."""
    demand = rng.gamma(9, 1, (days, 1))
    by_family = rng.normal(0, 2, (days, 3))[:, option % 3]
    own = rng.standard_normal((days, len(option)))
    return demand * rng.normal(2, 0.1, len(option)) + by_family + own


def offers(rng: Generator, days: int, option: IntArray) -> FloatArray:
    """Whether a visitor buys. An offer that suits one who is keen suits another who is wary."""
    visitors = rng.random((days, 1))
    keen = np.where(option % 2, visitors, 1 - visitors)
    return (keen < rng.uniform(0.1, 0.3, len(option))).astype(np.float64)


def microgrid(
    rng: Generator, days: int, panels: IntArray, battery: IntArray, diesel: IntArray
) -> FloatArray:
    """A week's cost. What the sun, the battery and the diesel leave unmet is very dear."""
    charge = np.tile(battery / 2, (days, 1))
    cost = np.tile(2.2 * panels + 0.5 * battery + 1.5 * diesel, (days, 1))
    suns = 2 * rng.beta(2, 2, (7, days, 1))
    for sun, load in zip(suns, rng.normal(50, 8, (7, days, 1)), strict=True):
        charge = charge + sun * panels - load
        short = np.maximum(-charge, 0)
        cost += 0.6 * np.minimum(short, diesel) + 4 * np.maximum(short - diesel, 0)
        charge = charge.clip(0, battery)
    return cost


_MICROGRIDS = grid(panels=range(0, 80, 5), battery=range(0, 100, 10), diesel=range(0, 65, 5))
BANKS = [
    Bank("clinic", clinic, grid(slot=range(10, 19), doubled=range(4)), 432, True),
    Bank("car wash", car_wash, grid(bays=range(1, 5), rate=[4, 6, 8]), 250, True),
    Bank("hotel", hotel, grid(extra=range(16)), 200),
    Bank("bakery", bakery, grid(white=range(20, 60, 5), brown=range(15, 55, 5)), 768),
    Bank("blood bank", blood_bank, grid(level=range(12, 32, 4)), 40, True),
    Bank("lost sales", lost_sales, grid(level=range(14, 26), cap=range(4, 9)), 720, True),
    Bank("levee", levee, grid(height=np.arange(2.5, 6.5, 0.5)), 1500, True),
    Bank("overhaul", overhaul, grid(months=range(8, 48, 4)), 150, True),
    Bank("layouts", layouts, range(60), 500),
    Bank("offers", offers, range(8), 1000),
    Bank("microgrid", microgrid, _MICROGRIDS, 800, True, days=3000),
]
