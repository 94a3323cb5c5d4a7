"""Failed calls, interruptions, workers and the store: nothing is lost, and timing never matters."""

import os
import runpy
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from allocgym import grid, select
from allocgym.policies import OCBA, UCB, SequentialHalving
from allocgym.runners import FaultWarning, StoreError, load_results
from allocgym.simmodels import SimulatorError
from toolkit import rng, wait_until

OPTIONS = [0, 1, 2, 3]


def plain(option, rng):
    return rng.normal(option / 4) + rng.spawn(option + 1)[-1].normal(0, 0.2)


class Counted:
    """Raises `error` at one of its calls."""

    def __init__(self, at=None, error=None):
        self.calls, self._at, self._error = 0, at, error

    def __call__(self, option, rng):
        self.calls += 1
        if self.calls == self._at:
            raise self._error
        return plain(option, rng)


def test_an_error_names_the_option_and_the_seed_and_keeps_what_was_drawn(tmp_path):
    settings = {"budget": 60, "store": tmp_path / "calls.sqlite"}
    whole = select(plain, OPTIONS, budget=60).log()
    with pytest.raises(SimulatorError) as caught:
        select(Counted(31, KeyError("beds")), OPTIONS, **settings)
    assert (
        f"option '{whole['option'][30]}' with the seed {whole['seed'][30]}: KeyError: 'beds'"
        in str(caught.value)
    )
    assert isinstance(caught.value.__cause__, KeyError)
    pd.testing.assert_frame_equal(caught.value.result.log(), whole[:30])
    with pytest.warns(UserWarning, match="changed since it failed"):
        assert select(mended := Counted(), OPTIONS, **settings).log().equals(whole)
    assert mended.calls == 30


@pytest.mark.parametrize("agent", [None, OCBA(), SequentialHalving()])
def test_ctrl_c_gives_the_result_so_far_and_the_store_goes_on(agent, tmp_path):
    model, settings = Counted(46, KeyboardInterrupt()), {"budget": 80, "agent": agent}
    with pytest.warns(FaultWarning, match="interrupted"):
        so_far = select(model, OPTIONS, store=tmp_path / "s", **settings)
    assert (so_far.samples, so_far.ending) == (45, "interrupted")
    assert so_far.best in OPTIONS
    resumed = select(model, OPTIONS, store=tmp_path / "s", **settings)
    assert resumed.table().equals(select(plain, OPTIONS, **settings).table())
    assert model.calls == 81


def test_a_store_serves_a_larger_budget_a_smaller_one_and_another_question(tmp_path):
    model, store = Counted(), tmp_path / "s"
    first = select(model, OPTIONS, budget=40, store=store).log()
    larger = select(model, OPTIONS, budget=100, store=store).log()
    assert larger[:40].equals(first)
    assert not larger.duplicated(["option", "seed"]).any()
    assert select(model, OPTIONS, budget=10, store=store).samples == 100
    assert select(model, OPTIONS, budget=110, store=store, top=2, minimize=True).best == [0, 1]
    assert model.calls == 110
    assert os.listdir(tmp_path) == ["s"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0"),
        ({"options": [0, 1, 2, 4]}, "options"),
        ({"paired": False}, "paired"),
        ({"simulate": lambda option, rng: 1.0}, "model"),
    ],
)
def test_a_store_refuses_other_settings(change, message, tmp_path):
    settings = {"simulate": plain, "options": OPTIONS, "budget": 20, "store": tmp_path / "s"}
    log = select(**settings).log()
    with pytest.raises(StoreError, match=message):
        select(**settings | change)
    with pytest.raises(StoreError, match="holds the calls of select"):
        load_results(tmp_path / "s")
    assert select(**settings).log().equals(log)


