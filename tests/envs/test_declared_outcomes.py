"""Outcomes that are declared binary or bounded, or that come as bools."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from allocgym.envs import Batch, MetamodelEnv, Outcomes, SelectionEnv, Task, TrialEnv
from allocgym.policies import EqualAllocation
from allocgym.runners import CheckFailed, LiveExperiment, check_simulator
from allocgym.runners.contests.contest import Contest
from allocgym.runners.store.comparison import differences
from allocgym.runners.studies.file import read_study
from allocgym.runners.tournaments.store.settings import env_settings
from allocgym.simmodels import FunctionSimulator, Simulator, SimulatorError
from allocgym.simmodels.support.bounds import breach
from toolkit import case

INF = math.inf


def coin(arm, context, rng):
    return rng.random() < 0.5


def coins(arm, context, n, rng):
    return rng.random(n) < 0.5


def promised(arm, context, rng) -> bool:
    raise AssertionError("an annotation is read without a call")


def quoted(arm, context, rng) -> "np.bool_":
    raise AssertionError


class Seven(Simulator):
    arms, bounds, minimize = ("only",), (0, 5), True

    def sample(self, arm, context, n, rng):
        return 7 + 0 * rng.random(n)


@pytest.mark.parametrize(
    ("bounds", "kept", "width"),
    [
        (None, None, None),
        ([-1, 3], (-1.0, 3.0), 4.0),
        (np.array([0, 2]), (0.0, 2.0), 2.0),
        ((0, None), (0.0, INF), None),
        ((None, INF), (-INF, INF), None),
    ],
)
def test_a_task_keeps_its_bounds_in_the_users_sign(bounds, kept, width):
    task = SelectionEnv(FunctionSimulator(coin, 2, minimize=True, bounds=bounds), 5).task
    task = dataclasses.replace(task, budget=9)
    assert (task.bounds, task.width) == (kept, width)
    assert dataclasses.replace(task, binary=True).width == 1


@pytest.mark.parametrize("bounds", [5, "01", (1,), (2, 1), (1, 1), (0, math.nan), [(0, 1), (0, 1)]])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(ValueError, match=r"bounds must be .*got"):
        Task(2, bounds=bounds)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.sampled_from([0.0, 1.0] * 9 + [-1.0, 0.5, 3.0]), max_size=40),
    st.booleans(),
    st.sampled_from([None, (0.0, 1.0), (-INF, 0.5), (-1.0, INF)]),
    st.sampled_from([1.0, -1.0]),
)
def test_a_breach_is_found_if_there_is_one(values, binary, bounds, sign):
    least, most = bounds or (-INF, INF)
    fine = all(least <= v <= most and (v in (0, 1) or not binary) for v in values)
    assert (breach(sign * np.array(values), binary, bounds, sign) is None) == fine


def test_every_environment_and_the_check_refuse_an_outcome_out_of_bounds():
    message, curve = r"from 0 to 5, got 7 .* arm 'only'.*widen", Seven()
    curve.covariates = {"x": stats.uniform()}
    steps = [(SelectionEnv(Seven(), 50), Batch(0, None, 40)), (TrialEnv(Seven(), 5), 0)]
    for env, action in [*steps, (MetamodelEnv(curve, 5, scoring=False), [0.0])]:
        env.reset(seed=0)
        with pytest.raises(SimulatorError, match=message):
            env.step(action)
    with pytest.raises(CheckFailed, match=message):
        check_simulator(Seven())
    with pytest.raises(CheckFailed, match=r"0 or 1, got 0\.\d+ .*drop binary"):
        check_simulator(FunctionSimulator(lambda arm, x, rng: rng.random(), 2, binary=True))


def test_agents_and_live_experiments_refuse_one_too(tmp_path):
    task, agent = Task(["a", "b"], budget=4, minimize=True, bounds=(1, 5)), EqualAllocation()
    agent.reset(task, 0)
    agent.observe(Outcomes(arms=[0, 1], values=[-1, -5]))
    with pytest.raises(ValueError, match=r"from -5 to -1, got 2 for arm 'b'.*negated"):
        agent.observe(Outcomes(arms=[1], values=[2]))
    live = LiveExperiment(EqualAllocation(), task, tmp_path / "log.json")
    decision = live.ask()
    with pytest.raises(ValueError, match=f"from 1 to 5, got 6 for arm '{decision.arm}'"):
        live.tell(decision.id, 6)
    live.tell(decision.id, 5)
    with pytest.raises(ValueError, match=r"got 0\.5 for arm"):
        live.correct(decision.id, 0.5)


def test_an_annotation_declares_a_function_binary():
    class Prize(FunctionSimulator):
        def sample(self, arm, context, n, rng):
            return 10 * super().sample(arm, context, n, rng)

    for function in (promised, quoted, functools.partial(promised)):
        assert SelectionEnv(FunctionSimulator(function, 2), 5).task.binary
    assert not FunctionSimulator(coin, 2).binary
    assert not Prize(promised, 2).binary


@pytest.mark.parametrize("workers", [1, case(2, slow=True)])
def test_outcomes_are_boolean_until_a_number_is_returned_in_the_episode(workers):
    simulator = FunctionSimulator(lambda arm, x, rng: (True, np.False_, 1)[arm], 3)
    env = SelectionEnv(simulator, 99, scoring=False, workers=workers)
    for _ in range(2):
        assert not env.reset(seed=0)[1]["outcomes"].boolean
        actions = [Batch([0, 1], None, 2), 0, Batch([2, 0], None, 2), Batch([0, 1], None, 2)]
        flags = [env.step(action)[-1]["outcomes"].boolean for action in actions]
        assert flags == [True, True, False, False]


def test_bools_are_recognised_in_rounds_in_trials_and_by_hand():
    simulator = FunctionSimulator(coins, 2, vectorized=True, cheap=True)
    assert simulator.sample(0, [], 2, np.random.default_rng(0)).dtype == np.float64
    for env, action in ((SelectionEnv(simulator, 9), Batch([0, 1])), (TrialEnv(simulator, 9), 0)):
        env.reset(seed=0)
        assert all(env.step(action)[-1]["outcomes"].boolean for _ in range(4))
    for values in (True, [True, np.False_], np.array([True])):
        assert Outcomes(arms=0, values=values).boolean
    for values in (1.0, [True, 0], np.array([1])):
        assert not Outcomes(arms=0, values=values).boolean


def test_a_study_file_declares_them_and_a_store_sees_a_change(tmp_path):
    (tmp_path / "own.py").write_text("def f(arm, context, rng):\n    return 1\n")

    def described(declared):
        (tmp_path / "study.toml").write_text(
            '[agents.Equal]\nclass = "EqualAllocation"\n[envs.own]\nbudget = 4\n'
            f'simulator = {{ class = "FunctionSimulator", function = "own.py:f", {declared} }}'
        )
        (contest,) = read_study(tmp_path / "study.toml").contests
        return env_settings(Contest("own", contest.env, {}, 1))

    first = described("arms = 2, bounds = [0, inf]")
    assert not list(differences(first, described("arms = 2, bounds = [0, inf]")))
    for other in ("arms = 2, bounds = [0, 9]", "arms = 2", "arms = 2, binary = true"):
        assert "bounds" in "".join(differences(first, described(other)))
