"""Kernels are compiled once, and work where the install cannot be written to."""

import os
import shutil
import subprocess
import sys

import pytest

from toolkit import ROOT

PROGRAM = """
from jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), len(double.stats.cache_hits))
"""


@pytest.mark.parametrize(
    ("blocked", "printed"),
    [
        ([], ["42 0", "42 1"]),
        (["__pycache__"], ["42 0", "42 1"]),
        (["__pycache__", "home"], ["42 0"]),
    ],
)
def test_a_second_process_finds_the_code_wherever_there_was_room(blocked, printed, tmp_path):
    shutil.copy(ROOT / "simmodels" / "support" / "jit.py", tmp_path)
    (tmp_path / "program.py").write_text(PROGRAM)
    for name in blocked:  # A file in a folder's place stops even a superuser.
        (tmp_path / name).touch()
    settings = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    settings |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    command = [sys.executable, tmp_path / "program.py"]
    runs = [subprocess.check_output(command, env=settings, text=True).strip() for _ in printed]
    assert runs == printed


def test_nothing_is_compiled_but_through_that_decorator():
    folders = ("envs", "policies", "runners", "simmodels")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert [path.name for path in files if "njit" in path.read_text("utf-8")] == ["jit.py"]
