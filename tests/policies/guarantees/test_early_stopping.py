import numpy as np
import pytest

from allocgym.envs import Outcomes, SelectionEnv, Task, TrialEnv
from allocgym.policies import OCBA, EarlyStopping, IncompatibleTask, ThompsonSampling
from allocgym.runners import GuaranteeWarning, run_episode
from allocgym.simmodels import BernoulliArms, Discrete, LinearOutcomes, NormalArms
from toolkit import assert_share_at_least, column, make, rng, tournament


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "simulator", "delta"),
    [
        (OCBA(n0=3), NormalArms([1, 0, 0], [1, 2, 0.5], shuffle=True), 1),
        (ThompsonSampling(), BernoulliArms([0.7, 0.3, 0.3], shuffle=True), 0.4),
    ],
)
def test_it_errs_no_more_than_alpha_under_adaptive_sampling(agent, simulator, delta):
    env = SelectionEnv(simulator, 3000, delta=delta * 0.999)
    results = tournament({"env": env}, {"a": EarlyStopping(agent, alpha=0.2)}, 60)
    certified = column(results, "a", "guarantee_holds") == 1
    assert certified.mean() > 0.5
    assert_share_at_least(np.where(certified, column(results, "a", "pgs"), 1), 0.8)


def test_a_guarantee_on_average_is_earned_sooner_than_one_for_every_context():
    rare = {"x": Discrete([0, 1, 2], [10, 10, 1])}
    simulator = LinearOutcomes([[0, 1], [2, 0]], rare, 2)
    env = SelectionEnv(simulator, None, delta=0.3)
    every, average = (run_episode(env, EarlyStopping(on_average=f), 0) for f in (False, True))
    assert every.guarantee.holds
    assert "on average" in str(average.guarantee)
    assert average.samples < every.samples / 2
    assert average.metrics["opportunity_cost"] < 0.3


def test_it_stops_a_trial_whose_outcomes_are_late():
    env = TrialEnv(NormalArms([0, 2]), 2000, delay=10, delta=0.5)
    episode = run_episode(env, EarlyStopping(), 0)
    assert (episode.guarantee.holds, episode.metrics["pcs"]) == (True, 1)
    assert episode.samples < 200


@pytest.mark.parametrize(("budget", "limit"), [(50, "the budget"), (None, "max_samples")])
def test_a_limit_that_comes_first_voids_the_guarantee(budget, limit):
    with pytest.warns(GuaranteeWarning, match=f"{limit} of 50"):
        run_episode(make("Slippage", budget=budget), EarlyStopping(max_samples=50), 0)


def test_an_infinite_population_is_refused():
    with pytest.raises(IncompatibleTask, match="finitely many"):
        EarlyStopping().reset(make("Linear").unwrapped.task)


def test_a_few_equal_outcomes_certify_nothing():
    agent = EarlyStopping(delta=1, alpha=1e-9)
    agent.reset(Task(2))
    agent.act()
    agent.observe(Outcomes(arms=[0, 0, 1], values=[1, 1, 0]))
    assert agent.gap_bound() == np.inf


def test_failures_that_come_late_do_not_fool_it():
    agent, late = EarlyStopping(delta=0.05), {}
    agent.reset(Task(2, budget=5000, kind="trial", binary=True), 0)
    for decision, chance in enumerate(rng().random(5000)):
        arm = agent.act()
        outcome = Outcomes(decision, arm, None, float(chance < (0.4, 0.6)[arm]))
        late.setdefault(decision + 1000 * (arm == 0 and chance >= 0.4), []).append(outcome)
        for due in late.pop(decision, []):
            agent.observe(due)
        if agent.done:
            break
    rule = agent.recommend()
    assert (rule.guarantee.holds, rule.select()[0]) == (True, 1)
