"""Kernels are compiled once for each version of their source, even in a read-only install."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from toolkit import ROOT

FOLDERS = ("envs", "policies", "runners", "simmodels")
FILES = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
PROGRAM = """
from jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), len(double.stats.cache_hits))
"""


@pytest.mark.slow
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


UPGRADED = {
    "__init__.py": "",
    "far.py": "RATE = 2",
    "near.py": """
from collections import namedtuple
from shop.far import RATE

Order = namedtuple("Order", "price fee")

def taxed(x):
    return RATE * x + 0
""",
    "unused.py": "RATE = 2",
    "kernels.py": """
from allocgym.simmodels.support.jit import kernel
from shop import (
    near,
)

taxed = kernel(near.taxed)

@kernel
def bill(order):
    return taxed(order.price) + order.fee
""",
}
BILL = """
import shop.unused
from shop.kernels import bill, near
print(bill(near.Order(price=100, fee=1)), len(bill.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_what_it_takes_from_another_file_changes(tmp_path):
    (tmp_path / "shop").mkdir()
    for name, text in UPGRADED.items():
        (tmp_path / "shop" / name).write_text(text)

    def bill_after(name, old, new):
        path = tmp_path / "shop" / name
        path.write_text(path.read_text().replace(old, new))
        command = [sys.executable, "-B", "-c", BILL]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert bill_after("near.py", "", "") == "201 0"
    assert bill_after("unused.py", "2", "5") == "201 1"
    assert bill_after("near.py", "+ 0", "+ 10") == "211 0"
    assert bill_after("far.py", "2", "3") == "311 0"
    assert bill_after("near.py", "price fee", "fee price") == "311 0"


def test_modules_import_each_other_only_in_the_form_that_kernels_keep_track_of():
    plain_import = re.compile(r"^import allocgym", re.MULTILINE)
    assert [path for path in FILES if plain_import.search(path.read_text("utf-8"))] == []


def test_nothing_is_compiled_but_through_that_decorator():
    assert [path.name for path in FILES if "njit" in path.read_text("utf-8")] == ["jit.py"]
