"""A rule's opportunity cost is bounded from fresh samples."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import allocgym
from allocgym.envs import Batch, SelectionEnv, Task
from allocgym.policies import FixedRule, NearestRule
from allocgym.runners import certify
from allocgym.runners.certifying.screening import Screen
from allocgym.runners.cli import main
from allocgym.runners.studies.honesty import certificates
from allocgym.simmodels import BernoulliArms, FunctionSimulator, NormalArms
from toolkit import assert_mean, assert_share_at_least, make, rng

UNIFORM = {"x": stats.uniform()}
CASES = {f"{case.problem}: {case.rule_name}": case for case in certificates.cases()}


@pytest.mark.slow
@pytest.mark.parametrize("events", [False, True])
def test_weights_undo_screening_for_every_context_with_a_gap(events):
    generator, totals = rng(), np.zeros((1500, 12))
    leads = generator.choice([-1.0, 0, 0, 0, 1], (12, 2, 8))
    leads += 0 if events else generator.normal(size=leads.shape)
    leads[0] = [-1] * 7 + [9]  # It looks hopeless until its one large lead shows.
    for total in totals:
        drawn = np.array([generator.permutation(one, axis=1) for one in leads])
        screen = Screen(12, 1, generator)
        for rounds, count in ((1, 8), (3, 4)):
            screen.keep(drawn[screen.going, :, :rounds], count)
        total[screen.going] = 1 / screen.chances(drawn[screen.going])
    for weights in totals.T[leads.sum(axis=2).max(axis=1) > 0]:
        assert_mean(weights, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "lognormal, no covariates: wrong arm",
        "rare loss, no covariates: wrong arm",
        "rare loss: switches at 0.6, not 0.5",
        "binary: one arm for all",
        "normal, 2% differ: wrong for those",
    ],
)
def test_the_bound_covers_on_messy_outcomes(name):
    case = CASES[name]
    found = [
        certify(case.rule, case.simulator, 2000, seed=s, paired=case.paired) for s in range(30)
    ]
    assert_share_at_least([one.opportunity_cost >= case.cost for one in found], 0.95)
    assert all(1900 < one.samples <= 2000 for one in found)


@pytest.mark.slow
def test_a_subgroup_that_loses_by_rare_events_alone_is_covered():
    def costs(arm, context, n, rng):
        return 25.0 * (rng.random(n) < (0.024 if arm else 0.06 if context[0] < 0.05 else 0.004))

    simulator = FunctionSimulator(costs, 2, UNIFORM, minimize=True, vectorized=True, aligned=True)
    rule = FixedRule(Task(2, UNIFORM, minimize=True), 0)
    bounds = np.array([certify(rule, simulator, seed=seed).opportunity_cost for seed in range(30)])
    assert_share_at_least(bounds >= 0.05 * 25 * (0.06 - 0.024), 0.95)


def test_the_coverage_table_is_text():
    assert certificates.coverage(1).map(type).eq(str).all(axis=None)


@pytest.mark.slow
def test_screening_leaves_the_estimate_unbiased_where_sample_means_are_sure():
    def outcomes(arm, context, n, rng):
        return arm * (3 if context[0] < 0.2 else -3) + rng.normal(0, 4, n)

    simulator = FunctionSimulator(outcomes, 2, UNIFORM, vectorized=True)
    rule = FixedRule(Task(2, UNIFORM), 0)
    found = [certify(rule, simulator, 2400, seed=seed, paired=False) for seed in range(40)]
    assert all("if noise hides" in str(one) for one in found)
    assert_mean(np.array([one.estimate for one in found]), 0.6)


def test_without_covariates_it_is_students_limit_in_either_direction():
    for minimize, arm in ((False, 0), (True, 1)):
        simulator = NormalArms([0, 1], sd=1, minimize=minimize)
        found = allocgym.certify(
            FixedRule(Task(2, minimize=minimize), arm), simulator, paired=False
        )
        assert found.estimate == pytest.approx(1, abs=0.06)
        margin = found.opportunity_cost - found.estimate
        assert margin == pytest.approx(1.645 * math.sqrt(2 / 10_000), rel=0.07)
        assert "95% confidence" in str(found)
        assert "1 in 3,300" in str(found)
        assert not found.doubts


def test_a_small_population_is_sampled_whole_so_no_subgroup_is_missed():
    groups = {"group": {"most": 9999, "few": 1}}
    simulator = FunctionSimulator(
        lambda arm, x, rng: arm * (1000 if x[0] else -5) + rng.normal(), 2, groups
    )
    found = certify(FixedRule(Task(2, groups), 0), simulator, 600)
    assert 0.1 <= found.opportunity_cost < 0.101


def test_no_spread_shows_nothing_unless_something_is_declared():
    def found(**declared):
        simulator = FunctionSimulator(lambda arm, x, rng: 1.0 - arm, 2, **declared)
        return certify(FixedRule(Task(2), 1), simulator, 200)

    assert found().opportunity_cost == math.inf
    assert "noise_sd=0" in str(found())
    assert (found(noise_sd=0).opportunity_cost, found(noise_sd=0).samples) == (1, 4)
    assert 1 < found(bounds=(0, 2)).opportunity_cost < 1.1
    never = certify(FixedRule(Task(2), 0), FunctionSimulator(lambda arm, x, rng: False, 2), 2000)
    assert 0.003 < never.opportunity_cost < 0.006
    assert "0 or 1" in never.assumes[0]


def test_doubts_name_their_cause():
    rule = FixedRule(Task(2), 0)
    assert "Only 10" in certify(rule, NormalArms([0, 1]), 20).doubts[0]
    assert not certify(rule, BernoulliArms([0.1, 0.2]), 20).doubts
    noisy = FunctionSimulator(lambda arm, x, rng: rng.normal(), 2, noise_sd=0)
    assert "noise_sd=0" in certify(rule, noisy).doubts[0]
    wild = FunctionSimulator(lambda arm, x, rng: arm * rng.pareto(0.3), 2)
    assert "in doubt" in str(certify(rule, wild, 200))


@pytest.mark.parametrize("covariates", [None, {"x": range(3)}, {"x": range(100)}, UNIFORM])
@pytest.mark.parametrize("samples", [30, 100, 1001])
def test_samples_are_fresh_and_no_more_than_asked(covariates, samples):
    drawn = []

    def outcomes(arm, context, n, rng):
        drawn.extend(rng.normal(size=n))
        return drawn[-n:]

    simulator = FunctionSimulator(outcomes, 3, covariates, vectorized=True, cheap=True)
    env = SelectionEnv(simulator, 99, scoring=False)
    found = certify(FixedRule(env.task, 0), env, samples, paired=False)
    assert len(set(drawn)) == len(drawn) == found.samples <= samples
    fresh = set(drawn)
    env.reset(seed=0)
    assert not fresh & set(
        env.step(Batch([0, 1, 2], env.task.contexts[0], 9))[-1]["outcomes"].values
    )


@pytest.mark.slow
def test_the_seed_decides_and_the_workers_do_not():
    simulator = FunctionSimulator(lambda arm, x, rng: rng.normal(arm * x[0], 1 + arm), 2, UNIFORM)
    rule = FixedRule(Task(2, UNIFORM), 0)
    first = certify(rule, simulator, 200)
    assert (
        first == certify(rule, simulator, 200, workers=2) != certify(rule, simulator, 200, seed=1)
    )


def test_arms_covariates_and_categories_are_matched_by_name(tmp_path):
    simulator = FunctionSimulator(
        lambda arm, x, rng: (arm == x[0]) * x[1],
        ["a", "b"],
        {"sex": ["f", "m"], "dose": [1, 3]},
        noise_sd=0,
    )
    task = Task(["b", "a"], {"dose": [1, 3], "sex": ["m", "f"]})
    contexts = {"sex": ["f", "f", "m", "m"], "dose": [1, 3, 1, 3]}
    NearestRule(task, contexts, [1, 1, 0, 1]).save(tmp_path / "rule.json")
    assert certify(tmp_path / "rule.json", simulator).opportunity_cost == 3 / 4
    for other, message in (
        (Task(["a", "c"], task.covariates), "only one has 'b'"),
        (Task(["a", "b"], {"sex": ["f", "m"], "age": [1, 3]}), "only one has 'age'"),
        (Task(["a", "b"], {"sex": ["f", "x"], "dose": [1, 3]}), "covariate 'sex' is one of"),
        (Task(["a", "b"], task.covariates, minimize=True), "minimize=True"),
    ):
        with pytest.raises(ValueError, match=message):
            certify(FixedRule(other, 0), simulator)


def test_means_that_are_redrawn_are_those_of_the_latest_episode():
    env = SelectionEnv(NormalArms([0, 1, 2], sd=0.1, shuffle=True), 10)
    rule = FixedRule(env.task, 0)
    with pytest.raises(ValueError, match="new true means"):
        certify(rule, env)
    for seed in range(3):
        env.reset(seed=seed)
        cost = env.score(rule).metrics["opportunity_cost"]
        assert certify(rule, env).opportunity_cost == pytest.approx(cost, abs=0.001)


def test_bad_input_is_refused():
    rule, simulator = FixedRule(Task(2), 0), NormalArms([0, 1])
    for arguments, message in (
        ((rule, simulator, 19), "at least 20"),
        ((rule, simulator, 100, 0.95), "alpha must"),
        ((print, simulator), "episode.rule"),
        ((rule, print), "FunctionSimulator"),
        ((rule, make("RestlessBandit")), "restless"),
        ((rule, make("Lottery")), "utility"),
    ):
        with pytest.raises(ValueError, match=message):
            certify(*arguments)


def test_the_command_takes_an_object_an_id_or_a_study(tmp_path, monkeypatch):
    def run(*words):
        return CliRunner().invoke(main, ["certify", *words])

    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(
        "from allocgym.simmodels import NormalArms\nsimulator = NormalArms([0, 1])"
    )
    (tmp_path / "study.toml").write_text(
        '[agents.Equal]\nclass = "EqualAllocation"\n[envs.other]\nid = "allocgym/Linear-v0"\n'
        '[envs.own]\nsimulator = "own.py:simulator"\nbudget = 9'
    )
    FixedRule(Task(2), 0).save("rule.json")
    FixedRule(make("Linear").unwrapped.task, 0).save("linear.json")
    expected = f"{certify('rule.json', NormalArms([0, 1]), 500, 0.1, 3)}\n"
    for target in (["own.py:simulator"], ["study.toml", "--env", "own"]):
        done = run("rule.json", *target, "--samples", "500", "--alpha", "0.1", "--seed", "3")
        assert (done.exit_code, done.output) == (0, expected)
    assert "at most" in run("linear.json", "allocgym/Linear-v0", "--samples", "500").output
    assert "--env" in run("rule.json", "study.toml").output
    assert "did you mean" in run("rule.json", "allocgym/Liner-v0").output
    assert run("rule.json", "own.py:simulator", "--samples", "20").exit_code == 1
