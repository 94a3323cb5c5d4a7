"""`select` among thousands of options, whose calls are made and kept in chunks."""

import os
import pickle
import signal
import sqlite3
import subprocess
import sys
import tracemalloc
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from allocgym import grid, select
from allocgym.policies import OCBA, ExploreFirstGreedy, Knockout, SequentialHalving
from allocgym.runners import FaultWarning, GuaranteeWarning, StoreError
from allocgym.simmodels import FlowLine, SimulatorError
from toolkit import case, rng, wait_until

OPTIONS = grid(x=range(40), y=range(30))
BEST = {"x": 27, "y": 9}


def height(option):
    return -((option["x"] - 27) ** 2 + (option["y"] - 9) ** 2) / 50


def bowl(option, seed):
    own = hash((seed, option["x"], option["y"])) % 1001 / 1000 - 0.5
    return height(option) + seed % 7 + own / 5


class Counted:
    """Raises `error` at one of its calls."""

    def __init__(self, at=None, error=None):
        self.calls, self._at, self._error = 0, at, error

    def __call__(self, option, seed):
        self.calls += 1
        if self.calls == self._at:
            raise self._error
        return bowl(option, seed)


@pytest.fixture
def counted(monkeypatch):
    """The same model to a store, whatever its counter says."""
    monkeypatch.setattr(
        "allocgym.runners.experiment.store._described",
        lambda given: {name: given[name] for name in given.keys() & {"seed"}},
    )
    return Counted


@pytest.mark.parametrize("paired", [True, False])
def test_the_log_has_every_call_and_the_table_sums_it_up(paired):
    result = select(model := Counted(), OPTIONS, budget=6000, paired=paired)
    log, table = result.log(), result.table()
    assert model.calls == result.samples == len(log) == 6000
    assert log["call"].tolist() == list(range(6000))
    assert log["outcome"].tolist() == [bowl(row, row["seed"]) for row in log.to_dict("records")]
    by_option = log.groupby("option")["outcome"].agg(["count", "mean"]).loc[table["option"]]
    np.testing.assert_allclose(table[["samples", "mean"]], by_option)
    seeds = log.groupby(log.groupby("option").cumcount())["seed"].nunique()
    assert (seeds == 1).all() if paired else log["seed"].is_unique
    truth = table.apply(height, axis=1) + 3
    assert truth.between(table["low"], table["high"]).all()
    assert BEST in result.contenders
    assert height(result.best) > (-0.03 if paired else -0.3)
    assert pickle.loads(pickle.dumps(result)).log().equals(log)


@pytest.mark.slow
def test_workers_do_not_change_the_result_even_if_one_is_lost(tmp_path):
    def plain(option, seed):
        return hash((seed, option)) % 100 / 50 + option / 500

    def model(option, seed):
        if option == 600 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            os._exit(1)
        return plain(option, seed)

    alone = select(plain, range(1100), budget=5000)
    assert select(model, range(1100), budget=5000, workers=2).log().equals(alone.log())
    assert (tmp_path / "lost").exists()


@pytest.mark.slow
def test_the_call_that_ends_its_worker_is_found_within_its_chunk(monkeypatch):
    monkeypatch.setattr("allocgym.runners.experiment.loop._CHUNK_SECONDS", 2e-4)

    def model(option, seed):
        return os._exit(3) if option == 700 else 1.0

    with pytest.raises(SimulatorError, match=r"option '700'.*exit code 3"):
        select(model, range(1100), budget=5000, workers=2)


def test_a_simulator_that_draws_arms_together_gives_what_single_calls_do():
    line = FlowLine(15, warm_up=20, jobs=5)
    result = select(line, budget=800)
    log = result.log()
    calls = zip(log["option"], log["seed"], strict=True)
    alone = [line.sample(line.arms.index(arm), None, 1, rng(seed))[0] for arm, seed in calls]
    assert log["outcome"].tolist() == alone
    assert list(result.table())[1:6] == list(line.factors)


