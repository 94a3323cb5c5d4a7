"""`analyze` against textbook intervals, by simulation, and on logs as users have them."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from allocgym.envs import Task, TrialEnv
from allocgym.policies import (
    FEVI,
    AdaptiveRandomization,
    EqualAllocation,
    PolicyAgent,
    RandomAllocation,
    Randomized,
    ThompsonSampling,
)
from allocgym.runners import LiveExperiment, analyze, run_episode, write_table
from allocgym.runners.cli import main
from allocgym.runners.trials.effects import _critical
from allocgym.simmodels import BernoulliArms, FunctionSimulator, LinearOutcomes, NormalArms
from toolkit import assert_mean, assert_share_at_least, make, rng

FIGURES = ["mean", "low", "high", "effect", "effect_low", "effect_high", "p_value"]
ARMS = ["placebo", "-1 dose", "high"]
THREE = TrialEnv(NormalArms([5, 5.2, 6], arms=ARMS, minimize=True), 150, delay=4, dropout=0.1)


@pytest.mark.parametrize("agent", [RandomAllocation(), EqualAllocation()])
def test_a_fixed_equal_trial_gets_welchs_test(agent):
    episode = run_episode(THREE, agent, 0)
    found = analyze(episode, "high", 0.1, simultaneous=False).set_index("arm")
    outcomes = {arm: own.dropna() for arm, own in episode.log().groupby("arm")["outcome"]}
    welch = stats.ttest_ind(outcomes["placebo"], outcomes["high"], equal_var=False)
    alone = stats.ttest_1samp(outcomes["placebo"], 0).confidence_interval(0.9)
    mean, effect = outcomes["placebo"].mean(), outcomes["placebo"].mean() - outcomes["high"].mean()
    expected = [mean, *alone, effect, *welch.confidence_interval(0.9), welch.pvalue]
    assert found.loc["placebo", FIGURES].tolist() == pytest.approx(expected)
    assert found.loc["high", FIGURES[3:]].isna().all()
    assert (found["subjects"].sum(), set(found["method"])) == (150, {"fixed size"})
    assert analyze(episode, 2)["p_value"][0] == pytest.approx(2 * welch.pvalue)


@pytest.mark.parametrize(("looks", "pocock"), [(1, 1.960), (2, 2.178), (5, 2.413), (10, 2.555)])
def test_the_critical_score_is_at_or_just_above_pococks(looks, pocock):
    assert -1e-3 < _critical(tuple(range(1, looks + 1)), 0.05) - pocock < 0.09


def outcomes_of(agent, env, runs):
    return pd.concat([analyze(run_episode(env, agent, seed), alpha=0.2) for seed in range(runs)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "method", "runs"),
    [
        (AdaptiveRandomization(range(10, 121, 5), None, None, least=0.1), "fixed size", 400),
        (AdaptiveRandomization(range(20, 121, 20), 0.9, 0.1, least=0.1), "group sequential", 400),
        (ThompsonSampling(), "open-ended", 60),
    ],
)
def test_effects_are_covered_under_strong_drift(agent, method, runs):
    env = TrialEnv(NormalArms([0, 0.2]), 120, delay=3, dropout=0.1, drift=4)
    found = outcomes_of(agent, env, runs).loc[1]
    assert set(found["method"]) == {method}
    assert_share_at_least(~((found["effect_low"] > 0.2) | (found["effect_high"] < 0.2)), 0.8)
    assert ((found["p_value"] < 0.2) == (found["effect_low"] * found["effect_high"] > 0)).all()


@pytest.mark.slow
def test_an_allocation_that_heeds_covariates_still_gives_the_populations_means():
    """Each arm is given mostly to those whom it suits, so its plain mean is far too high."""
    lines = LinearOutcomes([[0, 2], [0, -2]], {"x": stats.norm()})
    found = outcomes_of(Randomized(ThompsonSampling("linear"), 0.15), TrialEnv(lines, 120), 60)
    assert_mean(found.loc[1, ["mean", "effect"]], 0)
    assert_share_at_least(found.loc[0].eval("low < 0 < high"), 0.8)


@pytest.mark.slow
def test_dropout_may_differ_between_arms():
    def effect(seed):
        log = run_episode(TrialEnv(NormalArms([9, 10]), 200), design, seed).log()
        log.loc[(log["arm"] == "1") & (rng(seed).random(200) < 0.6), "outcome"] = np.nan
        return analyze(log)["effect"][1]

    design = AdaptiveRandomization(None, None, None, least=0.2)
    assert_mean([effect(seed) for seed in range(100)], 1)


def test_no_events_still_give_an_interval():
    found = analyze(run_episode(TrialEnv(BernoulliArms([0, 0]), 100), EqualAllocation(), 0))
    assert found.loc[1, ["low", "effect", "p_value"]].tolist() == [0, 0, 1]
    assert 0.03 < found["high"][1] < 0.08


def test_a_log_gives_the_same_as_a_table_a_file_and_from_a_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    episode = run_episode(THREE, AdaptiveRandomization([60, 100], control="high", least=0.1), 1)
    expected, log = analyze(episode), episode.log()
    assert np.isnan(expected["effect"][2])
    write_table(log.sample(frac=1, random_state=0), "log.csv")
    log.to_csv("european.csv", sep=";", decimal=",", index=False, na_rep="NA")
    assert analyze(log).equals(expected)
    log.rename(columns=str.upper).to_csv("upper.csv", index=False)
    for given in ("log.csv", "european.csv", "upper.csv", log.to_dict("list")):
        pd.testing.assert_frame_equal(analyze(given, "high", looks=[60, 100, 150]), expected)
    unplanned = analyze("log.csv", "high")
    assert "give them as looks" in unplanned.attrs["explanation"]
    assert unplanned["effect_high"][0] > expected["effect_high"][0]
    command = "analyze log.csv --control high --looks 60,100..150:50 --out out.csv"
    assert "any of 3 looks" in " ".join(CliRunner().invoke(main, command).output.split())
    np.testing.assert_allclose(pd.read_csv("out.csv")[FIGURES], expected[FIGURES])
    assert "exists already" in CliRunner().invoke(main, command).output


def test_a_live_trial_logs_its_probabilities_and_knows_its_plan(tmp_path):
    task, world = Task(ARMS, {"arm": [0, 1]}, 60, kind="trial"), rng()
    design = AdaptiveRandomization([30], 0.9999, None, control="placebo", least=0.2)
    live = LiveExperiment(design, task, tmp_path / "live.json")
    for subject in range(59):
        decision = live.ask([subject % 2])
        if subject != 50:
            live.tell(decision.id, world.normal(ARMS.index(decision.arm) / 4))
    with pytest.warns(UserWarning, match="the last 9 subjects are left out"):
        assert set(analyze(live)["method"]) == {"open-ended"}
    live.tell(50, None), live.tell(live.ask([0]).id, 0.5)
    again = LiveExperiment(design, task, tmp_path / "live.json")
    chances = again.table().filter(like="probability")
    assert again.table().equals(live.table())
    assert (chances[:30] == 1 / 3).all(axis=None)
    assert chances.iloc[40].tolist() == live.agent.probabilities().tolist() != [1 / 3] * 3
    assert set(analyze(again)["method"]) == {"group sequential"}
    live.extend(70), live.close("high")
    live.tell(live.ask([0]).id, 0.5)
    assert live.table()["probability high"].iloc[-1] == 0
    assert set(analyze(live)["method"]) == {"open-ended"}


@pytest.mark.parametrize(
    ("env", "agent", "message"),
    [
        (THREE, FEVI(), "no assignment probabilities.*Randomized"),
        (make("Trial", budget=80), ThompsonSampling(), "no chance of an arm that later ones had"),
        (make("Slippage"), EqualAllocation(), "only a trial"),
    ],
)
def test_an_episode_that_supports_no_method_is_refused(env, agent, message):
    with pytest.raises(ValueError, match=message):
        analyze(run_episode(env, agent, 0))


LOG = {"arm": list("abab"), "outcome": [1, 2, 2, 4.0], "probability a": 0.5, "probability b": 0.5}


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"probability a": [0.5, 0.5, 0.2, 0.5]}, {}, "row 2 .* add up to 0.7"),
        ({"probability a": 50, "probability b": 50}, {}, "row 0 .* add up to 100"),
        ({"probability a": [0.5, None, 0.5, 0.5]}, {}, "row 1 .* lacks a probability"),
        ({"probability a": 1, "probability b": 0}, {}, "'b', whose probability was zero"),
        ({"probability a": [1, 0] * 2, "probability b": [0, 1] * 2}, {}, "left to chance"),
        ({"arm": list("abac")}, {}, "row 3, column 'arm': unknown category 'c'"),
        ({"outcome": [1, 2, "died", 3]}, {}, "row 2, column 'outcome': 'died' is not a number"),
        ({"outcome": np.nan}, {}, "no outcome yet"),
        ({}, {"control": "c"}, "unknown control 'c'"),
        ({}, {"outcome": "y"}, "no column 'y'"),
        ({}, {"looks": [10, 20]}, "4 subjects, so it did not stop at one of the looks"),
    ],
)
def test_a_bad_log_is_refused_by_its_row(changes, settings, message):
    with pytest.raises(ValueError, match=message):
        analyze(pd.DataFrame(LOG | changes), **settings)


def test_neither_the_origin_nor_the_unit_of_outcomes_matters():
    def p_value(level, unit):
        simulator = FunctionSimulator(lambda arm, x, r: level + unit * r.normal(arm / 3), 2)
        env = TrialEnv(simulator, 90, scoring=False)
        return analyze(run_episode(env, AdaptiveRandomization(least=0.2), 0))["p_value"][1]

    assert p_value(1e6, 1e-3) == pytest.approx(p_value(0, 1), rel=1e-4)


def test_an_agent_that_chooses_in_its_own_way_does_not_inherit_probabilities():
    class Greedy(ThompsonSampling):
        def act(self, observation=None):
            return 0

    for agent in (Greedy(), PolicyAgent(lambda observation: 0)):
        with pytest.raises(ValueError, match="probabilities"):
            analyze(run_episode(TrialEnv(NormalArms([0, 0], prior_sd=1), 20), agent, 0))
