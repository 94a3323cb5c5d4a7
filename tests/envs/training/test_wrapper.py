"""The training ids one episode at a time, and `Training` around other environments."""

import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from allocgym import policies
from allocgym.envs import Batch, EpisodeOver, SelectionEnv, Training, TrialEnv
from allocgym.runners import run_episode
from allocgym.simmodels import NormalArms, families
from toolkit import TRAINING, assert_mean, make, rng, tournament


def play(env, actions, seed=0):
    env.reset(seed=seed)
    return [env.step(action) for action in actions]


@pytest.mark.parametrize("name", TRAINING)
def test_gymnasiums_checker_passes(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")
        check_env(make(name, arms=3, budget=12, masks=True), skip_render_check=True)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 3), min_size=8, max_size=20), st.integers(0, 1000))
def test_the_rows_are_what_the_docs_say(actions, seed):
    steps = play(Training(SelectionEnv(NormalArms([0, 1, 2, 3], 2), 25)), actions, seed)
    values, actions = np.array([s[-1]["outcomes"].values[0] for s in steps]), np.array(actions)
    own = [values[actions == arm] for arm in range(4)]
    counts = np.array([len(x) for x in own])
    means = np.array([x.mean() if len(x) else -np.inf for x in own])
    pooled = np.sqrt(sum(len(x) * x.var() for x in own if len(x)) / (counts - 1).clip(0).sum())
    for arm, row in enumerate(steps[-1][0]):
        rival = np.delete(means, arm).max()
        lead = (means[arm] - rival) / pooled if counts[arm] and rival > -np.inf else 0
        noise = own[arm].std(ddof=1) / pooled if counts[arm] > 1 else 1
        allowed, doubt = counts.all() or not counts[arm], 1 / (1 + counts[arm] * lead**2)
        expected = [(1 + counts[arm]) ** -0.5, np.clip(lead, -5, 5), doubt, noise, float(allowed)]
        assert row == pytest.approx([*expected, 1 - len(actions) / 25], abs=1e-6)


def test_the_origin_and_units_of_outcomes_do_not_show():
    actions, means = rng().integers(3, size=30), np.array([0, 1, 2])
    plain, moved = (
        [step[0] for step in play(Training(SelectionEnv(NormalArms(m, sd), 30)), actions)]
        for m, sd in ((means, 1), (1e9 + 1e4 * means, 1e4))
    )
    np.testing.assert_allclose(plain, moved, atol=1e-5)


