"""What is the same among few options and among thousands: failures, resuming and the callback."""

import itertools
import time

import numpy as np
import pandas as pd
import pytest

from allocgym import grid, policies, select
from allocgym.envs import Task
from allocgym.policies import Reason
from allocgym.runners import FaultWarning, GuaranteeWarning, StoreError
from allocgym.runners.catalogue import agent_classes, fits
from allocgym.simmodels import SimulatorError

SIZES = [6, 1025]


def noise(*keys):
    return hash(keys) % 1001 / 1000 - 0.5


def peak(option, seed):
    return 10 * (option == 5) + noise(option, seed)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("successes", [0, 1])
def test_a_failing_option_voids_a_guarantee_just_if_it_ever_worked(size, successes):
    calls = itertools.count()

    def model(option, seed):
        return np.nan if option == 3 and next(calls) >= successes else peak(option, seed)

    with pytest.warns((FaultWarning, GuaranteeWarning)):
        result = select(model, range(size), delta=2, on_error="skip")
    assert result.best == 5
    assert result.guarantee.reason == (Reason.CLOSED if successes else None)
    assert result.table()["failures"].sum() >= (100 if successes else 8)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "agent"), [(6, None), (1025, None), (6, policies.KN())])
def test_a_guarantee_is_earned_after_a_pilot(size, agent, tmp_path):
    select(peak, range(size), budget=60, store=tmp_path / "s")
    resumed = select(peak, range(size), delta=2, agent=agent, store=tmp_path / "s")
    assert (resumed.best, resumed.guarantee.holds) == (5, True)
    assert not resumed.log().duplicated(["option", "seed"]).any()
    assert resumed.samples < 60 + select(peak, range(size), delta=2, agent=agent).samples
    again = select(peak, range(size), delta=2, agent=agent, store=tmp_path / "s")
    assert again.log().equals(resumed.log())
    assert again.guarantee == resumed.guarantee


@pytest.mark.slow
def test_after_a_pilot_a_procedure_has_every_sample_of_a_run_of_its_own(tmp_path):
    def close(option, seed):
        return option / 400 + noise(option, seed)

    select(close, range(1025), budget=3000, store=tmp_path / "s")
    resumed = select(close, range(1025), delta=1, store=tmp_path / "s")
    alone = select(close, range(1025), delta=1)
    assert resumed.best == alone.best
    assert len(alone.log().merge(resumed.log(), on=["option", "seed"])) == alone.samples


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")
@pytest.mark.parametrize(
    "kind",
    [
        kind
        for kind in agent_classes().values()
        if fits(kind(), Task(3, budget=90, delta=1))
        and not kind.oracle
        and kind is not policies.FixedArm
    ],
)
def test_every_agent_goes_on_from_calls_that_another_chose(kind, tmp_path):
    select(peak, [4, 5, 6], budget=40, store=tmp_path / "s")
    result = select(
        peak,
        [4, 5, 6],
        budget=90,
        delta=None if kind().needs_budget else 1,
        agent=kind(),
        store=tmp_path / "s",
    )
    assert result.best == 5
    assert result.samples == 90 or result.guarantee.reason is not Reason.OVERRULED


def bowl(option, seed):
    return noise(option["x"], option["y"], seed) - abs(option["x"] - 5) - abs(option["y"] - 1)


def table(xs):
    return pd.DataFrame([{"x": x, "y": y} for x in xs for y in (0, 1)])


