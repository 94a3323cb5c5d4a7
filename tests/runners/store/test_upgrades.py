"""A store resumes after an upgrade, and still refuses a real change."""

import json
import os
import re
import runpy
import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing

import pytest

from allocgym.runners import StoreError, load_results
from allocgym.runners.tournaments.store.reading import records_in
from toolkit import ROOT, TRAINING, timeless

FOLDER = ROOT / "tests" / "released" / "50f1549"
STORED = runpy.run_path(str(FOLDER / "stored_cases.py"))
# The cases take in every id that is registered, but the store is older than these.
LATER_IDS = {"FlowLine", *TRAINING}
CASES = {name: case for name, case in STORED["CASES"].items() if name not in LATER_IDS}
play = STORED["play"]
# Format 1 has their candidates, or their libraries' objects, only as one version held them.
DOUBTED = {"beta", "newer_distribution"}

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*last run with other versions"),
    pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning"),
]
same_python = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="holds 3.11's bytecode")


@pytest.fixture
def store(tmp_path):
    return shutil.copyfile(FOLDER / "cases.sqlite", tmp_path / "cases.sqlite")


def sql(store, statement):
    with closing(sqlite3.connect(store)) as database:
        return database.execute(statement).fetchall()


def assert_changes_are_refused(name, store):
    before = store.read_bytes()
    for argument, (value, word) in CASES[name][1].items():
        with pytest.raises(StoreError, match=rf"other settings \(.*{word}"):
            play(name, store, 3, **{argument: value})
    assert store.read_bytes() == before


@pytest.mark.slow
@same_python
@pytest.mark.parametrize("name", CASES)
def test_a_released_store_resumes_and_refuses_changes_before_and_after(name, store):
    first = timeless(load_results(store)).query("env == @name").dropna(axis=1)
    assert_changes_are_refused(name, store)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*last run with other versions")
        if name in DOUBTED:
            warnings.filterwarnings("ignore", ".*cannot tell")
        resumed = timeless(play(name, store, 2))
    assert resumed[first.columns].iloc[0].tolist() == first.iloc[0].tolist()
    assert sql(store, "PRAGMA user_version") == [(2,)]
    assert_changes_are_refused(name, store)
    with warnings.catch_warnings(action="error"):
        assert len(play(name, store, 3).table()) == 3


@same_python
def test_what_format_1_cannot_show_is_warned_of(store):
    with pytest.warns(UserWarning, match="cannot tell.*function.args.* 'newer_distribution'"):
        play("newer_distribution", store, 2)


def test_a_store_with_nothing_to_play_keeps_its_format(store):
    play("Slippage", store, 1)
    assert sql(store, "PRAGMA user_version") == [(1,)]


def test_other_names_keep_their_old_settings_until_they_are_resumed(store):
    play("Slippage", store, 2)
    settings = dict(sql(store, "SELECT entrant, settings FROM settings"))
    assert "(format)" not in json.loads(settings['["cancer"]'])
    assert_changes_are_refused("cancer", store)
    assert len(play("cancer", store, 2).table()) == 2


def test_a_store_goes_on_with_tables_whose_labels_are_now_spelled_otherwise(tmp_path):
    play = runpy.run_path(str(FOLDER / "flags.py"))["play"]
    store = shutil.copyfile(FOLDER / "flags.sqlite", tmp_path / "flags.sqlite")
    assert len(play(store, 3).table()) == 2 * 2 * 3


def test_a_store_follows_arms_that_are_now_listed_in_another_order(tmp_path):
    play = runpy.run_path(str(FOLDER / "doses.py"))["play"]
    store = shutil.copyfile(FOLDER / "doses.sqlite", tmp_path / "doses.sqlite")

    def shares(results):
        return results.allocation().query("by == 'arm'")["share"].tolist()

    ten, five, placebo = shares(load_results(store))
    with pytest.raises(StoreError, match="other settings"):
        play(store, 2, best=4.0)
    with pytest.warns(UserWarning, match="now listed as .'placebo', '5 mg', '10 mg'"):
        assert shares(play(store, 2)) == [placebo, five, ten] == shares(load_results(store))
    assert shares(play(store, 2)) == [placebo, five, ten]
    assert len(play(store, 3).table()) == len(play(store, 3).table()) == 3
    with closing(sqlite3.connect(store)) as database:
        rule = next(records_in(database)).rule
    assert rule.arms == ("placebo", "5 mg", "10 mg")
    assert rule.select().tolist() == [1]


def reorganised(folder):
    """A copy of the package with other private names, more arguments, and another default."""
    package = folder / "allocgym"
    shutil.copytree(ROOT / "api", package)
    for name in ("envs", "policies", "runners", "simmodels"):
        shutil.copytree(ROOT / name, package / name, ignore=shutil.ignore_patterns("__pycache__"))
    sources = {path: path.read_text("utf-8") for path in package.rglob("*.py")}
    ours = "\n".join(text for path, text in sources.items() if "runners" not in path.parts)
    private = set(re.findall(r"(?:self\.|class |def )(_[A-Za-z]\w*)", ours))
    pattern = re.compile(rf"\b({'|'.join(private)})\b")
    edits = {
        "def __init__(self, n0: int = 10)": "def __init__(self, n0: int = 10, new: int = 1)",
        "prior_sd: float = 0.0,": "prior_sd: float = 0.0, new: int = 1,",
        "    refit_every: int = 1\n": "    refit_every: int = 1\n    new: int = 1\n",
        '{"names": task.covariates.names}': '{"names": task.covariates.names, "new": 1}',
        'KrigingModel(trend="median")': 'KrigingModel(trend="median", refit_every=2)',
    }
    assert all(old in ours for old in edits)
    for path, text in sources.items():
        if path.parent.name != "store":
            for old, new in edits.items():
                text = text.replace(old, new)
            path.write_text(pattern.sub(r"\1_renamed", text), "utf-8")


@pytest.mark.slow
@same_python
def test_stores_of_both_formats_resume_after_private_names_have_changed(store, tmp_path):
    for name in CASES:
        play(name, tmp_path / "new.sqlite", 1)
    reorganised(tmp_path)
    script = f"""
import runpy, pytest
from allocgym.runners import StoreError
from allocgym.simmodels.covariates.population import _Table_renamed
stored = runpy.run_path({str(FOLDER / "stored_cases.py")!r})
for store in ("cases.sqlite", "new.sqlite"):
    for name in {list(CASES)!r}:
        for argument, (value, word) in stored["CASES"][name][1].items():
            with pytest.raises(StoreError, match=word):
                stored["play"](name, store, 1, **{{argument: value}})
        stored["play"](name, store, 1)
"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stderr
    assert "new.sqlite cannot tell" not in done.stderr
