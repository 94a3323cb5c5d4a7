import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import TrialEnv
from allocgym.policies import FixedRule
from allocgym.simmodels import BarrettsEsophagus, FunctionSimulator, MM1Queue, NormalArms
from toolkit import assert_mean, make


def run(env, seed=0):
    """The observations before each step, and the outcomes after it, with arms taken in turn."""
    task, observations, outcomes = env.unwrapped.task, [env.reset(seed=seed)[0]], []
    for subject in range(task.budget):
        observation, *_, info = env.step(subject % len(task.arms))
        observations.append(observation)
        outcomes.append(list(info["outcomes"]))
    return observations, outcomes


@pytest.mark.parametrize("delay", [0, 1, 5, 50])
def test_an_outcome_comes_after_that_many_arrivals(delay):
    _, outcomes = run(make("Trial", delay=delay, budget=20))
    expected = [[step - delay] if step >= delay else [] for step in range(19)]
    expected.append(list(range(max(0, 19 - delay), 20)))
    assert [[outcome.id for outcome in step] for step in outcomes] == expected


def test_an_outcome_due_as_a_subject_arrives_is_known_to_that_decision():
    env = TrialEnv(NormalArms([0]), 9, stats.randint(4, 5), arrivals=stats.randint(2, 3))
    assert [[outcome.id for outcome in step] for step in run(env)[1][:3]] == [[], [0], [1]]


def test_random_delays_reorder_outcomes_and_follow_littles_law():
    env, waiting = (
        TrialEnv(NormalArms([0]), 150, stats.expon(scale=5), arrivals=stats.expon(0, 0.5)),
        [],
    )
    for seed in range(150):
        observations, outcomes = run(env, seed)
        waiting.append(np.expm1(observations[-2][-2]))
    ids = [outcome.id for step in outcomes for outcome in step]
    assert ids != sorted(ids) == list(range(150))
    assert_mean(waiting, 5 / 0.5)


@pytest.mark.parametrize(
    "simulator", [BarrettsEsophagus("compiled"), MM1Queue("compiled", service_rates=(2, 3))]
)
def test_any_simulator_can_be_put_in_a_trial(simulator):
    env = TrialEnv(simulator, 600, delay=3)
    observations, outcomes = run(env)
    _, arms, contexts, values = map(np.array, zip(*(o for s in outcomes for o in s), strict=True))
    means = simulator.mean(contexts) * (-1 if simulator.minimize else 1)
    given = means[np.arange(600), arms]
    assert_mean(values - given, 0)
    regret = env.score(FixedRule(env.task, 0)).metrics["regret"]
    assert regret == pytest.approx((means.max(axis=1) - given).sum())
    read = [env.task.subject(observation) for observation in observations[:-1]]
    np.testing.assert_allclose(read, contexts, atol=1e-7)


def test_subjects_come_from_the_population_and_are_read_back_exactly():
    env = make("Trial", budget=3000)
    observations, outcomes = run(env)
    contexts = np.array([step[0].context for step in outcomes])
    assert_mean(contexts[:, :1] == np.arange(4), np.array([59, 129, 184, 150]) / 522)
    np.testing.assert_array_equal(
        list(map(env.unwrapped.task.subject, observations[:-1])), contexts
    )


def test_a_copy_continues_through_later_cohorts_and_pending_only_looks():
    env = make("Trial", delay=stats.gamma(2, scale=10), budget=700).unwrapped
    env.reset(seed=0)
    seen = sum(len(env.step(0)[4]["outcomes"]) for _ in range(250))
    twin = copy.deepcopy(env)
    assert len(env.pending()) == 250 - seen > 0
    assert all(env.step(1)[4] == twin.step(1)[4] for _ in range(450))
    assert not env.pending()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay": stats.gamma}, "delay must be a frozen"),
        ({"delay": -1}, "delay.*got -1"),
        ({"delay": stats.norm(5)}, "times of at least 0"),
        ({"delay": 3, "arrivals": stats.expon()}, "arrivals has no effect"),
        ({"delay": stats.expon(), "arrivals": 2}, "arrivals must be a frozen"),
    ],
)
def test_bad_timing_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        make("Trial", **settings)


@pytest.mark.parametrize(("column", "known"), [([0, 1], True), (stats.uniform(), False)])
def test_regret_is_given_only_where_the_truth_covers_every_subject(column, known):
    simulator = FunctionSimulator(lambda arm, x, rng: arm * x[0], 2, {"x": column})
    env = TrialEnv(simulator, 5, truth_samples=2)
    run(env)
    assert ("regret" in env.score(FixedRule(env.task, 0)).metrics) == known


def test_a_subject_is_not_read_from_anything_else():
    env = make("Trial").unwrapped
    assert env.task.subject({"severity": 2, "group": "3"}).tolist() == [2, 2]
    with pytest.raises(ValueError, match="2 value"):
        env.task.subject(np.ones(9))
    with pytest.raises(ValueError, match="rescales"):
        env.task.subject(env.reset(seed=0)[0] / 2)


def test_drop_outs_are_announced_when_due_and_change_no_subject():
    env, seen, dropped = make("Trial", budget=1000, delay=5, dropout=0.3).unwrapped, {}, []
    env.reset(seed=0)
    for step in range(999):
        outcomes = env.step(0)[4]["outcomes"]
        assert [*outcomes.ids, *outcomes.dropped] == [step - 5] * (step >= 5)
        seen |= {outcome.id: outcome.context.tolist() for outcome in outcomes}
        dropped += outcomes.dropped
    assert len(env.pending()) + len(env.pending().dropped) == 5
    assert stats.binomtest(len(dropped), 994, 0.3).pvalue > 1e-4
    everyone = [step[0].context.tolist() for step in run(make("Trial", budget=1000))[1]]
    assert all(everyone[subject] == context for subject, context in seen.items())


def test_the_subject_reaches_the_agent_exactly():
    marker = {"marker": stats.gamma(0.1)}
    env = TrialEnv(FunctionSimulator(lambda a, x, r: 0.0, 2, marker), 300, scoring=False)
    observation, _ = env.reset(seed=0)
    for _ in range(300):
        copies = observation, observation.copy(), pickle.loads(pickle.dumps(observation))
        subjects, rebuilt = [*map(env.task.subject, copies)], env.task.subject(observation * 1)
        assert type(observation * 1) is np.ndarray
        observation, *_, info = env.step(0)
        exact = info["outcomes"].contexts[0]
        assert np.array_equal(subjects, [exact] * 3)
        assert 0 < rebuilt[0] == pytest.approx(exact[0], abs=1e-6)
    observation[0] = 0
    assert env.task.subject(observation)[0] == pytest.approx(0.1, rel=0.05)
