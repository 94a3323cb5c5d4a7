"""Thousands of arms are sampled in bulk, with the outcomes that one by one would give."""

import tracemalloc

import numpy as np
import pytest

from allocgym.envs import Batch, SelectionEnv
from allocgym.envs.sampling.crowd import Crowd
from allocgym.envs.sampling.replications import Replications
from allocgym.simmodels import FlowLine, FunctionSimulator, NormalArms, SimulatorError
from toolkit import rng

ARMS = 1100


def awkward(arm, context, n, rng):
    """It leaves half a number in its generator, and spawns others."""
    return arm + rng.integers(9, size=n, dtype=np.int32) + rng.spawn(1)[0].random(n)


SIMULATORS = {
    "cheap": NormalArms(np.arange(ARMS), minimize=True),
    "together": FlowLine(15, warm_up=5, jobs=3),
    "single": FunctionSimulator(lambda arm, x, r: r.normal(size=arm % 3 + 1)[-1], ARMS),
    "awkward": FunctionSimulator(awkward, ARMS, vectorized=True),
}


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("name", SIMULATORS)
def test_it_gives_the_plain_outcomes(name, paired):
    simulator, plan = SIMULATORS[name], rng()
    task = SelectionEnv(simulator, None, paired=paired, scoring=False).task
    crowd, plain = (kind(simulator, task, b"key") for kind in (Crowd, Replications))
    for _ in range(30):
        batch = Batch(plan.integers(60, size=6) * 18, None, [1, *plan.integers(4, size=5)])
        expected = np.concatenate([plain.take(*row) for row in batch.rows])
        assert crowd.take_batch(batch).tolist() == expected.tolist()
        single = int(plan.integers(10)) * 18, task.contexts[0], 1
        assert crowd.take(*single) == plain.take(*single)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_batch_that_fails_has_not_happened(vectorized):
    broken = {7}

    def function(arm, context, *rest):
        return rest[-1].normal(np.nan if arm in broken else 0, 1, *rest[:-1])

    simulator = FunctionSimulator(function, ARMS, vectorized=vectorized)
    env, fresh = (SelectionEnv(simulator, None, scoring=False) for _ in range(2))
    batch = Batch([3, 5, 3, 7], None, 2)
    env.reset(seed=0), fresh.reset(seed=0)
    with pytest.raises(SimulatorError, match="NaN for arm '7'"):
        env.step(batch)
    broken.clear()
    assert env.step(batch)[-1]["outcomes"] == fresh.step(batch)[-1]["outcomes"]


def test_a_step_takes_far_less_than_a_kilobyte_an_arm():
    env = SelectionEnv(FlowLine(40, warm_up=5, jobs=3), None, paired=True, scoring=False)
    env.reset(seed=0)
    env.step(Batch([0, 1]))
    tracemalloc.start()
    env.reset(seed=0)
    outcomes = env.step(Batch(np.arange(len(env.task.arms))))[-1]["outcomes"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * len(outcomes)


def test_a_simulators_own_use_of_the_name_factors_is_let_be():
    simulator = NormalArms([0, 1])
    for own in ([1.5, 2], {"cost": 3}, {"dose": [1, 2, 3]}):
        simulator.factors = own
        assert SelectionEnv(simulator, 5).task.factors is None
    simulator.factors = {"dose": [20, 10]}
    assert list(SelectionEnv(simulator, 5).task.factors["dose"]) == [20, 10]
