"""The environments under Gymnasium's wrappers, and in the hands of RL libraries."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from allocgym.envs import NumericInfo, SelectionEnv, Training, make_sb3_vec
from allocgym.policies import OCBA
from allocgym.runners import run_episode
from allocgym.simmodels import NormalArms
from toolkit import TRAINING, make

ONE, MINUS_ONE = np.float32(1), np.float32(-1)


def test_a_rescaled_action_may_round_past_its_bounds():
    env = wrappers.RescaleAction(make("Bump"), np.float32(0.1), np.float32(0.7))
    bare = make("Bump")
    for edge, meant in ((env.action_space.low, -1), (env.action_space.high, 1)):
        env.reset(seed=0), bare.reset(seed=0)
        found, expected = env.step(edge)[-1]["outcomes"], bare.step([meant])[-1]["outcomes"]
        assert found.contexts == pytest.approx(expected.contexts, abs=1e-6)
    with pytest.raises(ValueError, match="at most 1"):
        bare.step([1.01])


def test_rescaling_keeps_an_ids_observation_and_refuses_an_unbounded_one():
    env, bare = wrappers.RescaleObservation(make("Slippage"), MINUS_ONE, ONE), make("Slippage")
    env.reset(seed=0), bare.reset(seed=0)
    assert env.step(0)[0] == pytest.approx(bare.step(0)[0] / 100)
    with pytest.raises((ValueError, AssertionError)):
        wrappers.RescaleObservation(SelectionEnv(NormalArms([0, 1]), 5), MINUS_ONE, ONE)


def test_an_unknown_setting_draws_the_words_that_torchrl_looks_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        make("Slippage", frameskip=1)


def test_numeric_info_hides_the_outcomes_from_all_but_agents():
    env = NumericInfo(make("Slippage"))
    env.reset(seed=0)
    info = env.step(1)[-1]
    assert (dict(info), info["outcomes"].arms.tolist()) == ({}, [1])
    found, expected = (run_episode(each, OCBA(), 0) for each in (env, env.unwrapped))
    assert found.allocation.tolist() == expected.allocation.tolist()


@pytest.mark.slow
def test_torch_wrappers_pass_the_outcomes_through():
    pytest.importorskip("torch"), pytest.importorskip("array_api_compat")
    env = wrappers.NumpyToTorch(make("Slippage"))
    env.reset(seed=0)
    assert env.step(2)[-1]["outcomes"].arms.tolist() == [2]
    envs = wrappers.vector.NumpyToTorch(
        gymnasium.make_vec("allocgym/Slippage-v0", 2, wrappers=[NumericInfo])
    )
    assert envs.reset(seed=0)[0].shape == (2, 16)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Slippage", "Trial", "RestlessBandit", "Bump", "FlowLine"])
def test_a_picture_follows_the_episode(name):
    env = make(name, render_mode="rgb_array")
    env.reset(seed=0)
    env.action_space.seed(0)
    before = env.render()
    for _ in range(9):
        env.step(env.action_space.sample())
    assert (before.shape, before.dtype) == ((400, 640, 3), np.uint8)
    dots = [
        (frame == (213, 94, 0)).all(axis=2) | (frame == (0, 114, 178)).all(axis=2)
        for frame in (before, env.render())
    ]
    assert (dots[0].any(), dots[1].any()) == (False, True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*unconventional shape")
@pytest.mark.parametrize("name", TRAINING)
def test_stable_baselines_trains_on_each_training_id(name):
    sb3 = pytest.importorskip("stable_baselines3")
    envs = make_sb3_vec(f"allocgym/{name}-v0", 4, arms=3, budget=5)
    envs.seed(0)
    first = envs.reset()
    assert np.stack(envs.env_method("action_masks")).all()
    for _ in range(5):
        rows, _, ended, infos = envs.step(np.zeros(4, int))
    assert ended.all()
    np.testing.assert_array_equal(rows, first)
    assert infos[3]["terminal_observation"][0, 5] == 0
    assert sb3.DQN("MlpPolicy", envs, buffer_size=200, seed=0).learn(160).num_timesteps == 160


def test_any_selection_problem_gets_a_discrete_action():
    assert Training(make("Inventory")).action_space.n == make("Inventory").action_space.nvec.prod()
    with pytest.raises(ValueError, match="needs a SelectionEnv"):
        Training(make("Bump"))