@pytest.mark.parametrize(
    "agent",
    [None, case(OCBA(2), slow=True), case(ExploreFirstGreedy(), slow=True), SequentialHalving()],
)
@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError("no")])
def test_a_broken_run_keeps_its_calls_and_goes_on_as_if_unbroken(agent, error, counted, tmp_path):
    settings = {"budget": 2700, "agent": agent, "store": tmp_path / "store"}
    if isinstance(error, Exception):
        with pytest.raises(SimulatorError, match=r"option 'x=.*seed \d+: ZeroDiv") as caught:
            select(counted(2500, error), OPTIONS, **settings)
        assert (caught.value.__cause__, (part := caught.value.result).samples) == (error, 2499)
    else:
        with pytest.warns(FaultWarning, match="interrupted"):
            part = select(counted(2500, error), OPTIONS, **settings)
        assert part.samples == 2499
    resumed = select(model := counted(), OPTIONS, **settings)
    assert model.calls == 2700 - part.samples
    assert resumed.log().equals(select(bowl, OPTIONS, budget=2700, agent=agent).log())


@pytest.mark.slow
def test_a_little_more_budget_does_not_spoil_the_answer(counted, tmp_path):
    for budget, calls in ((3000, 3000), (3050, 50), (9000, 5950), (100, 0)):
        result = select(model := counted(), OPTIONS, budget=budget, store=tmp_path / "store")
        assert (model.calls, result.best) == (calls, BEST)
    with pytest.raises(StoreError, match="seed was 0"):
        select(counted(), OPTIONS, budget=9, store=tmp_path / "store", seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("agent", [None, Knockout(n0=5)])
def test_a_guarantee_that_the_budget_cut_short_is_earned_later(agent, tmp_path):
    settings = {"delta": 0.1, "agent": agent, "store": tmp_path / "store"}
    with pytest.warns(GuaranteeWarning, match="budget of 4000"):
        select(bowl, OPTIONS, budget=4000, **settings)
    result = select(bowl, OPTIONS, **settings)
    assert result.guarantee.holds
    assert height(result.best) > -0.1
    with pytest.raises(StoreError, match="options"):
        select(bowl, grid(x=range(40), y=range(1, 31)), **settings)


SCRIPT = """
import sys, time, allocgym
def model(option, seed):
    time.sleep(0.001)
    return seed % (11 + option) / 4
result = allocgym.select(model, range(1100), budget=2500, workers=2, store=sys.argv[1])
result.log().to_csv(sys.argv[1] + ".csv")
"""


@pytest.mark.slow
def test_a_killed_run_goes_on(tmp_path):
    def chunks():
        try:
            with closing(sqlite3.connect(f"file:{store}?mode=ro", uri=True)) as database:
                return database.execute("SELECT count(*) FROM chunks").fetchone()[0]
        except sqlite3.Error:
            return 0

    command = [sys.executable, "-c", SCRIPT, store := tmp_path / "cut"]
    with subprocess.Popen(command) as process:
        wait_until(lambda: chunks() > 10)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    subprocess.run(command, check=True)
    whole = select(lambda option, seed: seed % (11 + option) / 4, range(1100), budget=2500)
    assert (tmp_path / "cut.csv").read_text() == whole.log().to_csv()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [{"budget": 9000}, {"delta": 0.1}])
def test_failures_are_made_again_and_hopeless_options_are_dropped(stop, tmp_path):
    def model(option, seed):
        if option["x"] > 27 or hash((seed, option["y"])) % 10 == 0:
            return np.nan
        return height(option) + hash((seed, option["x"], option["y"])) % 11 / 200

    settings = {"on_error": "skip", "store": tmp_path / "store", **stop}
    with pytest.warns(FaultWarning, match="Dropped for always failing: x=28"):
        result, again = (select(model, OPTIONS, **settings) for _ in range(2))
    log, table = result.log(), result.table()
    assert height(result.best) > -0.1
    assert log["error"].notna().sum() == table["failures"].sum() == log["outcome"].isna().sum()
    assert table["samples"].sum() + table["failures"].sum() == len(log) <= stop.get("budget", 1e9)
    assert not table.query("x > 27 and failures >= 8")["contender"].any()
    assert again.log().equals(log)
    assert (again.best, again.guarantee) == (result.best, result.guarantee)
    assert "budget" in stop or result.guarantee.holds


