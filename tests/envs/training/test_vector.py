"""The compiled vector environments, against the single ones."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from allocgym.envs import EpisodeOver
from toolkit import ERRORS, TRAINING, assert_positive, case, make, rng

CASES = [
    ("TrainSelection", {"reward": "dense"}),
    ("TrainSelection", {"price": 0.05, "choose": True}),
    ("TrainContextual", {"groups": 2, "choose": True}),
    ("TrainTrial", {"groups": 2, "delay": 2, "dropout": 0.2}),
    ("TrainTrial", {"groups": 2, "delay": 3, "price": 0.01, "choose": True}),
    ("TrainRestless", {}),
]


def make_vec(name, count, **settings):
    return gymnasium.make_vec(f"allocgym/{name}-v0", count, **{"arms": 3, "budget": 12} | settings)


def policy(rows, stops, world):
    """It heeds every column, and now and then stops."""
    scores = rows @ np.linspace(1, 0.3, rows.shape[-1]) + world.random(rows.shape[:-1])
    stop = stops & (world.random(rows.shape[:-2]) < 0.1)
    return np.where(stop, rows.shape[-2], scores.argmax(axis=-1))


def summary(rows, reward):
    means = rows.mean(axis=-2), (rows**2).mean(axis=-2)
    return np.concatenate([*means, np.stack([reward, reward**2, reward * 0 + 1], -1)], -1)


@pytest.mark.parametrize(
    ("name", "settings"),
    [case(name, settings, slow=name != "TrainSelection") for name, settings in CASES],
)
def test_the_vector_has_the_single_environments_law(name, settings):
    world, stops = rng(), "price" in settings
    env, alone = make(name, arms=3, budget=12, **settings), []
    for seed in range(600):
        rows, over, total = env.reset(seed=seed)[0], False, 0
        while not over:
            rows, reward, over, *_ = env.step(int(policy(rows, stops, world)))
            total += summary(rows, np.array(reward))
        alone.append(total)
    envs, running, together = make_vec(name, 6000, **settings), np.ones(6000, bool), 0
    rows, _ = envs.reset(seed=0)
    while running.any():
        rows, rewards, over, *_ = envs.step(policy(rows, stops, world))
        together += running[:, None] * summary(rows, rewards)
        running &= ~over
    error = together.std(axis=0) * np.sqrt(1 / 600 + 1 / 6000)
    assert (abs(together.mean(axis=0) - np.mean(alone, axis=0)) <= ERRORS * error + 1e-4).all()


@pytest.mark.parametrize("settings", [{}, {"price": 0.5, "choose": True}])
@pytest.mark.parametrize("name", TRAINING[:3])
def test_without_noise_they_are_equal_step_by_step(name, settings):
    def family(rng, shape):
        return {"means": np.array([[0.1, 0.7, 0.7, 0.3], [2, 1, 0, 1]])[: shape[1]], "sd": 0}

    more = {"TrainContextual": {"groups": 2}, "TrainTrial": {"groups": 1, "delay": 3}}
    settings = settings | more.get(name, {}) | {"arms": 4, "budget": 12, "family": family}
    env, envs, world = make(name, masks=True, **settings), make_vec(name, 1, **settings), rng()
    for seed in range(20):
        np.testing.assert_array_equal(envs.reset(seed=seed)[0][0], env.reset(seed=seed)[0])
        over = False
        while not over:
            action = world.integers(env.action_space.n)
            rows, reward, over, _, info = env.step(action)
            found = envs.step([action])
            np.testing.assert_allclose(found[0][0], rows, atol=1e-6)
            assert (found[1][0], found[2][0]) == (pytest.approx(reward), over)
            assert envs.action_masks()[0].tolist() == info["action_mask"].tolist()


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_each_way_to_reset(mode):
    envs = make_vec("TrainSelection", 2, price=0.1, autoreset_mode=mode)
    first, _ = envs.reset(seed=0)
    envs.step([0, 0])
    rows, _, ended, _, info = envs.step([3, 1])
    assert ended.tolist() == [True, False]
    assert rows in envs.observation_space
    if mode is AutoresetMode.SAME_STEP:
        assert info["_final_obs"].tolist() == [True, False]
        assert info["final_obs"][0, 0, 0] < 1
    elif mode is AutoresetMode.NEXT_STEP:
        rows, rewards, ended, *_ = envs.step([3, 1])
        assert (rewards[0], ended.any()) == (0, False)
    else:
        with pytest.raises(EpisodeOver, match="episode 0"):
            envs.step([0, 0])
        other, (rows, _) = rows[1].copy(), envs.reset(options={"reset_mask": ended})
        np.testing.assert_array_equal(rows[1], other)
    np.testing.assert_array_equal(rows[0], first[0])
    assert rows[1, 1, 0] < 1
    assert not envs.step([0, 0])[2].any()


@pytest.mark.parametrize("arm", range(3))
def test_no_constant_policy_beats_equal_allocation(arm):
    def returns(action):
        envs = make_vec("TrainSelection", 2000)
        envs.reset(seed=0)
        return sum(envs.step(np.full(2000, action(step)))[1] for step in range(12))

    assert_positive(returns(lambda step: step % 3) - returns(lambda step: arm))


def test_a_seed_fixes_all_episodes():
    def rewards(seed):
        envs = make_vec("TrainRestless", 3)
        envs.reset(seed=seed)
        return [envs.step([0, 1, 2])[1].tolist() for _ in range(30)]

    assert rewards(1) == rewards(1) != rewards(2)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(ValueError, match=r"paired=True.*sync"):
        make_vec("TrainSelection", 2, paired=True)
    envs = make_vec("TrainSelection", 2)
    with pytest.raises(EpisodeOver):
        envs.step([0, 0])
    envs.reset(seed=0)
    for actions, message in (([0, 3], "action 3"), ([-1, 2], "action -1"), ([0.5, 1], "integers")):
        with pytest.raises(ValueError, match=message):
            envs.step(actions)
