"""The value, the gap and the shortlist, and the lines that state them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym import grid, select
from allocgym.policies import OCBA, EqualAllocation, Narrowing
from allocgym.policies.auto.question import Question
from allocgym.runners.answers.stakes import stakes_of
from allocgym.runners.answers.wording import Digits, OptionNames
from allocgym.runners.experiment.options import Options
from allocgym.runners.studies.defaults import models
from allocgym.runners.studies.defaults.scores import scores
from toolkit import ERRORS, assert_positive, assert_share_at_least, case, rng

BANKS = {bank.name: replace(bank, days=2000) for bank in models.BANKS}


def own_noise(means, sd=1.0):
    return lambda option, rng: means[option] + sd * rng.normal(size=len(means))[option]


@given(st.floats(0, 1.2))
def test_the_stakes_between_two_options_are_the_normal_distributions(lead):
    draws = np.c_[rng().normal(lead, 1, 40_000), np.zeros(40_000)]
    stakes = stakes_of(Question(), draws[None], np.array([True, False]), 0.05)
    assert stakes.chance == pytest.approx(stats.norm.cdf(lead), abs=ERRORS * 0.5 / 200)
    assert stakes.gap == pytest.approx(stats.norm.ppf(0.95) - lead, abs=ERRORS * 2.12 / 200)
    assert stakes.close.tolist() == [False, True]
    # With no lead, an estimate whose error is smaller by √g errs with a chance of atan(1 / √g) / π.
    too_little = stakes.growth / 1.5
    assert np.arctan(too_little**-0.5) / np.pi > 0.1 - ERRORS * 0.3 / 200
    assert stakes.growth > 1


def test_a_settled_answer_says_so_and_has_nothing_at_stake():
    result = select(own_noise([0, 5, 10]), range(3), budget=90)
    first, second, *_ = str(result).splitlines()
    assert (result.gap, result.shortlist, result.contenders) == (0, [2], [2])
    assert second == "That is settled. All 2 other options are ruled out."
    printed = [float(number) for number in re.findall(r"\d+\.\d+", first)]
    assert printed == pytest.approx(result.value[:3], abs=0.005)
    assert result.value.mean == result.table()["estimate"][0]


def test_an_open_answer_says_what_is_at_stake_on_the_page_too(tmp_path):
    result = select(own_noise([0, 0, 0, -9]), range(4), budget=60, minimize=False)
    lines = str(result).split("\n\n")[0].splitlines()
    assert lines[1].startswith("That is not settled: the chance that it is the best is")
    assert f"loses at most {result.gap:.2g}," in lines[2]
    assert re.search(r"About [\d,]+ more calls", lines[2])
    assert result.best == result.shortlist[0]
    assert 1 < len(result.shortlist) <= 3
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert all(line in page.split("<h2>")[0] for line in lines)


def test_an_earned_guarantee_stands_in_the_first_lines_and_bounds_the_gap():
    result = select(own_noise([0, 0, 0]), range(3), delta=0.3, paired=False)
    assert str(result).splitlines()[1] == str(result.guarantee)
    assert result.gap <= 0.3
    assert "more calls" not in str(result)


@pytest.mark.parametrize("budget", [1, 3, 9])
def test_few_calls_support_no_claim(budget):
    result = select(own_noise([0, 50, 100]), range(3), budget=budget)
    assert (result.value.low, result.value.high, result.gap) == (-np.inf, np.inf, np.inf)
    assert len(result.contenders) == 3
    assert "too few to say" in str(result).splitlines()[1]
    assert not re.search("inf|nan", str(result))


def test_an_option_with_no_interval_is_said_to_be_screened_out():
    result = select(own_noise(-np.arange(30.0)), range(30), budget=120, paired=False)
    last = result.table().iloc[-1]
    assert (last["low"], last["high"], last["contender"]) == (-np.inf, np.inf, True)
    assert re.search(r"more options:.* screened out", str(result))


def test_a_model_without_noise_has_an_exact_value():
    result = select(lambda option, rng: 1000.25 * option, [1, 2, 3], budget=30)
    assert (*result.value[:3], result.gap, result.contenders) == (3000.75,) * 3 + (0, [3])


@pytest.mark.parametrize("agent", [None, OCBA(), EqualAllocation(), Narrowing()])
@pytest.mark.parametrize("name", ["M/M/c", "spares", "hedge"])
def test_the_parts_of_a_result_agree(name, agent):
    bank = BANKS[name]
    result = select(
        bank, bank.options, budget=bank.budget, minimize=bank.minimize, agent=agent, seed=3
    )
    table = result.table()
    assert table.eval("low <= estimate <= high").all()
    assert not table.query("not contender")["chance_best"].any()
    assert table["chance_best"].sum() == pytest.approx(1)
    assert all(option in result.contenders for option in result.shortlist)
    assert (result.gap == 0) == (table["chance_best"][0] >= 0.95) == ("is settled" in str(result))
    assert result.value.low < result.value.mean < result.value.high


@pytest.mark.parametrize("question", [{"top": 2}, {"objective": {"a": "max", "b": "max"}}])
def test_a_list_has_no_value_or_gap(question):
    def model(option, rng):
        return {"a": rng.normal(option), "b": rng.normal(-option)}

    result = select(model, range(4), budget=100, **{"objective": "a"} | question)
    assert (result.value, result.gap) == (None, None)
    assert result.shortlist[: len(result.best)] == result.best


@pytest.mark.slow
@pytest.mark.parametrize(("options", "budget"), [(25, 250), (600, 3000)])
def test_the_value_covers_though_the_answer_won_by_luck(options, budget):
    model = lambda option, rng: rng.normal()  # noqa: E731
    runs = (select(model, range(options), budget=budget, paired=False, seed=s) for s in range(40))
    assert_share_at_least([run.value.low <= 0 <= run.value.high for run in runs], 0.95)


@pytest.mark.slow
def test_the_calls_that_it_asks_for_mostly_settle_it():
    settled = []
    for seed in range(40):
        model = own_noise(rng(seed).normal(0, 0.5, 6))
        first = select(model, range(6), budget=100, seed=seed)
        if asked := re.search(r"About ([\d,]+) more", str(first)):
            budget = 100 + int(asked[1].replace(",", ""))
            settled.append(select(model, range(6), budget=budget, seed=seed).gap == 0)
    assert len(settled) > 15
    assert_share_at_least(settled, 0.5)


@pytest.mark.slow
def test_overloaded_options_get_what_it_takes_to_rule_them_out():
    bank, shares, contenders = BANKS["help desk"], [], []
    for seed in range(30):
        table = select(bank, bank.options, budget=400, minimize=True, seed=seed).table()
        shares.append(table.query("clerks == 2")["samples"].sum() / 400)
        contenders.append(table["contender"].sum())
    assert_positive(0.25 - np.array(shares))
    assert np.median(contenders) == 1


@pytest.mark.parametrize(
    ("name", "runs"),
    [
        case("M/M/c", 15, slow=False),
        *(case(name, 30, slow=True) for name in ("newsvendor", "spares", "two orders")),
    ],
)
def test_the_claims_hold_on_textbook_models(name, runs):
    found = scores(BANKS[name], runs, workers=1)
    for claim, level in {"hold": 0.95, "kept": 0.95, "covers": 0.93, "bounded": 0.9}.items():
        assert_share_at_least(found[claim], level)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["newsvendor", "price and stock"])
def test_pairing_does_no_harm_on_a_kink(name):
    paired, unpaired = (scores(BANKS[name], 24, each, workers=1)["loss"] for each in (True, False))
    harm = paired - 1.1 * unpaired
    assert harm.mean() < ERRORS * harm.sem()


@pytest.mark.slow
def test_the_newsvendor_does_better_than_trying_every_order_on_twenty_days():
    """That is the sample's 40% quantile of demand, and takes five times the budget."""
    density = stats.norm.pdf(stats.norm.ppf(0.4)) / 20
    loss = 10 * density / 2 * (0.4 * 0.6 / (20 * density**2))
    assert_positive(loss - scores(BANKS["newsvendor"], 80, workers=1)["loss"])


