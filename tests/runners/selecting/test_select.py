"""What `select` takes, calls and returns."""

import collections
import dataclasses
import multiprocessing
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import allocgym
from allocgym import grid, policies, select
from allocgym.envs import Task
from allocgym.runners import GuaranteeWarning
from allocgym.runners.catalogue import agent_classes, fits
from allocgym.simmodels import NormalArms
from toolkit import rng


def servers(count, rng):
    return (count - 3) ** 2 + rng.normal(0, 0.3) + rng.spawn(count)[-1].normal(0, 0.1)


def test_the_model_gets_the_option_and_the_result_gives_it_back():
    result = select(servers, [1, 2, 3, 4, 5], budget=60, minimize=True)
    table, log = result.table(), result.log()
    assert (result.best, result.contenders, result.samples, result.guarantee) == (3, [3], 60, None)
    assert table["option"].tolist()[0] == result.rule.arms[result.rule.select()[0]] == "3"
    assert table["chance_best"].sum() == pytest.approx(1)
    by_option = log.groupby("option")["outcome"].agg(["size", "mean"]).loc[table["option"]]
    np.testing.assert_allclose(table[["samples", "mean"]], by_option)
    assert (table["low"] < table["mean"]).all()
    assert (table["mean"] < table["high"]).all()
    assert [servers(int(row.option), rng(row.seed)) for row in log.itertuples()] == list(
        log["outcome"]
    )
    assert str(result).startswith("Choose 3. It has the lowest mean")
    assert pickle.loads(pickle.dumps(result)).table().equals(table)
    assert allocgym.runners.select is select


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4))
def test_a_grid_is_the_product_of_its_levels(sizes):
    options = grid(**{f"f{n}": np.arange(size) for n, size in enumerate(sizes)})
    assert [tuple(option.values()) for option in options] == list(np.ndindex(*sizes))
    assert options[-1:] == [options[len(options) - 1]]
    assert type(options[0]["f0"]) is int


Roster = collections.namedtuple("Roster", "size")


class Plain:
    def __init__(self, size):
        self.size = size


FRAME = pd.DataFrame({"name": ["lean", "usual", "full"], "size": [1, 3, 5], "rate": [0.5] * 3})


@pytest.mark.parametrize(
    ("options", "label"),
    [
        (FRAME, "usual"),
        (FRAME.set_index("name"), "usual"),
        (FRAME[["size", "rate"]], "size=3"),
        (grid(size=[1, 3, 5], rate=0.5), "size=3"),
        ({"a": Plain(1), "b": Plain(3)}, "b"),
        ([Plain(1), Plain(3)], "Plain #2"),
        ((Roster(n) for n in (1, 3)), "Roster(size=3)"),
        ("options.csv", "usual"),
    ],
)
def test_options_of_every_kind(options, label, tmp_path, monkeypatch):
    def model(option, rng):  # The count must be an int, and a row is the model's own to change.
        return servers(option.pop("size") if isinstance(option, dict) else option.size, rng)

    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("options.csv", index=False)
    result = select(model, options, budget=30, minimize=True)
    assert result.table()["option"][0] == label
    assert (result.best["size"] if isinstance(result.best, dict) else result.best.size) == 3


@pytest.mark.parametrize("budget", [1, 2, 7, 29, 31, 100])
@pytest.mark.parametrize(
    "options", [grid(a=range(6), b=list("vwxyz")), [{"a": n} for n in range(30)]]
)
@pytest.mark.parametrize("question", [{}, {"top": 2}])
def test_it_makes_just_the_calls_of_the_budget(budget, options, question):
    calls = []
    result = select(
        lambda o, rng: calls.append(o) or rng.normal(o["a"]), options, budget=budget, **question
    )
    assert len(calls) == result.samples == result.table()["samples"].sum() == budget
    assert all(option in calls for option in (result.best if question else [result.best]))
    assert len(result.contenders) >= (result.table()["samples"] == 0).sum()


@pytest.mark.parametrize("paired", [True, False])
def test_a_seed_is_an_int_that_paired_options_share(paired):
    result = select(
        lambda o, seed: np.random.RandomState(seed).rand(),
        ["a", "c"],
        budget=40,
        paired=paired,
        agent=policies.EqualAllocation(),
    )
    seeds = result.log().groupby("option")["seed"].agg(list)
    assert (seeds["a"] == seeds["c"]) == paired
    assert result.log()["seed"].nunique() == (20 if paired else 40)


@dataclasses.dataclass
class Outputs:
    cost: float
    mean: float
    note: str = "text"


@pytest.mark.parametrize("wrap", [dict, pd.Series, lambda d: Outputs(**d)])
def test_several_outputs(wrap):
    def model(option, *, rng, spare=1):
        return wrap({"cost": servers(option, rng), "mean": np.float32(10 * option)})

    result = select(model, [2, 3, 4], budget=30, objective="cost", minimize=True)
    assert (result.best, result.table()["mean (output)"][0]) == (3, 30)


