"""The speed targets: the same work elsewhere, each side through its public interface."""

import subprocess
import sys
from functools import partial
from time import perf_counter
from typing import NamedTuple

import gymnasium
import numpy as np
from mabwiser.mab import MAB, LearningPolicy
from measure import (
    Ratio,
    Work,
    cartpole,
    peak_megabytes,
    side_by_side,
    stepping,
    timed,
    whole_steps,
)
from scipy import stats
from sim_tools.ovs import fixed_budget, indifference_zone
from sim_tools.ovs.toy_models import custom_gaussian_model
from textbook import textbook_queue

from allocgym.envs import Outcomes, Task
from allocgym.policies import KN, OCBA, ThompsonSampling
from allocgym.simmodels import BarrettsEsophagus, MM1Queue

ARMS, SD, COVARIATES = 10, 4.0, 5
_REPORT_PEAK = """
import atexit, sys, tracemalloc
tracemalloc.start()
atexit.register(lambda: print(tracemalloc.get_traced_memory()[1], file=sys.stderr))
"""


class Race(NamedTuple):
    """Two costs, how many times as fast ours must be, and each side's peak memory."""

    costs: Ratio
    target: float
    megabytes: tuple[float, float]


def race(what: str, ours: Work, beside: str, theirs: Work, target: float) -> Race:
    costs = side_by_side(what, ours, beside, theirs, rounds=9)
    return Race(costs, target, (peak_megabytes(ours), peak_megabytes(theirs)))


class Counter:
    """Counts the samples of a sim-tools model, as one of its observers."""

    samples = 0

    def feedback(self, *_: object) -> None:
        self.samples += 1


def sim_tools(solver: type, episodes: int, **settings: object) -> Work:
    def solve(counter: Counter | None) -> None:
        np.random.seed(0)  # noqa: NPY002 (its models draw from the global state)
        for _ in range(episodes):
            model = custom_gaussian_model([1.0] + [0.0] * (ARMS - 1), [SD] * ARMS)
            if counter:
                model.register_observer(counter)
            solver(model, ARMS, obj="max", **settings).solve()

    solve(counter := Counter())  # Counted apart, so that counting costs it no time.
    return timed(partial(solve, None), counter.samples)


def slippage(budget: int | None) -> gymnasium.Env:
    return gymnasium.make("allocgym/Slippage-v0", arms=ARMS, sd=SD, budget=budget)


def step() -> Race:
    return race("SelectionEnv step, 10 arms", stepping(slippage(500)), "CartPole-v1", cartpole(), 1)


def kn() -> Race:
    ours = whole_steps(slippage(None), KN(delta=1, alpha=0.05, n0=20), episodes=20)
    theirs = sim_tools(indifference_zone.KN, 20, delta=1, alpha=0.05, n_0=20)
    return race("KN, 10 arms, a sample", ours, "sim-tools", theirs, 5)


def ocba() -> Race:
    ours = whole_steps(slippage(2000), OCBA(n0=10), episodes=3)
    theirs = sim_tools(fixed_budget.OCBA, 3, budget=2000, delta=1, n_0=10)
    return race("OCBA, 10 arms, one sample at a time", ours, "sim-tools", theirs, 8)


def thompson(steps: int = 300) -> Race:
    rng = np.random.default_rng(0)
    contexts = rng.normal(size=(10 * steps, COVARIATES))
    values = rng.normal(contexts @ rng.normal(size=(COVARIATES, ARMS))).tolist()
    task = Task(ARMS, {f"x{i}": stats.norm() for i in range(COVARIATES)}, kind="trial", noise_sd=1)

    def ours() -> float:
        agent = ThompsonSampling("linear")
        agent.reset(task, 0)
        start = perf_counter()
        for context, row in zip(contexts, values, strict=True):
            arm = agent.act(context)
            agent.observe(Outcomes(arms=arm, contexts=context, values=row[arm]))
        return (perf_counter() - start) / len(contexts)

    def theirs() -> float:
        bandit = MAB(list(range(ARMS)), LearningPolicy.LinTS())
        bandit.fit(list(range(ARMS)), values[0], contexts[[0] * ARMS])
        start = perf_counter()
        for context, row in zip(contexts[:steps, None], values, strict=False):
            arm = bandit.predict(context)
            bandit.partial_fit([arm], [row[arm]], context)
        return (perf_counter() - start) / steps

    return race("Linear Thompson sampling, with update", ours, "MABWiser", theirs, 30)


def queue(engine: str, replications: int, target: float, customers: int = 2000) -> Race:
    model = MM1Queue(engine, service_rates=1.0, arrival_rate=0.8, customers=customers)
    draw = partial(model.sample, 0, None, replications, np.random.default_rng(0))
    ours = timed(draw, replications * customers)
    theirs = timed(lambda: [textbook_queue(0.8, 1.0, customers) for _ in range(5)], 5 * customers)
    return race(f"M/M/1 customer, {engine}", ours, "a textbook simpy model", theirs, target)


def cancer() -> Race:
    def patients(engine: str, n: int) -> Work:
        patient, rng = np.array([61, 0.05, 0.5, 0.5]), np.random.default_rng(0)
        return timed(partial(BarrettsEsophagus(engine).sample, 1, patient, n, rng), n)

    ours, theirs = patients("compiled", 500_000), patients("simpy", 5000)
    return race("Cancer patient, compiled", ours, "our simpy engine", theirs, 50)


def start(what: str, code: str) -> Race:
    """Whole processes, the interpreter's own start included."""

    def run(code: str) -> bytes:
        return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stderr

    sides = code, "import gymnasium"
    ours, theirs = (timed(partial(run, side), 1) for side in sides)
    peaks = [float(run(_REPORT_PEAK + side).split()[-1]) / 1e6 for side in sides]
    return Race(side_by_side(what, ours, sides[1], theirs, 9), 0.5, (peaks[0], peaks[1]))


RACES = [
    step,
    kn,
    ocba,
    thompson,
    partial(queue, "simpy", 5, 1),
    partial(queue, "compiled", 2000, 200),
    cancer,
    partial(start, "import allocgym", "import allocgym"),
    partial(start, "allocgym --help", "from allocgym.runners.cli import main; main(['--help'])"),
]
