"""The papers' procedures check their assumptions on what they drew."""

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import Outcomes, SelectionEnv, Task
from allocgym.policies import (
    KN,
    RSCC,
    Auto,
    EarlyStopping,
    PairedTwoStage,
    Rinott,
    TwoStage,
    TwoStagePlus,
    load_rule,
)
from allocgym.policies.rules import assumptions
from allocgym.runners import GuaranteeWarning, run_episode
from allocgym.runners.studies.honesty import problems
from allocgym.runners.studies.honesty.problems import arms, normal, surface
from allocgym.simmodels import FunctionSimulator, LinearOutcomes
from toolkit import assert_share_at_least, case, make

pytestmark = pytest.mark.filterwarnings("ignore::allocgym.runners.GuaranteeWarning")
MESSY = dict(problems.messy())


def runs(env, agent, count):
    return [run_episode(env, agent, seed) for seed in range(count)]


@pytest.mark.parametrize(
    ("name", "agent", "doubt"),
    [
        ("lognormal, sigma 1", Rinott(), assumptions.NORMAL),
        ("lognormal, sigma 1.5", KN(), assumptions.NORMAL),
        case("mostly zeros", KN(), assumptions.VARIANCE_SHOWS, slow=True),
        case("rare failures", RSCC(), assumptions.VARIANCE_SHOWS, slow=True),
        ("a curve", TwoStagePlus(), assumptions.LINEAR),
        case("an interaction", PairedTwoStage(), assumptions.LINEAR, slow=True),
    ],
)
def test_most_wrong_choices_lose_their_guarantee(name, agent, doubt):
    episodes = runs(MESSY[name], agent, 50)
    wrong = np.array([1 - episode.metrics["pgs"] for episode in episodes])
    holds = np.array([episode.guarantee.holds for episode in episodes])
    assert wrong.sum() > 3
    assert wrong[holds].sum() < wrong.sum() / 2
    assert any(doubt in episode.guarantee.doubts for episode in episodes)
    assert all(set(e.guarantee.doubts) <= set(e.guarantee.assumes) for e in episodes)


@pytest.mark.parametrize(
    "agent",
    [KN(), Rinott(), case(EarlyStopping(), slow=True), TwoStage(), case(RSCC(n0=10), slow=True)],
)
def test_normal_linear_problems_keep_it(agent):
    if isinstance(agent, TwoStage | RSCC) and not isinstance(agent, Rinott):
        env = surface(lambda x: 0 * x, 1, 0.6)
    else:
        env = arms([normal(0, 1)] * 4, [0] * 4, 0.8)
    assert_share_at_least([e.guarantee.holds for e in runs(env, agent, 60)], 0.95)


def test_a_departure_that_cannot_change_the_choice_does_not_count():
    skewed = [lambda rng, n: rng.exponential(1, n), lambda rng, n: 50 + rng.exponential(1, n)]
    assert run_episode(arms(skewed, [1, 51], 0.1), KN(), 0).guarantee.holds
    assert run_episode(surface(lambda x: 9 + x**2, 1, 0.05), TwoStagePlus(), 0).guarantee.holds


def test_skew_that_a_large_sample_averages_out_does_not_count():
    env = arms([lambda rng, n: rng.exponential(1, n)] * 2, [1, 1], 0.02)
    assert all(episode.guarantee.holds for episode in runs(env, Rinott(n0=200), 10))


def test_a_queues_mild_skew_does_not_count_though_its_noise_is_very_uneven():
    env = make("Queue", budget=None, engine="compiled")
    agent = TwoStagePlus(0.2, design=[[0.1], [0.5], [0.9]], basis="quadratic")
    assert np.mean([episode.guarantee.holds for episode in runs(env, agent, 10)]) >= 0.8


def test_a_point_that_has_not_shown_a_rare_loss_is_not_taken_for_quiet():
    def sample(arm, x, n, rng):
        return rng.normal((100, 110)[arm], 5, n) + 1000 * (rng.random(n) < 0.02) * (arm == 0)

    def mean(x):
        return 0 * x + [120, 110]

    simulator = FunctionSimulator(sample, 2, {"x": stats.uniform()}, mean, True, True)
    for agent in (TwoStagePlus(), Auto()):
        episodes = runs(SelectionEnv(simulator, None, delta=5), agent, 12)
        assert np.mean([e.guarantee.holds * (1 - e.metrics["pgs"]) for e in episodes]) < 0.1


def test_ts_doubts_equal_variances():
    def sample(arm, x, n, rng):
        return rng.normal(0, 0.1 + 9 * (x[0] > 0.9), n)

    population = {"x": stats.triang(1)}
    simulator = FunctionSimulator(sample, 2, population, vectorized=True)
    env = SelectionEnv(simulator, None, delta=0.5, scoring=False)
    design = [[0], [0.1], [0.2], [0.3], [0.4], [1]]
    doubts = [episode.guarantee.doubts for episode in runs(env, TwoStage(design=design), 10)]
    assert (assumptions.EQUAL_VARIANCES,) in doubts


def test_the_warning_names_the_cause_and_the_remedy_and_the_rule_keeps_them(tmp_path):
    with pytest.warns(GuaranteeWarning, match=r"arms '.' and '.' are not linear.*basis="):
        rule = run_episode(surface(lambda x: 3 * x**2 - 1, 1, 0.2), TwoStagePlus(), 0).rule
    rule.save(tmp_path / "rule.json")
    assert load_rule(tmp_path / "rule.json").guarantee == rule.guarantee
    assert rule.guarantee.doubts == (assumptions.LINEAR,)


def test_it_states_its_grounds_and_how_rare_an_event_it_could_have_missed():
    guarantee = run_episode(arms([normal(0, 1), normal(99, 1)], [0, 99], 1), KN(n0=30), 0).guarantee
    assert "rarer than 1 in 10 " in guarantee.assumes[-1]
    assert all(sentence in str(guarantee) for sentence in guarantee.assumes)


def test_a_design_with_no_spare_point_says_that_it_could_not_check():
    env = surface(lambda x: x, 1, 0.5)
    assert assumptions.UNTESTED in run_episode(env, TwoStage(design="extreme"), 0).guarantee.assumes
    assert assumptions.UNTESTED not in run_episode(env, TwoStage(), 0).guarantee.assumes


def test_a_guarantee_for_design_points_says_so_and_one_for_a_population_does_not():
    some = run_episode(make("Linear", sd=1, budget=None), RSCC(), 0).guarantee
    listed = SelectionEnv(LinearOutcomes([[0, 0], [1, 1]], {"x": [0, 1]}), None, delta=1)
    every = run_episode(listed, RSCC(), 0).guarantee
    assert (some.design_only, every.design_only) == (True, False)
    assert str(some).startswith("Only at each of the 8 design points, not for the population")
    assert assumptions.DESIGN_ONLY in set(some.assumes) - set(every.assumes)


@pytest.mark.parametrize("agent", [KN(0.1), Rinott(0.1), EarlyStopping(delta=0.1)])
@pytest.mark.parametrize("noise_sd", [None, 0])
def test_no_spread_shows_nothing_unless_no_noise_is_declared(agent, noise_sd):
    agent.reset(Task(2, budget=200, noise_sd=noise_sd), 0)
    while not agent.done:
        batch = agent.act()
        chosen = batch.arms.repeat(batch.replications)
        agent.observe(Outcomes(arms=chosen, values=chosen * 1.0))
    guarantee = agent.recommend().guarantee
    assert guarantee.holds == (noise_sd == 0)
    assert guarantee.holds or guarantee.doubts == (assumptions.VARIANCE_SHOWS,)
