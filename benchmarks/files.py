"""Applying a rule to a long file, beside a short one."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from measure import Ratio
from scipy import stats

from allocgym.envs import Task
from allocgym.policies import LinearRule

# The process's own peak: the usual count would include its parent's.
COMMAND = """
from allocgym.runners.cli import main
main("apply rule.json people.csv --out chosen.csv".split(), standalone_mode=False)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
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


BENCHMARKS = [applying] * Path("/proc/self/status").exists()
