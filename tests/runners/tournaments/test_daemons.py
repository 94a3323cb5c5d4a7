"""Inside a worker of a `multiprocessing.Pool`, which may have no children."""

import multiprocessing
import os
import pickle
import sys
import time
import warnings

import cloudpickle
import pandas as pd
import pytest

from allocgym import certify
from allocgym.envs import Batch, SelectionEnv
from allocgym.policies import EqualAllocation, FixedRule
from allocgym.runners import FaultWarning
from allocgym.runners.execution.pickling import dumps
from allocgym.simmodels import FunctionSimulator
from toolkit import make, misbehaving, timeless, tournament


class ByValue:
    """A pool sends a function by name, and its worker cannot import this module."""

    def __init__(self, function):
        self.function = function

    def __reduce__(self):
        return pickle.loads, (dumps(self.function),)


@pytest.fixture(scope="module")
def in_pool():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield lambda function, *given: pool.apply_async(ByValue(function), given).get(60)


def everything(workers):
    here = os.getpid()

    def outcome(arm, context, rng):
        assert os.getpid() == here
        return rng.normal(arm)

    with warnings.catch_warnings(action="error"):
        simulator = FunctionSimulator(outcome, 2)
        env = SelectionEnv(simulator, 20, truth_samples=20, workers=workers)
        table = timeless(tournament({"e": env}, {"a": EqualAllocation()}, 2, workers=workers))
        env.reset(seed=0)
        values = env.step(Batch([0, 1], None, 5))[4]["outcomes"].values.tolist()
        return table, values, str(certify(FixedRule(env.task, 1), simulator, 200, workers=workers))


def with_a_time_limit():
    agents = {"a": misbehaving(lambda: time.sleep(60), 1)}
    with pytest.warns(FaultWarning):
        results = tournament({"e": make("Slippage", budget=20)}, agents, 2, time_limit=1)
    failures = results.failures()[["replication", "kind"]].to_numpy().tolist()
    return failures, multiprocessing.current_process().daemon


@pytest.mark.slow
def test_all_runs_in_that_process_with_the_same_results(in_pool):
    (table, *rest), (expected, *others) = in_pool(everything, 2), everything(1)
    pd.testing.assert_frame_equal(table, expected)
    assert rest == others


@pytest.mark.slow
def test_a_time_limit_still_holds(in_pool):
    assert in_pool(with_a_time_limit) == ([[1, "time limit"]], True)