@pytest.mark.parametrize("reward", ["dense", "terminal"])
@pytest.mark.parametrize("name", ["Cancer", "Trial"])
def test_the_reward_is_the_wrapped_environments_own(name, reward):
    options = {"delay": 4, "dropout": 0.2} if name == "Trial" else {"engine": "compiled"}
    inner = make(name, budget=40, reward=reward, **options)
    env = Training(make(name, budget=40, **options), reward=reward)
    rows, arms = rng().integers(env.action_space.n, size=40), len(inner.unwrapped.task.arms)
    actions = rows if name == "Trial" else [(row % arms, row // arms) for row in rows]
    expected = [step[1] for step in play(inner, actions)]
    assert [step[1] for step in play(env, rows)] == pytest.approx(expected)
    assert sum(expected) < 0


def test_the_shaped_reward_is_an_advance_that_the_last_step_takes_back():
    actions = rng().integers(3, size=12)
    shaped, terminal = (
        play(make("TrainSelection", arms=3, budget=12, reward=reward), actions)
        for reward in ("shaped", "terminal")
    )
    rows = np.array([step[0][action] for step, action in zip(shaped, actions[1:-1], strict=False)])
    assert [step[1] for step in shaped[1:-1]] == pytest.approx(0.01 * rows[:, 0] * rows[:, 2])
    assert sum(step[1] for step in shaped) == pytest.approx(terminal[-1][1])


def test_a_batch_equals_its_single_steps():
    env = make("TrainSelection", arms=3, reward="dense")
    singly, (at_once,) = play(env, [0, 0, 2, 2]), play(env, [Batch([0, 2], None, 2)])
    np.testing.assert_allclose(at_once[0], singly[-1][0])
    assert at_once[1] == pytest.approx(sum(step[1] for step in singly))


def test_a_policy_pays_for_its_samples_stops_and_chooses():
    env = Training(TrialEnv(NormalArms([0, 1, 3], 0), 20, delay=5), price=0.25, choose=True)
    steps = play(env, [0, 1, 2, 3])
    assert not steps[-1][2]
    assert steps[-1][0][:, 5].tolist() == [0] * 3
    assert env.action_masks().tolist() == [True, True, True, False]
    steps.append(env.step(1))
    assert steps[-1][2]
    assert sum(step[1] for step in steps) == pytest.approx(-2 - 0.75)
    with pytest.raises(EpisodeOver):
        env.step(0)
    # A second stop leaves the choice to the sample means, with the pending outcomes.
    assert sum(step[1] for step in play(env, [0, 1, 2, 3, 3])) == pytest.approx(-0.75)


@pytest.mark.parametrize("price", [None, 0.1])
def test_a_tournament_scores_the_policys_own_choice(price):
    def policy(rows):  # It samples row 0, or stops, and then chooses arm 2 and arm 1.
        if rows[0, 5] > 0:
            return 6 if price and rows[0, 0] < 1 else 0
        return 2 if rows[0, 4] else 4

    env = make("TrainContextual", arms=3, groups=2, budget=5, choose=True, price=price)
    episode = run_episode(env, policies.PolicyAgent(policy), 0)
    assert episode.rule.select(["group 1", "group 2"]).tolist() == [2, 1]
    assert episode.samples == (1 if price else 5)


@pytest.mark.parametrize(
    ("name", "agent"),
    [
        ("TrainSelection", policies.OCBA(n0=2)),
        ("TrainContextual", policies.COCBA()),
        ("TrainContextual", policies.EqualAllocation()),
        ("TrainTrial", policies.ThompsonSampling()),
        ("TrainRestless", policies.UCB()),
    ],
)
def test_a_classical_agent_runs_as_on_the_bare_environment(name, agent):
    env = make(name, arms=3)
    wrapped, bare = (run_episode(each, agent, 3) for each in (env, env.unwrapped))
    assert wrapped.allocation.tolist() == bare.allocation.tolist()
    assert wrapped.score.metrics == bare.score.metrics


def test_a_training_id_is_stored_and_resumed(tmp_path):
    def run(**settings):
        envs = {name: make(name, arms=3, **settings) for name in TRAINING}
        return tournament(envs, {"ucb": policies.UCB()}, 2, store=tmp_path / "store.sqlite")

    assert run().table().equals(run().table())
    with pytest.raises(ValueError, match="budget"):
        run(budget=7)


@pytest.mark.parametrize("family", [families.broad, families.restless])
def test_no_arm_is_special(family):
    means = family(rng(), (4000, 2, 5))["means"]
    assert_mean(means[:, 0].argmax(axis=1)[:, None] == np.arange(5), 0.2)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("TrainSelection", {"family": lambda rng, shape: [0, 1]}, "dict with 'means'"),
        ("TrainSelection", {"family": lambda rng, shape: {"means": [0, 1]}}, r"\(1, 1, 10\)"),
        ("TrainSelection", {"family": lambda rng, shape: {"means": 2, "binary": True}}, "most 1"),
        ("TrainSelection", {"family": lambda rng, shape: {"means": 0, "ar": 0.5}}, "'ar'"),
        ("TrainSelection", {"price": -1}, "price must be at least 0"),
        ("TrainSelection", {"budget": None}, "set a budget"),
        ("TrainSelection", {"chose": True}, "did you mean 'choose'"),
        ("TrainRestless", {"price": 1}, "leave out"),
    ],
)
def test_bad_settings_are_refused(name, settings, message):
    with pytest.raises(ValueError, match=message):
        make(name, **settings)