@pytest.mark.slow
def test_bad_models_are_named():
    with pytest.raises(SimulatorError, match=r"no option works: 50 calls.*ZeroDivisionError"):
        select(lambda option, rng: 1 / 0, OPTIONS, budget=50, on_error="skip")
    with pytest.raises(ValueError, match="did you mean 'cost'"):
        select(lambda option, rng: {"cost": 1}, OPTIONS, budget=50, objective="costs")
    with pytest.raises(SimulatorError, match=r"x=39.*from 0 to 38, got 39"):
        select(lambda o, rng: o["x"], OPTIONS, budget=9000, bounds=(0, 38), on_error="skip")
    with pytest.raises(ValueError, match="1,000,000,000,000 options, past the limit"):
        select(bowl, grid(x=range(10**6), y=range(10**6)), budget=9)


@pytest.mark.slow
def test_harder_questions_are_narrowed_down_too():
    def model(option, rng):
        noise = rng.normal(size=(2, 40, 30))[:, option["x"], option["y"]] / 50
        return {"gain": height(option) + noise[0], "cost": option["x"] + noise[1]}

    settings = {"budget": 2000, "objective": "gain"}
    within = select(model, OPTIONS, constraints={"cost": (None, 15.5)}, **settings).best
    assert (within["x"], abs(within["y"] - 9) <= 1) == (15, True)
    top = select(model, OPTIONS, top=5, **settings).best
    assert sorted(map(height, top)) == [-0.02] * 4 + [0]
    front = select(model, OPTIONS, budget=4000, objective={"gain": "max", "cost": "min"}).best
    assert {option["x"] for option in front} >= set(range(25))
    assert np.median([abs(option["y"] - 9) for option in front]) <= 1


def test_time_alone_stops_it():
    result = select(bowl, OPTIONS, minutes=1e-9)
    assert (result.ending, result.samples) == ("time", 1)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, (0, 2)])
def test_intervals_hold_for_every_option_of_a_table(bounds):
    table = pd.DataFrame({"chance": np.linspace(0.05, 0.95, 1500), "kind": ["a", "b", "c"] * 500})

    def model(option, rng):
        return (2 if bounds else 1) * (rng.random() < option["chance"])

    found = select(model, table, budget=7000, paired=False, minimize=True, bounds=bounds).table()
    truth = found["chance"] * (2 if bounds else 1)
    assert ((found["low"] <= truth) & (truth <= found["high"])).all()
    assert found["high"][0] < 0.6
    assert found["chance"][0] < 0.1


@pytest.mark.slow
def test_a_large_grid_stays_small_and_its_table_and_report_sum_up_the_rest(tmp_path):
    select(bowl, OPTIONS, budget=500)
    options = grid(x=range(50), y=range(50), z=range(48))
    tracemalloc.start()
    result = select(bowl, options, budget=2000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 700 * len(options)
    table = result.table()
    assert (len(table), table["option"].iloc[-1]) == (1001, "the other 119,000")
    assert table["samples"].sum() == result.table(rows=3)["samples"].sum() == 2000
    assert table.loc[0, ["x", "y", "z"]].to_dict() == result.best == result.contenders[0]
    assert len(result.table(rows=len(options))) == len(options) >= len(result.contenders) > 100_000
    result.report(tmp_path / "report.html")
    assert "119,985 more options" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "report.html").stat().st_size < 1e6


@pytest.mark.slow
def test_the_answer_is_called_the_highest_only_if_it_is():
    def close(option, rng):
        return rng.normal(option / 2000)

    for seed in range(4):
        result = select(close, range(1100), budget=3000, seed=seed, paired=False)
        means = result.table()["mean"]
        assert means.max() > means.iloc[0]  # One of those that had a single sample was lucky.
        assert "highest" not in str(result).splitlines()[0]