def test_bools_get_exact_intervals():
    result = select(
        lambda p, rng: rng.random() < p, [0, 0.5, 1], budget=90, agent=policies.EqualAllocation()
    )
    first, _, last = result.table().itertuples()
    level = 0.05 / 6 / np.log2(30)
    assert (result.best, first.high, last.low) == (1, 1, 0)
    assert (first.low, last.high) == pytest.approx((level ** (1 / 30), 1 - level ** (1 / 30)))


def test_a_simulator_brings_its_options_and_its_direction():
    assert select(NormalArms([5, 0, 9], minimize=True), budget=30, paired=False).best == "1"


def test_a_population_gets_a_rule():
    def model(drug, subject, rng):
        return rng.normal((subject["age"] - 60) * (drug == "new") * (subject["sex"] == "f" or 2), 1)

    population = {"age": stats.uniform(40, 40), "sex": ["f", "m"]}
    result = select(model, ["old", "new"], budget=200, population=population)
    assert result.rule.select({"age": [45, 75], "sex": "m"}).tolist() == [0, 1]
    assert result.best is None
    assert result.table()["share"].tolist() == pytest.approx([0.5, 0.5], abs=0.05)
    assert set(result.log()["sex"]) == {"f", "m"}


@pytest.mark.parametrize("agent", [None, policies.Auto(), policies.KN(), policies.OCBA()])
def test_a_guarantee_is_earned_or_said_not_to_be(agent):
    settings = {"delta": 0.5, "minimize": True, "agent": agent}
    result = select(servers, [2, 3, 4], **settings)
    assert (result.best, result.guarantee.holds, result.rule.guarantee.delta) == (3, True, 0.5)
    with pytest.warns(GuaranteeWarning, match="budget of 9 samples"):
        assert not select(servers, [2, 3, 4], budget=9, **settings).guarantee


def test_a_model_declared_free_of_noise_needs_one_call_of_each():
    result = select(abs, [-3, 1, 2], delta=0.1, noise_sd=0)
    assert (result.best, result.samples, result.guarantee.holds) == (-3, 3, True)


def test_only_the_one_best_has_a_guarantee():
    with pytest.warns(GuaranteeWarning, match="none for top"):
        select(servers, [2, 3, 4], budget=30, top=2, delta=1)


def test_minutes_alone_end_a_run(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])

    def model(option, rng):
        clock[0] += 1
        return servers(option, rng)

    result = select(model, [2, 3, 4], minutes=1, minimize=True)
    assert (result.best, result.samples, result.guarantee, result.ending) == (3, 61, None, "time")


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
def test_every_agent_serves(kind):
    delta = None if fits(agent := kind(), Task(3, budget=90)) and agent.needs_budget else 1
    assert select(servers, [3, 5, 7], budget=90, delta=delta, minimize=True, agent=kind()).best == 3


@pytest.mark.slow
def test_inside_a_pool_it_gives_the_same_result_from_one_process():
    run = partial(select, NormalArms([0, 0.1, 0.2]), budget=40, workers=2, paired=False)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(run).log().equals(run().log())


def test_the_progress_bar_names_the_leader_and_changes_nothing(capsys):
    shown = select(servers, {"[b]": 3}, budget=5, progress=True)
    assert "Leader: [b]" in capsys.readouterr().err
    runs = (select(servers, [2, 3, 4], budget=60, progress=show).log() for show in (True, False))
    assert next(runs).equals(next(runs))
    assert shown.best == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": None}, "say when to stop"),
        ({"budget": 0}, "budget must be a whole number"),
        ({"options": 5}, r"write range\(5\)"),
        ({"options": []}, "must not be empty"),
        ({"options": None}, "give the options"),
        ({"options": grid(**{name: range(100) for name in "abcdefghijk"})}, "past the limit"),
        ({"simulate": lambda a, b, rng: 0}, r"simulate\(option, rng\)"),
        ({"simulate": NormalArms([0, 1])}, "its own options"),
        ({"simulate": lambda o, r: {"cost": 1, "wait": 2}}, "objective='cost'"),
        (
            {"simulate": lambda o, r: {"cost": 1}, "objective": "cots", "on_error": "skip"},
            "did you mean 'cost'",
        ),
        ({"objective": "cost"}, "returned one number"),
        ({"objective": {"a": "min", "b": "most"}}, "direction of 'b'"),
        ({"objective": {"a": "min", "b": "max"}, "top": 2}, "leave top out"),
        ({"constraints": {"wait": 15}}, r"as in \(None, 15\)"),
        ({"top": 9}, "more than the 3 options"),
        ({"top": 2, "budget": None, "delta": 1}, "give budget or minutes"),
        ({"bounds": (0, 0.1), "on_error": "skip"}, "widen the bounds"),
        ({"on_error": "ignore"}, "choose from raise, skip"),
        ({"agent": policies.OCBA}, r"write OCBA\(\)"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_input_names_the_fix(settings, message):
    with pytest.raises(ValueError, match=message):
        select(**{"simulate": servers, "options": [2, 3, 4], "budget": 9} | settings)