@pytest.mark.slow
def test_an_order_that_has_always_sold_out_is_not_taken_to_have_no_noise():
    assert_share_at_least(scores(BANKS["newsvendor"], 60, False, workers=1)["covers"], 0.93)


def test_long_levels_are_printed_short_and_kept_whole():
    speeds = np.linspace(0.2, 5, 14)
    result = select(
        lambda o, r: r.normal(-((o["speed"] - 2) ** 2), 0.01), grid(speed=speeds), budget=60
    )
    assert str(result).startswith("Choose speed=2.05.")
    assert result.best == {"speed": speeds[5]}
    assert result.table()["option"][0] == "speed=2.04615384615"


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, unique_by="{:.12g}".format), st.booleans())
def test_options_never_share_a_printed_name(levels, as_grid):
    names = OptionNames(Options.of(grid(x=levels) if as_grid else levels))
    assert len({names[place] for place in range(len(levels))}) == len(levels)


@pytest.mark.parametrize(
    ("width", "estimates", "printed"),
    [
        (36, [761.2, 834.9], "761 (743, 779)"),
        (36, [761.2, 761.4], "761.2 (743.2, 779.2)"),
        (0.0036, [0.07612, 0.08], "0.0761 (0.0743, 0.0779)"),
        (3.6e-9, [7.612e-8, 9e-8], "7.61e-08 (7.43e-08, 7.79e-08)"),
        (36_000, [761_234.0], "761,234 (743,234, 779,234)"),
    ],
)
def test_numbers_get_the_digits_that_tell_them_apart(width, estimates, printed):
    mean = estimates[0]
    digits = Digits(width, np.array(estimates))
    assert digits.interval(mean, [mean - width / 2, mean + width / 2]) == printed
