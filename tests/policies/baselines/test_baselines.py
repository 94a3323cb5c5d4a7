import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from sklearn.linear_model import LinearRegression

from allocgym.envs import Outcomes, SelectionEnv, Task
from allocgym.policies import (
    EqualAllocation,
    FixedArm,
    IncompatibleTask,
    RandomAllocation,
    ThompsonSampling,
)
from allocgym.policies.base import Turns
from allocgym.runners import run_episode
from allocgym.simmodels import NormalArms
from toolkit import assert_mean, assert_positive, column, make, rng, tournament


@pytest.mark.parametrize("budget", [7, 40, 1234])
def test_equal_allocation_is_level(budget):
    agent = EqualAllocation()
    run_episode(make("Linear", budget=budget), agent, seed=0)
    assert agent.belief.counts.sum() == budget
    assert np.ptp(agent.belief.counts) <= 1


@pytest.mark.slow
def test_equal_allocations_pcs_is_the_closed_form_at_every_checkpoint():
    env = SelectionEnv(NormalArms([0, 0.5, 0], 2), 120)
    table = tournament({"env": env}, {"equal": EqualAllocation()}, 1000, checkpoints=[30]).table()
    for samples, rows in table.groupby("samples"):
        lead = 0.25 * np.sqrt(samples / 3)
        pcs, _ = integrate.quad(
            lambda z, d=lead: stats.norm.cdf(z + d) ** 2 * stats.norm.pdf(z), -9, 9
        )
        assert_mean(rows["pcs"], pcs)


def test_random_allocation_is_uniform():
    agent = RandomAllocation()
    run_episode(make("Linear"), agent, seed=0)
    assert stats.chisquare(agent.belief.counts.ravel()).pvalue > 1e-4


def test_the_linear_model_is_least_squares():
    task = Task(1, {"x": stats.norm(1e4, 2), "g": ["a", "b", "c"]}, 50, minimize=True)
    contexts, costs = task.covariates.sample(50, rng()), rng(1).normal(size=50)
    agent = RandomAllocation("linear")
    agent.reset(task)
    agent.observe(Outcomes(arms=0, contexts=contexts, values=-costs))
    terms = np.column_stack([contexts[:, 0], contexts[:, 1:] == [1, 2]])
    expected = LinearRegression().fit(terms, costs).predict(terms)
    np.testing.assert_allclose(agent.recommend().predict(contexts), expected, atol=1e-6)


def test_tied_arms_are_recommended_at_random():
    env = SelectionEnv(NormalArms([0, 0], 0), 2)
    assert_mean([run_episode(env, EqualAllocation(), s).rule.select()[0] for s in range(200)], 0.5)


@pytest.mark.parametrize(
    ("settings", "posteriors"),
    [
        ({"binary": True}, (stats.beta(4, 2), stats.beta(3, 4))),
        ({"noise_sd": 2}, (stats.norm(0.75, 1), stats.norm(0.4, 2 / 5**0.5))),
        ({}, (stats.t(3, 0.75, 0.25), stats.t(4, 0.4, 0.06**0.5))),
    ],
)
def test_thompson_plays_an_arm_as_often_as_it_is_believed_best(settings, posteriors):
    agent = ThompsonSampling()
    agent.reset(Task(2, **settings), seed=0)
    agent.observe(Outcomes(arms=[0] * 4 + [1] * 5, values=[1, 1, 0, 1, 0, 0, 1, 1, 0]))
    assert_mean([agent.act() for _ in range(10_000)], posteriors[1].expect(posteriors[0].cdf))


@pytest.mark.slow
def test_thompson_treats_subjects_better_than_chance_does():
    agents = {"thompson": ThompsonSampling(), "random": RandomAllocation()}
    results = tournament({"trial": make("Trial", delay=10, budget=400)}, agents, 12)
    assert_positive(column(results, "random", "regret") - column(results, "thompson", "regret"))


def test_an_outcome_that_does_not_fit_leaves_the_belief_unchanged():
    agent = ThompsonSampling()
    agent.reset(Task(2))
    with pytest.raises(ValueError, match="arm 2 is out of range"):
        agent.observe(Outcomes(arms=[0, 2], values=[1, 1]))
    assert not agent.belief.counts.any()


def test_statin_for_all_is_good_for_three_patients_in_four():
    episode = run_episode(make("Cancer", budget=None), FixedArm("statin"), seed=0)
    assert episode.samples == 0
    assert episode.metrics["pgs"] == pytest.approx(0.758, abs=0.005)  # Shen et al., section 8.
    with pytest.raises(IncompatibleTask, match=r"'statins'.*'statin'"):
        run_episode(make("Cancer"), FixedArm("statins"))


@given(st.lists(st.integers(0, 10**7), min_size=1, max_size=30), st.integers(0, 10**7))
def test_apportioning_fills_the_room_in_proportion(wanted, room):
    turns = Turns(Task(len(wanted)).candidates, len(wanted), rng())
    counts, total = turns.apportion(np.array(wanted), room), sum(wanted)
    assert counts.sum() == min(room, total)
    assert np.all(np.abs(counts - np.array(wanted) * min(1, room / max(total, 1))) <= 1)
    assert np.all(counts <= wanted)


def test_a_binary_task_refuses_other_values():
    agent = ThompsonSampling()
    agent.reset(Task(2, binary=True))
    with pytest.raises(ValueError, match=r"0 or 1, got -1.*minimize=True"):
        agent.observe(Outcomes(arms=0, values=-1))