def test_a_store_replaces_no_other_file(tmp_path):
    (tmp_path / "notes.txt").write_text("mine, and long enough")
    with pytest.raises(StoreError, match="name another file"):
        select(plain, OPTIONS, budget=9, store=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine, and long enough"


SCRIPT = """
import sys, time, allocgym
def model(option, seed):
    time.sleep(0.005)
    with open(sys.argv[1] + ".made", "a") as file:
        print(option, seed, file=file)
    return seed % (11 + option) / 4
result = allocgym.select(model, range(4), budget=300, workers=2, store=sys.argv[1])
result.log().to_csv(sys.argv[1] + ".csv")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_every_finished_call_survives_a_signal(ending, tmp_path, monkeypatch):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    made, command = tmp_path / "cut.made", [sys.executable, script, tmp_path / "cut"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    ) as process:
        wait_until(lambda: made.exists() and len(made.read_text().splitlines()) > 60)
        process.send_signal(ending)
        process.communicate()
    assert process.returncode == (0 if ending == signal.SIGINT else -ending)
    with closing(sqlite3.connect(tmp_path / "cut")) as database:
        (kept,) = database.execute("SELECT count(*) FROM chunks").fetchone()
    assert len(made.read_text().splitlines()) - 2 <= kept < 300  # Each worker may have had one.
    subprocess.run(command, check=True)
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "whole")])
    monkeypatch.setattr("allocgym.runners.execution.pool.can_fork", lambda: False)
    runpy.run_path(str(script))
    assert (tmp_path / "cut.csv").read_text() == (tmp_path / "whole.csv").read_text()
    assert len(made.read_text().splitlines()) <= 302


@pytest.mark.slow
@pytest.mark.parametrize("agent", [None, UCB()])
def test_timing_does_not_change_the_result(agent):
    def run(slow):
        def model(option, rng):
            time.sleep(0.01 * (option["x"] == slow))
            return rng.normal(option["x"] / 9) + rng.spawn(option["x"] + 1)[-1].normal()

        return select(model, grid(x=range(3)), budget=40, workers=2, agent=agent).log()

    assert run(0).equals(run(2))


@pytest.mark.parametrize(
    "bad", [np.nan, np.inf, None, np.ma.masked, pd.NA, "failed", {"y": np.nan}, {"z": 1}, "raise"]
)
def test_failures_are_skipped_and_counted_and_pairs_stay_pairs(bad):
    def model(option, seed):
        own = rng([seed, option])
        if option == 3 or (option == 1 and own.random() < 0.3):
            return 1 / 0 if isinstance(bad, str) and bad == "raise" else bad
        return {"y": rng(seed).normal(option)}

    with pytest.warns(FaultWarning, match="can bias a mean.*always failing: 3"):
        result = select(model, OPTIONS, budget=120, objective="y", on_error="skip")
    table, log = result.table().set_index("option"), result.log()
    assert (result.best, result.samples, 3 in result.contenders) == (2, 120, False)
    assert table["failures"].sum() == log["error"].notna().sum() == 120 - table["samples"].sum()
    assert table.loc[["0", "2", "3"], "failures"].tolist() == [0, 0, 8]
    assert (
        len(set(log.query("option == '1'")["seed"]) & set(log.query("option == '2'")["seed"])) > 2
    )
    with pytest.raises(ValueError, match=r"option '[13]'|output"):
        select(model, OPTIONS, budget=120, objective="y")


def test_a_guarantee_survives_an_option_that_never_works():
    with pytest.warns(FaultWarning):
        result = select(
            lambda o, r: 1 / o + r.normal(0, 0.1), [0, 1, 2], delta=0.2, on_error="skip"
        )
    assert (result.best, result.guarantee.holds) == (1, True)
    assert "calls that failed" in result.guarantee.assumes[-1]


def test_the_last_option_that_works_is_still_measured():
    with pytest.warns(FaultWarning):
        result = select(lambda o, r: 1 / o + r.normal(), [0, 1], budget=50, on_error="skip")
    assert result.table()["samples"].tolist() == [42, 0]
    with pytest.raises(SimulatorError, match=r"no option works: 16 calls.*ZeroDivisionError"):
        select(lambda o, r: 1 / 0, [0, 1], budget=50, on_error="skip")


@pytest.mark.slow
def test_a_call_that_ends_its_worker_is_a_failure_like_any_other():
    def model(option, rng):
        return os._exit(3) if option else 0.5

    with pytest.raises(SimulatorError, match=r"option '1'.*exit code 3"):
        select(model, [0, 1], budget=2, workers=2)
