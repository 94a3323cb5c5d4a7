from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

from allocgym.envs import Batch, MetamodelEnv
from allocgym.simmodels import LinearOutcomes, NormalArms
from toolkit import make


def rewards(env, arms):
    env.reset(seed=0)
    return np.array([env.step(arm)[1] for arm in arms])


def test_arms_move_whether_played_or_not_and_regret_is_dynamic():
    env = make("RestlessBandit", budget=50).unwrapped
    paths = np.array([rewards(env, [arm] * 50) for arm in range(5)])
    played = np.arange(50) % 5
    collected = rewards(env, played)
    np.testing.assert_array_equal(collected, paths[played, np.arange(50)])
    expected = {"reward": collected.sum(), "regret": (paths.max(axis=0) - collected).sum()}
    assert env.score().metrics == pytest.approx(expected)


def test_the_bandits_observation_shows_last_outcomes_and_their_age():
    env = make("RestlessBandit", means=[0, 0, 0], outcome_scale=(0, 1))
    first, _ = rewards(env, [0, 1])
    observation, last, *_ = env.step(1)
    np.testing.assert_allclose(observation[9:15], [first, last, 0, 1 / 3, 1, 0], rtol=1e-6)


def test_unknown_dynamics_are_not_in_the_task():
    assert make("RestlessBandit", known_dynamics=False).unwrapped.task.dynamics is None


def test_a_metamodels_action_runs_through_the_quantiles():
    env = MetamodelEnv(
        LinearOutcomes([[0, 1, 1]], {"a": stats.uniform(2, 4), "b": stats.norm()}), 9
    )
    env.reset(seed=0)
    contexts = [env.step(action)[4]["outcomes"].contexts[0] for action in ([-1, 0], [0.5, 1])]
    np.testing.assert_allclose(contexts, [[2, 0], [5, stats.norm.ppf(0.995)]])


def test_imse_is_the_integral_of_the_squared_error():
    def bump(x):
        return np.sin(3 * x) * np.exp(-250 * (x - 0.25) ** 2)

    env = make("Bump", budget=1).unwrapped
    flat = SimpleNamespace(predict=lambda contexts: np.full(len(contexts), bump(0.3)))
    expected, _ = integrate.quad(lambda x: (bump(x) - bump(0.3)) ** 2, 0, 1, points=[0.25])
    env.reset(seed=0)
    assert env.step(Batch(0, [0.3]))[1] == pytest.approx(-expected)
    assert env.score(flat).metrics == pytest.approx({"imse": expected})


def test_a_metamodel_of_a_cost_predicts_in_the_users_sign():
    env = make("QueueMetamodel").unwrapped
    exact = SimpleNamespace(predict=lambda x: x / (1.02 - x))
    assert env.score(exact).metrics["imse"] == pytest.approx(0)


def test_a_metamodel_needs_one_arm_and_a_covariate():
    with pytest.raises(ValueError, match=r"2 arm\(s\) and 0 covariate"):
        MetamodelEnv(NormalArms([0, 1]), 5)
