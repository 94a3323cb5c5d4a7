import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from allocgym.envs import Batch, Outcomes, SelectionEnv
from allocgym.policies import FixedRule
from allocgym.simmodels import FunctionSimulator, LinearOutcomes, NormalArms, SimulatorError
from toolkit import ERRORS, assert_mean, make

UNIT = {"x": stats.uniform(0, 1)}


def values(env, *actions, seed=0):
    env.reset(seed=seed)
    return np.concatenate([env.step(action)[4]["outcomes"].values for action in actions])


def greedy_draws(arm, context, rng):
    """Takes one number that matters, and then a number of others that depends on the arm."""
    return rng.normal(size=1 + 7 * arm)[0] + arm


SIMULATORS = {
    "built in": NormalArms([0, 1]),
    "function": FunctionSimulator(greedy_draws, 2),
    "spawning": FunctionSimulator(lambda arm, x, rng: rng.spawn(2 + arm)[1].normal() + arm, 2),
    "vectorized": FunctionSimulator(
        lambda arm, x, n, rng: rng.normal(size=(n, 1 + arm))[:, 0] + arm, 2, vectorized=True
    ),
}


@pytest.mark.parametrize("simulator", SIMULATORS.values(), ids=SIMULATORS)
def test_paired_arms_stay_in_step(simulator):
    env = SelectionEnv(simulator, None, paired=True)
    drawn = values(env, Batch(0, None, 600), 1, Batch(1, None, 4), Batch(1, None, 595))
    np.testing.assert_allclose(drawn[600:] - drawn[:600], 1)
    assert len(set(drawn[:600])) == 600


@pytest.mark.parametrize("simulator", SIMULATORS.values(), ids=SIMULATORS)
def test_unpaired_replications_are_independent_normals(simulator):
    first, second = values(SelectionEnv(simulator, None), Batch([0, 1], None, 3000)).reshape(2, -1)
    assert_mean(first * (second - 1), 0)
    assert_mean(first[1:] * first[:-1], 0)
    assert stats.kstest(first, "norm").pvalue > 1e-4


@pytest.mark.parametrize("simulator", SIMULATORS.values(), ids=SIMULATORS)
def test_batching_does_not_change_the_outcomes(simulator):
    env = SelectionEnv(simulator, None)
    pieces = [Batch(1, None, n) for n in (1, 1, 3, 700, 1, 30, 264)]
    np.testing.assert_array_equal(values(env, *pieces), values(env, *[1] * 1000))


def test_contexts_are_independent_even_when_paired():
    env = SelectionEnv(LinearOutcomes([[0, 0]], UNIT), None, paired=True)
    first, second = values(env, Batch(0, [[0.25], [0.5]], 3000)).reshape(2, -1)
    assert_mean(first * second, 0)


@pytest.mark.parametrize("name", ["Cancer", "Inventory", "Queue"])
def test_the_engines_give_the_same_episode(name):
    actions = [np.array([turn % 2, 1]) for turn in range(60)]
    slow, fast = (values(make(name, engine=engine), *actions) for engine in ("simpy", "compiled"))
    np.testing.assert_allclose(slow, fast, rtol=1e-9)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_users_function_is_called_once_for_each_sample(vectorized):
    calls = []

    def function(arm, context, *rest):
        calls.append(rest[0] if vectorized else 1)
        return np.zeros(rest[0]) if vectorized else 0.0

    simulator = FunctionSimulator(function, 2, mean=lambda x: [[0, 0]], vectorized=vectorized)
    assert len(values(SelectionEnv(simulator, 330), *[0] * 20, Batch([0, 1], None, 300))) == 330
    assert sum(calls) == 330


def test_a_failure_in_a_batch_loses_no_sample():
    calls = []

    def flaky(arm, context, rng):
        calls.append(arm)
        return np.nan if len(calls) == 8 else rng.normal()

    env, batch = SelectionEnv(FunctionSimulator(flaky, 2), 20), Batch([0, 1], None, 5)
    env.reset(seed=0)
    with pytest.raises(SimulatorError, match="NaN for arm '1'"):
        env.step(batch)
    assert env.samples == 0
    retried = env.step(batch)[4]["outcomes"].values
    assert len(calls) == 11
    np.testing.assert_array_equal(retried, values(env, batch))


