"""What holds for every registered id."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats

from allocgym.envs import Batch, EpisodeOver, Outcomes
from toolkit import IDS, case, rng

BUDGET = 40
VARIANTS = [(identifier, {}) for identifier in IDS] + [
    ("allocgym/Trial-v0", {"delay": 7, "reward": "dense"}),
    ("allocgym/Trial-v0", {"delay": stats.expon(scale=9), "continuous": True}),
    ("allocgym/Cancer-v0", {"engine": "compiled", "paired": True, "reward": "dense"}),
    ("allocgym/Slippage-v0", {"shuffle": True}),
    ("allocgym/RestlessBandit-v0", {"ar": [0.5, 0.2], "ma": [0.4]}),
]
# Every new environment of these estimates its truth by simulation.
COSTLY = ("allocgym/Cancer-v0", "allocgym/Queue-v0", "allocgym/QueueMetamodel-v0")


@pytest.fixture(
    params=[case(variant, slow=variant[0] in COSTLY) for variant in VARIANTS],
    ids=lambda variant: " ".join([variant[0][9:], *variant[1]]),
)
def build(request):
    identifier, settings = request.param
    return lambda **more: gymnasium.make(identifier, **{"budget": BUDGET} | settings | more)


def actions_for(env, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(BUDGET)]


def steps_of(env, actions, seed=None):
    start = [] if seed is None else [env.reset(seed=seed)]
    return start + [env.step(action) for action in actions]


def same(first, second):
    return data_equivalence(first, second, exact=True)


def delivered(steps):
    return [outcome for step in steps for outcome in step[-1]["outcomes"]]


def test_gymnasiums_checker_has_nothing_to_say(build):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(build().unwrapped)


@pytest.mark.parametrize("identifier", IDS)
def test_the_default_budget_is_finite(identifier):
    assert gymnasium.make(identifier).unwrapped.task.budget > 0


def test_a_whole_episode_keeps_the_contract(build):
    env = build()
    _, *steps = steps_of(env, actions_for(env), seed=0)
    assert all(step[0] in env.observation_space and np.isfinite(step[1]) for step in steps)
    assert [step[2:4] for step in steps] == [(False, False)] * (BUDGET - 1) + [(True, False)]
    assert sorted(outcome.id for outcome in delivered(steps)) == list(range(BUDGET))
    assert [step[0][-1] for step in steps] == pytest.approx(1 - np.arange(1, BUDGET + 1) / BUDGET)
    with pytest.raises(EpisodeOver, match=f"after the end.*budget of {BUDGET}.*reset"):
        env.step(env.action_space.sample())


def test_a_seed_fixes_the_whole_episode(build):
    env, actions = build(), actions_for(build())
    first = steps_of(env, actions, seed=3)
    other = steps_of(env, actions, seed=4)
    assert same(first, steps_of(env, actions, seed=3))
    assert same(first, steps_of(build(), actions, seed=3))
    noise = env.unwrapped.task.noise_sd
    assert same(first, other) == (noise is not None and not noise.any())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(build, clone):
    env, actions = build(), actions_for(build())
    steps_of(env, actions[:17], seed=0)
    twin = clone(env)
    assert same(steps_of(env, actions[17:]), steps_of(twin, actions[17:]))
    assert same(env.reset(), twin.reset())


@pytest.mark.parametrize(
    "vector", [gymnasium.vector.SyncVectorEnv, case(gymnasium.vector.AsyncVectorEnv, slow=True)]
)
def test_vector_environments_match_single_ones(build, vector):
    plans = [actions_for(build(), seed) for seed in (0, 1)]
    alone = [steps_of(build(), plan, seed)[1:] for seed, plan in zip((5, 6), plans, strict=True)]
    envs = vector([build, build])
    try:
        envs.reset(seed=5)
        for actions, expected in zip(
            np.swapaxes(plans, 0, 1), zip(*alone, strict=True), strict=True
        ):
            observations, rewards, ended, _, info = envs.step(actions)
            for place, step in enumerate(expected):
                np.testing.assert_array_equal(observations[place], step[0])
                assert (rewards[place], ended[place]) == step[1:3]
                assert info["outcomes"][place] == step[4]["outcomes"]
        assert not envs.step(actions)[2].any()  # The next episode has begun.
    finally:
        envs.close()


def test_a_batch_equals_its_single_steps(build):
    env, task = build(), build().unwrapped.task
    if task.kind in ("trial", "restless"):
        env.reset(seed=0)
        with pytest.raises(ValueError, match="arm must be an integer"):
            env.step(Batch(0))
        return
    arms, places = rng().integers([[len(task.arms)], [len(task.contexts)]], size=(2, 5))
    counts = [13, 1, 20, 2, 4]
    batch = Batch(arms, task.contexts[places], counts)
    singles = [
        task.action(arm, place) if task.kind == "selection" else Batch(arm, task.contexts[place])
        for arm, place in zip(arms.repeat(counts), places.repeat(counts), strict=True)
    ]
    _, *steps = steps_of(env, singles, seed=2)
    observation, reward, ended, _, info = steps_of(build(), [batch], seed=2)[1]
    assert info["outcomes"] == Outcomes(*zip(*delivered(steps), strict=True))
    np.testing.assert_allclose(observation, steps[-1][0], rtol=1e-6, atol=1e-7)
    assert reward == pytest.approx(sum(step[1] for step in steps))
    assert ended


def test_different_agents_get_common_random_numbers(build):
    def draws(actions):
        found = {}
        for outcome in sorted(delivered(steps_of(build(), actions, seed=1)), key=lambda o: o.id):
            when = outcome.id if restless else None
            found.setdefault((outcome.arm, tuple(outcome.context), when), []).append(outcome.value)
        return found

    restless = build().unwrapped.task.kind == "restless"
    few = actions_for(build())[:4]
    first, second = (draws([few[i] for i in rng(s).integers(4, size=BUDGET)]) for s in (0, 1))
    shared = first.keys() & second.keys()
    assert shared
    for cell in shared:
        both = min(len(first[cell]), len(second[cell]))
        assert first[cell][:both] == second[cell][:both]


def test_a_bad_action_is_refused_and_costs_nothing(build):
    env, actions = build(), actions_for(build())
    expected = steps_of(env, actions, seed=0)[1:]
    env.reset(seed=0)
    for bad in (
        actions[0] + 10_000,
        actions[0] - 10_000,
        None,
        "a",
        np.full(7, 0),
        np.nan * actions[0],
    ):
        with pytest.raises(ValueError, match=r"arm|context|action"):
            env.step(bad)
    assert same(steps_of(env, actions), expected)


def test_bad_settings_are_refused(build):
    for budget in (-5, 0, 2.5):
        with pytest.raises(ValueError, match=f"budget must be a whole number.*got {budget}"):
            build(budget=budget)
    with pytest.raises(ValueError, match="unknown setting 'budjet': did you mean 'budget'"):
        build(budjet=5)
    with pytest.raises(EpisodeOver, match=r"reset\(\) first"):
        build().unwrapped.step(0)


def test_the_task_is_frozen_and_holds_no_simulator(build):
    task = build().unwrapped.task
    with pytest.raises(AttributeError):
        task.budget = 1
    with pytest.raises(ValueError, match="read-only"):
        task.contexts[...] = 0
    assert not [value for value in vars(task).values() if hasattr(value, "instance")]