@pytest.mark.parametrize(
    ("first", "wider"),
    [
        (grid(x=range(3), y=[1]), grid(y=[0, 1], x=range(7, -1, -1))),
        (grid(x=range(6, 36), y=[0, 1]), grid(x=range(40), y=range(30))),
        (list(grid(x=range(3), y=[0, 1])), list(grid(x=range(8), y=[1, 0]))),
        (table(range(3)), table(range(-1, 8))),
    ],
)
def test_a_store_keeps_its_calls_when_options_are_added(first, wider, tmp_path):
    before = select(bowl, first, budget=60, store=tmp_path / "s").log()
    result = select(bowl, wider, budget=400, store=tmp_path / "s")
    log = result.log()
    assert result.best == {"x": 5, "y": 1}
    assert log[["seed", "outcome"]][:60].equals(before[["seed", "outcome"]])
    cells = (
        log["option"]
        .str.extract(r"x=(?P<x>-?\d+)")
        .join(log["option"].str.extract(r"y=(?P<y>\d+)"))
    )
    calls = zip(cells.astype(int).to_dict("records"), log["seed"], strict=True)
    assert log["outcome"].tolist() == [bowl(*call) for call in calls]
    assert not log.duplicated(["option", "seed"]).any()
    assert select(bowl, wider, budget=400, store=tmp_path / "s").log().equals(log)
    with pytest.raises(StoreError, match="can be added, but not changed or taken out"):
        select(bowl, first, budget=400, store=tmp_path / "s")


def test_a_label_does_not_hide_a_changed_option(tmp_path):
    select(peak, {"a": 1, "b": 2}, budget=9, store=tmp_path / "s")
    with pytest.raises(StoreError, match="options"):
        select(peak, {"a": 1, "b": 3, "c": 5}, budget=20, store=tmp_path / "s")
    assert select(peak, {"c": 5, "a": 1, "b": 2}, budget=20, store=tmp_path / "s").best == 5


@pytest.mark.parametrize("agent", [None, policies.SequentialHalving()])
@pytest.mark.parametrize("size", SIZES)
def test_a_callback_sees_the_run_grow_and_changes_nothing(size, agent):
    seen = []
    result = select(peak, range(size), budget=5 * size, agent=agent, callback=seen.append)
    log = result.log()
    assert log.equals(select(peak, range(size), budget=5 * size, agent=agent).log())
    assert len(seen) >= 3
    for so_far in seen:
        assert so_far.ending == "running"
        assert so_far.log().equals(log[: so_far.samples])


def test_a_true_reply_stops_the_run_and_the_store_goes_on(tmp_path):
    settings = {"delta": 0.05, "store": tmp_path / "s"}
    with pytest.warns(GuaranteeWarning, match="callback stopped"):
        stopped = select(peak, [1, 2], callback=lambda so_far: so_far.samples >= 50, **settings)
    assert (stopped.ending, stopped.guarantee.reason) == ("stopped", Reason.INTERRUPTED)
    assert 50 <= stopped.samples <= 50 * 1.2 * 1.125
    assert select(peak, [1, 2], **settings).log().equals(select(peak, [1, 2], delta=0.05).log())


@pytest.mark.slow
def test_an_error_is_raised_while_an_earlier_call_hangs():
    first = select(peak, range(4), budget=1).best

    def model(option, seed):
        return time.sleep(3600) if option == first else 1 / 0

    with pytest.raises(SimulatorError, match="ZeroDivisionError"):
        select(model, range(4), budget=40, workers=2)


def test_a_subject_that_always_fails_is_given_up():
    def model(option, subject, rng):
        return np.nan if subject["age"] == 90 else rng.normal(option)

    with pytest.warns(FaultWarning, match="skipped"):
        result = select(
            model,
            [0, 5],
            budget=150,
            population={"age": [50, 70, 90]},
            on_error="skip",
            agent=policies.EqualAllocation(),
        )
    assert (result.best, len(result.contenders)) == (5, 2)


def test_options_without_end_are_refused(monkeypatch):
    monkeypatch.setattr("allocgym.simmodels.support.checks.MOST_ARMS", 1000)
    with pytest.raises(ValueError, match="more than 1,000 items"):
        select(peak, itertools.count(), budget=9)
    with pytest.raises(ValueError, match="factor 'x' has more than 1,000"):
        grid(x=itertools.count())


def test_an_agent_that_asks_for_nothing_is_named():
    with pytest.raises(ValueError, match="FixedArm asked for no samples"):
        select(peak, [1, 2], budget=9, agent=policies.FixedArm())