def test_a_batch_may_leave_the_candidates_but_not_the_support():
    env = make("Cancer", engine="compiled")
    assert len(values(env, Batch(1, [80, 0.1, 0, 1], 3))) == 3
    for context, name in (([54, 0.05, 0.5, 0.5], "age = 54"), ([60, 0.2, 0.5, 0.5], "risk = 0.2")):
        with pytest.raises(ValueError, match=f"{name} is outside the support"):
            env.step(Batch(0, [[61, 0.025, 0.25, 0.25], context]))
    with pytest.raises(ValueError, match="4 value"):
        env.step(Batch(0))
    with pytest.raises(ValueError, match="arm 3 is out of range: use 0 to 2"):
        env.step(Batch([0, 3], [80, 0.1, 0, 1]))
    assert env.unwrapped.samples == 3


def test_a_batch_ends_with_the_budget():
    env = SelectionEnv(NormalArms([0, 1]), 7)
    env.reset(seed=0)
    *_, ended, _, info = env.step(Batch([1, 0], None, 5))
    assert ended
    assert info["outcomes"].arms.tolist() == [1] * 5 + [0] * 2


def test_the_observation_sums_up_what_was_seen():
    env = SelectionEnv(NormalArms([5, 1e9], 2), 100)
    drawn = values(env, Batch(0, None, 9), 0, 1)
    observation = env.step(1)[0]
    np.testing.assert_allclose(observation[:2], np.log1p([10, 2]), rtol=1e-6)
    np.testing.assert_allclose(observation[2:4], [drawn[:10].mean(), 1e9], rtol=1e-6)
    assert observation[4] == pytest.approx(drawn[:10].std(ddof=1))
    assert 0 < observation[5] < 20  # Not swamped by the huge mean.


def test_a_cost_is_negated_for_agents_and_scored_as_a_cost():
    env = SelectionEnv(NormalArms([3, 1, 1.5], 0, minimize=True), 3, delta=1)
    assert values(env, 0, 1, 2).tolist() == [-3, -1, -1.5]
    scores = [env.score(FixedRule(env.task, arm)).metrics for arm in range(3)]
    assert [list(score.values()) for score in scores] == [
        [0, 0, 2, 0],
        [1, 1, 0, 1],
        [0, 1, 0.5, 0],
    ]


@pytest.mark.parametrize("shift", [0, 1e6])
def test_ties_are_correct_and_a_gap_of_delta_is_not_good(shift):
    env = SelectionEnv(NormalArms(shift + np.array([0.1 + 0.2, 0.3, 0.2])), 5, delta=0.1)
    scores = [env.score(FixedRule(env.task, arm)).metrics for arm in range(3)]
    assert [(score["pcs"], score["pgs"]) for score in scores] == [(1, 1), (1, 1), (0, 0)]


def test_scores_integrate_over_the_population():
    env = SelectionEnv(LinearOutcomes([[0.25, 0], [0, 1]], UNIT), 5, delta=0.5)
    expected = {"pcs": 0.25, "pgs": 0.75, "opportunity_cost": 0.75**2 / 2, "all_correct": 0}
    assert env.score(FixedRule(env.task, 0)).metrics == pytest.approx(expected, abs=1e-4)


def test_a_large_table_is_scored_on_all_its_rows():
    table = pd.DataFrame({"x": np.arange(5000.0)})
    env = SelectionEnv(LinearOutcomes([[0.5, 0], [0, 1]], table), 5)
    assert len(env.task.contexts) == 16
    assert env.score(FixedRule(env.task, 0)).metrics["pcs"] == pytest.approx(1 / 5000)


def test_rewards_add_up_to_minus_the_loss_of_the_sample_means():
    simulator = LinearOutcomes([[0, 0], [-1, 3]], {"x": {0: 1, 1: 3}}, sd=0)
    actions = [(1, 0), (0, 1), (1, 1)]  # Wrong by 1 at x = 0; a guess, wrong by 2, right at x = 1.
    for schedule, expected in (("terminal", [0, 0, -0.25]), ("dense", [-1, -0.75, 1.5])):
        env = SelectionEnv(simulator, 3, reward=schedule)
        env.reset(seed=0)
        assert [env.step(action)[1] for action in actions] == pytest.approx(expected)


def test_without_a_mean_the_truth_is_estimated_once(caplog):
    calls = []

    def function(arm, context, n, rng):
        calls.append(n)
        return rng.normal(arm, 2, n)

    env = SelectionEnv(FunctionSimulator(function, 2, vectorized=True), 1, truth_samples=10_000)
    for seed in range(3):
        values(env, 0, seed=seed)
        metrics = env.score(FixedRule(env.task, 0)).metrics
    assert sum(calls) == 3 + 20_000
    assert caplog.text.count("20,000 more samples") == 1
    assert metrics["truth_error"] == pytest.approx(0.02, rel=ERRORS / 200)
    assert metrics["opportunity_cost"] == pytest.approx(1, abs=ERRORS * 0.02 * 2**0.5)


