"""What workers gain, and what a store costs."""

import mmap
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import gymnasium
from measure import Ratio, side_by_side, timed

from allocgym.policies import EqualAllocation, ThompsonSampling
from allocgym.runners import run_episode, tournament


def of_ten_milliseconds() -> gymnasium.Env:
    """An environment on which Thompson sampling takes that long on this machine."""
    env = gymnasium.make("allocgym/Slippage-v0", budget=500)
    seconds = min(run_episode(env, ThompsonSampling(), s).metrics["seconds"] for s in range(20))
    return gymnasium.make("allocgym/Slippage-v0", budget=round(500 * 0.01 / seconds))


def workers() -> Iterator[Ratio]:
    """The workers' start is included."""
    given, count = ({"env": of_ten_milliseconds()}, {"agent": ThompsonSampling()}), 3000
    two, one = (
        timed(lambda n=n: tournament(*given, count, workers=n, progress=False), count)
        for n in (2, 1)
    )
    yield side_by_side("A replication, on one worker", one, "on two", two, rounds=3)


def store() -> Iterator[Ratio]:
    """Each side's time is over that of its own episodes, which cancels the machine's drift."""
    given = {"env": of_ten_milliseconds()}, {"agent": ThompsonSampling()}

    def running(stored: bool) -> float:
        with tempfile.TemporaryDirectory(dir=".") as folder:
            path, start = Path(folder, "store.sqlite") if stored else None, perf_counter()
            results = tournament(*given, 400, workers=1, store=path, progress=False)
            return 0.01 * (perf_counter() - start) / results.table()["seconds"].sum()

    with_store, without = partial(running, True), partial(running, False)
    yield side_by_side("A replication of 10 ms, stored", with_store, "not stored", without, 2)


class Weighing(EqualAllocation):
    def diagnostics(self) -> dict[str, float]:
        """The pages in use now. The process's peak would include its parent's, at the fork."""
        with open("/proc/self/statm") as pages:
            return {"megabytes": int(pages.read().split()[1]) * mmap.PAGESIZE / 1e6}


def memory() -> Iterator[Ratio]:
    envs = {"env": gymnasium.make("allocgym/Slippage-v0", budget=10)}
    results = tournament(envs, {"agent": Weighing()}, 100_000, workers=2, progress=False)
    used = results.table()["megabytes"]
    what = "A worker's memory, over 100,000 replications"
    yield Ratio(what, used.max(), "the first 10,000", used[:10_000].max(), "MB")


BENCHMARKS = [workers, store, *[memory] * Path("/proc/self/statm").exists()]
