"""What workers gain in `select`, and what its store costs. Times are for each call of the model."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measure import Ratio, side_by_side, timed

import allocgym


def sleeping(option: int, rng: np.random.Generator) -> float:
    """It takes no CPU, so eight workers need not have eight cores."""
    time.sleep(rng.uniform(0.05, 0.15))
    return rng.normal(option / 10)


def bowl(option: dict[str, int], rng: np.random.Generator) -> float:
    return rng.normal(-((option["x"] - 6) ** 2 + (option["y"] - 3) ** 2) / 20)


def workers(budget: int = 400) -> Iterator[Ratio]:
    """The workers' start is included."""
    run = partial(allocgym.select, sleeping, list(range(10)), budget=budget, seed=0)
    eight, one = (timed(partial(run, workers=n), budget) for n in (8, 1))
    yield side_by_side("select, a call of 100 ms, on 8 workers", eight, "on one", one, rounds=1)


def store(budget: int = 2000) -> Iterator[Ratio]:
    """Each round has a new file, so that it finds nothing to resume."""
    options = allocgym.grid(x=list(range(10)), y=list(range(10)))
    run = partial(allocgym.select, bowl, options, budget=budget, seed=0, workers=1)

    def stored() -> float:
        with tempfile.TemporaryDirectory(dir=".") as folder:
            return timed(partial(run, store=Path(folder, "store.sqlite")), budget)()

    what = "select's own cost for a call, 100 options, stored"
    yield side_by_side(what, stored, "not stored", timed(run, budget), rounds=3)


BENCHMARKS = [workers, store]