def test_scoring_can_be_turned_off():
    calls = []
    env = SelectionEnv(FunctionSimulator(lambda *_: calls.append(1) or 0, 2), 2, scoring=False)
    values(env, 0, 1)
    assert (len(calls), env.score(FixedRule(env.task, 0)).metrics) == (2, {})


@pytest.mark.parametrize(("mean", "message"), [([[0, 1, 2]], "shape"), ([[0, np.nan]], "nan")])
def test_a_bad_mean_is_refused(mean, message):
    env = SelectionEnv(FunctionSimulator(greedy_draws, 2, mean=lambda x: mean), 1)
    with pytest.raises(SimulatorError, match=message):
        values(env, 0)


@pytest.mark.slow
@pytest.mark.parametrize("action", [1, Batch([0, 1], None, 2000)], ids=["single", "batch"])
def test_memory_does_not_grow_with_the_samples(action):
    env = make("Slippage", budget=None)
    env.reset(seed=0)
    tracemalloc.start()
    try:
        used = []
        for steps in (500, 5000):
            for _ in range(steps):
                env.step(action)
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 8 * 5000 / 2  # Half of what one float for each step would take.


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Batch([0, 1], None, [1, 2, 3]), "2 arms, 1 contexts, 3 replications"),
        (lambda: Batch(-1), "arms must be at least 0"),
        (lambda: Batch(0, None, 1.5), "whole numbers, got 1.5"),
        (lambda: Batch(0, None, 0), "at least one sample"),
        (lambda: Outcomes(arms=[0], values=[np.nan]), "values must be finite"),
        (lambda: Outcomes(arms=[0, 1], values=[1]), "as many values"),
        (lambda: SelectionEnv(greedy_draws, 5), "FunctionSimulator"),
        (lambda: make("Linear", contexts=[[0, 0, 2]]), "x3 = 2 is outside the support"),
        (lambda: make("Linear", contexts=[[0, 0, 0]] * 2), "more than once"),
        (lambda: make("Linear", delta=-1), "delta must be at least 0"),
        (lambda: make("Linear", reward="sparse"), "unknown reward"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


RARE = {"x": stats.uniform(), "g": {"a": 600, "b": 399, "c": 1}, "flag": stats.bernoulli(0.001)}


@pytest.mark.parametrize(
    "covariates",
    [
        RARE,
        pd.DataFrame(
            {"x": range(3000), "g": ["a", "b"] * 1499 + ["c"] * 2, "flag": [1] + [0] * 2999}
        ),
    ],
)
def test_the_default_candidates_have_every_category(covariates):
    contexts = SelectionEnv(FunctionSimulator(greedy_draws, 2, covariates), 5).task.contexts
    assert (set(contexts[:, 1]), set(contexts[:, 2])) == ({0, 1, 2}, {0, 1})


def test_an_instance_redrawn_in_place_is_scored_afresh():
    class InPlace(NormalArms):
        def instance(self, rng):
            self.means = rng.normal(size=2)
            return self

    env = SelectionEnv(InPlace([0, 1]), 5)
    for seed in range(8):
        env.reset(seed=seed)
        assert env.score(FixedRule(env.task, env.instance.means.argmax())).metrics["pcs"] == 1


def test_named_contexts_are_not_read_by_position():
    named = pd.DataFrame({"b": [9.0], "a": [1.0]})
    with pytest.raises(ValueError, match=r"covariates\.check"):
        Batch(0, named)
    with pytest.raises(ValueError, match=r"covariates\.check"):
        Outcomes(arms=0, contexts=[[0.5, "north"]], values=1)


def test_a_penalty_on_one_arm_or_in_one_context_ties_nothing_else():
    def mean(x):
        return np.where(x, 1e15, [1e15, 90, 10])

    simulator = FunctionSimulator(lambda a, x, r: 0.0, 3, {"x": [0, 1]}, mean, minimize=True)
    env = SelectionEnv(simulator, 10, delta=50)
    metrics = env.score(FixedRule(env.task, 1)).metrics
    assert [metrics[name] for name in ("pcs", "pgs", "opportunity_cost")] == [0.5, 0.5, 40]
