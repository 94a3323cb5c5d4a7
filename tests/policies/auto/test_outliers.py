"""`Auto` where some arms, or some regions, are far worse and far noisier than the rest."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym.envs import SelectionEnv, TrialEnv
from allocgym.policies import Auto, SequentialHalving, load_rule
from allocgym.policies.numerics.outliers import far_below, noise_groups
from allocgym.runners import run_episode
from allocgym.simmodels import FunctionSimulator, NormalArms
from toolkit import ERRORS, rng


def replaying(bank, minimize=False):
    """A simulator that draws a row of the bank, which has a column for each arm."""
    return FunctionSimulator(
        lambda arm, x, n, r: bank[r.integers(len(bank), size=n), arm],
        bank.shape[1],
        mean=lambda x: bank.mean(axis=0)[None],
        minimize=minimize,
        vectorized=True,
        aligned=True,
    )


def assert_no_worse(losses, others):
    harm = np.subtract(losses, others)
    assert harm.mean() <= ERRORS * harm.std(ddof=1) / np.sqrt(len(harm)) + 1e-9, harm.mean()


@given(st.integers(0, 10_000), st.integers(1, 8), st.integers(1, 8))
def test_noise_groups_part_the_loud_from_the_quiet_and_no_more(seed, quiet, loud):
    draw, truth = rng(seed), np.repeat([0, 1], [quiet, loud])
    freedoms = draw.integers(4, 30, quiet + loud)
    squares = 1e8**truth * draw.chisquare(freedoms)
    assert noise_groups(squares, freedoms).tolist() == truth.tolist()


@given(st.integers(0, 10_000), st.integers(1, 30), st.floats(2, 15))
def test_any_number_of_penalties_lie_far_below(seed, penalised, digits):
    means = np.r_[rng(seed).random(6), np.full(penalised, -(10**digits))]
    far = far_below(means, np.ones(len(means)), np.zeros(len(means), int), 2 / len(means))
    assert far.tolist() == [False] * 6 + [True] * penalised


def test_a_low_context_is_no_outlier():
    means, contexts = np.array([100, 101, 102, 0, 1, -1e4]), np.repeat([0, 1], 3)
    assert far_below(means, np.ones(6), contexts, 0.5).tolist() == [False] * 5 + [True]


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("sd", [0, 1e8])
def test_most_arms_may_be_infeasible(paired, sd):
    def losses(infeasible):
        means = np.r_[np.linspace(0, 1.5, 6), np.full(infeasible, -1e9)]
        arms = NormalArms(means, np.where(means < 0, sd, 1))
        # Paired, these arms would have the very same noise.
        own = FunctionSimulator(
            lambda a, x, n, r: arms.sample(a, x, n, r.spawn(a + 1)[a]),
            len(means),
            None,
            arms.mean,
            False,
            True,
        )
        env = SelectionEnv(own, 90 + 5 * infeasible, paired=paired)
        return [run_episode(env, Auto(), seed).metrics["opportunity_cost"] for seed in range(20)]

    assert_no_worse(losses(14), losses(0))


def test_paired_arms_may_have_been_sampled_at_just_one_of_many_knots():
    simulator = FunctionSimulator(lambda a, x, r: r.normal(a, 1 + a), 6, {"x": stats.uniform()})
    env = SelectionEnv(simulator, 60, paired=True, scoring=False)
    assert run_episode(env, Auto(), 0).samples == 60


@pytest.mark.slow
def test_paired_arms_that_often_agree_exactly_do_not_mislead_it():
    """Sales are the least of demand and capacity, so that on most days many arms are tied."""
    capacities, demands = np.repeat(np.arange(60, 140, 4), 2), rng().normal(80, 15, (1000, 1))
    bank = (
        np.minimum(demands, capacities)
        - 3 * (np.arange(40) % 2) * (demands > 100)
        - 0.02 * capacities
    )
    simulator = replaying(bank)
    env = SelectionEnv(simulator, 800, paired=True)
    auto, halving = (
        [run_episode(env, agent, seed).metrics["opportunity_cost"] for seed in range(15)]
        for agent in (Auto(), SequentialHalving())
    )
    assert_no_worse(auto, halving)


def with_region(penalty):
    def mean(x):
        return np.c_[np.where(x > 0.8, penalty, 1.6 - 2 * x), 0.9 + 0 * x, 1.5 * x]

    def outcome(arm, x, r):
        return r.normal(mean(x[None])[0, arm], 0.5)

    return FunctionSimulator(outcome, 3, {"x": stats.uniform()}, mean)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [SelectionEnv, TrialEnv])
def test_a_penalty_in_one_region_changes_nothing_elsewhere(kind, tmp_path):
    contexts = np.linspace(0, 0.6, 61)[:, None]
    means = with_region(0).mean(contexts)

    def run(penalty):
        rules = [
            run_episode(kind(with_region(penalty), 192), Auto(), seed).rule for seed in range(8)
        ]
        return [
            np.mean(means.max(axis=1) - means[range(61), r.select(contexts)]) for r in rules
        ], rules

    (harsh, rules), (mild, _) = run(-1e9), run(-1)
    assert_no_worse(harsh, mild)
    assert all(rule.select([0.95]) != 0 for rule in rules)
    warned = next(rule for rule in rules if rule.outliers)  # A trial may never try the arm there.
    warned.save(tmp_path / "rule.json")
    found = load_rule(tmp_path / "rule.json").means([0.1, 0.95])[:, 0]
    assert found.tolist() == [pytest.approx(1.4, abs=1), pytest.approx(-1e9)]


def test_a_guarantee_is_earned_beside_a_penalty():
    episode = run_episode(SelectionEnv(with_region(-1e9), None, delta=0.3), Auto(), 0)
    assert episode.guarantee.holds
    assert episode.metrics["pgs"] > 0.95
    assert episode.metrics["opportunity_cost"] < 0.1


@pytest.mark.slow
def test_it_knows_how_sure_it_is_on_a_paired_queue_with_overloaded_arms():
    """An outcome is 200 customers' mean stay, by Lindley's recursion, plus a cost."""
    rates, (work, gaps) = np.linspace(0.4, 2.7, 24), rng().standard_exponential((2, 1000, 200))
    totals = np.cumsum(work / rates[:, None, None] - gaps, axis=2)
    waits = totals - np.minimum(np.minimum.accumulate(totals, axis=2), 0)
    bank = waits.mean(axis=2).T + 1 / rates + rates
    simulator = replaying(bank, minimize=True)
    env, agent = SelectionEnv(simulator, 480, paired=True), Auto()
    auto, halving = (
        [run_episode(env, each, seed).metrics for seed in range(30)]
        for each in (agent, SequentialHalving())
    )
    assert abs(np.mean([m["believed_pgs"] - m["pcs"] for m in auto])) < 0.15
    assert_no_worse(*([m["opportunity_cost"] for m in each] for each in (auto, halving)))
    assert "far worse than the rest" in agent.explain()
