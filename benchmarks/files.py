"""Long files beside short ones: applying a rule, and a live experiment."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from measure import Ratio, side_by_side, timed
from scipy import stats

from allocgym.envs import Task
from allocgym.policies import FEVI, LinearRule
from allocgym.runners import LiveExperiment

# The process's own peak: the usual count would include its parent's.
PEAK = 'print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])'
COMMAND = f"""
from allocgym.runners.cli import main
main("apply rule.json people.csv --out chosen.csv".split(), standalone_mode=False)
{PEAK}
"""
READ = f"""
import pandas
from allocgym.simmodels import Covariates, read_table
{{}}("people.csv")
{PEAK}
"""


def applying() -> Iterator[Ratio]:
    task, found = Task(2, {"age": stats.uniform(40, 40), "sex": ["f", "m"]}), []
    with tempfile.TemporaryDirectory() as folder:
        LinearRule(task, [[0, 0, 0], [-60, 1, 0]]).save(Path(folder, "rule.json"))
        for rows in (1_000_000, 100_000):
            lines = (f"{n},{40 + n % 400 / 10},{'fm'[n % 2]}\n" for n in range(rows))
            Path(folder, "people.csv").write_text("id,age,sex\n" + "".join(lines))
            start = perf_counter()
            kilobytes = subprocess.check_output([sys.executable, "-c", COMMAND], cwd=folder)
            found.append((int(kilobytes) / 1000, perf_counter() - start))
    for what, unit, pair in zip(
        ("Peak memory", "Time"), ("MB", "s"), zip(*found, strict=True), strict=True
    ):
        yield Ratio(f"{what} of apply, 1,000,000 rows", pair[0], "100,000 rows", pair[1], unit)


def reading() -> Iterator[Ratio]:
    """What a table of 7 MB adds to the peak memory of a process that has imported the libraries."""
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"{20 + n % 70},{'FM'[n % 3 > 0]},{n % 9}\n" for n in range(1_000_000))
        Path(folder, "people.csv").write_text("age,sex,visits\n" + "".join(lines))
        peaks = [
            int(subprocess.check_output([sys.executable, "-c", READ.format(call)], cwd=folder))
            / 1000
            for call in ("str", "pandas.read_csv", "read_table", "Covariates.from_table")
        ]
    bare, theirs, *ours = peaks
    for name, peak in zip(("read_table", "Covariates.from_table"), ours, strict=True):
        yield Ratio(
            f"Memory added by {name}, 7 MB", peak - bare, "pandas.read_csv", theirs - bare, "MB"
        )


def living() -> Iterator[Ratio]:
    task, rng = Task(3, {"age": stats.uniform(40, 40)}, kind="trial"), np.random.default_rng(0)

    def advance(live: LiveExperiment, events: int) -> None:
        for _ in range(events // 2):
            live.tell(live.ask(rng.uniform(40, 80)).id, rng.normal())

    with tempfile.TemporaryDirectory() as folder:
        works = []
        for events in (20_000, 200):
            advance(live := LiveExperiment(FEVI(), task, Path(folder, f"{events}.json")), events)
            works.append(timed(partial(advance, live, 40), 40))
        yield side_by_side("A live call, event 20,000", works[0], "event 200", works[1])


BENCHMARKS = [applying, reading] * Path("/proc/self/status").exists() + [living]
