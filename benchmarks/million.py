"""`select` on large flow lines: its time and memory, and how far more workers would take it."""

import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil

import allocgym
from allocgym.simmodels import FlowLine

RUNS = [(50, {"delta": 0.1}), (128, {"budget": 500_000}), (128, {"delta": 0.1})]
CALL_SECONDS = (0.001, 1.0)
WORKERS = (100, 1000)


class TimedLine(FlowLine):
    seconds = [0.0]  # noqa: RUF012

    def sample_paired(self, *arguments: object) -> np.ndarray:
        began = time.perf_counter()
        outcomes = super().sample_paired(*arguments)
        self.seconds[0] += time.perf_counter() - began
        return outcomes


def run(size: int, stop: dict[str, float], workers: int) -> dict[str, object]:
    """No system's throughput is above its slowest rate, so few chains need solving for the loss."""
    line = TimedLine(size)
    allocgym.select(FlowLine(15), **stop)  # The kernels are compiled.
    with tempfile.TemporaryDirectory(dir=".") as folder:
        store, began = Path(folder, "store.sqlite"), time.perf_counter()
        result = allocgym.select(line, workers=workers, store=store, **stop)
        seconds = time.perf_counter() - began
        with closing(sqlite3.connect(store)) as database:
            firsts = [first for (first,) in database.execute("SELECT first FROM requests")]
    (chosen,) = line.throughput(result.rule.select())
    slowest = np.min([line.factors[f"rate_{station}"] for station in (1, 2, 3)], axis=0)
    return {
        "seconds": seconds,
        "outside": seconds - line.seconds[0],
        "stages": np.diff([*firsts, result.samples]).tolist(),
        "loss": line.throughput(np.flatnonzero(slowest >= chosen)).max() - chosen,
    }


def watched(*arguments: object) -> tuple[dict, float]:
    """A run in a process of its own, and the most memory that it and its workers held together."""
    command, peak = [sys.executable, __file__, json.dumps(arguments)], 0
    with tempfile.TemporaryFile() as output, psutil.Popen(command, stdout=output) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.05)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return json.load(output), peak / 1e6


def speed_up(found: dict, call: float, workers: int) -> float:
    """If all the time outside the simulator is serial, and each stage waits for its last call."""
    stages = np.array(found["stages"])
    alone, together = (np.ceil(stages / n).sum() * call + found["outside"] for n in (1, workers))
    return alone / together


def table() -> Iterator[str]:
    names = [f"{size}, " + "{}={:,}".format(*next(iter(stop.items()))) for size, stop in RUNS]
    yield "| size, and when to stop | calls | loss | seconds | peak MB |\n|---|--:|--:|--:|--:|"
    for name, (size, stop) in zip(names, RUNS, strict=True):
        found, peak = watched(size, stop, 2)
        cells = f"{sum(found['stages']):,} | {found['loss']:.4f} | {found['seconds']:.0f}"
        yield f"| {name} | {cells} | {peak:,.0f} |"
    cases = [(call, workers) for call in CALL_SECONDS for workers in WORKERS]
    heads = " | ".join(f"{workers:,} workers, calls of {call:g} s" for call, workers in cases)
    yield f"\n| size, and when to stop | stages | outside the simulator | {heads} |"
    yield "|---|" + "--:|" * (2 + len(cases))
    for name, (size, stop) in zip(names, RUNS, strict=True):
        found, _ = watched(size, stop, 1)
        outside = f"{found['outside']:.1f} s, {found['outside'] / found['seconds']:.0%}"
        gains = " | ".join(f"{speed_up(found, *case):,.0f} ×" for case in cases)
        yield f"| {name} | {len(found['stages']):,} | {outside} | {gains} |"


if __name__ == "__main__":
    print(json.dumps(run(*json.loads(sys.argv[1]))))
