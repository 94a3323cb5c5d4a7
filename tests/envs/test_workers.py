"""A costly simulator's batches, drawn by several processes."""

import os

import pytest

from allocgym.envs import Batch, SelectionEnv
from allocgym.simmodels import FunctionSimulator

STEPS = [Batch([0, 1, 0], None, [5, 300, 2]), 1, Batch([1, 0], None, 9)]


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("vectorized", [False, True])
def test_workers_change_nothing_and_each_sample_is_drawn_once(vectorized, paired, tmp_path):
    def many(arm, context, n, rng):
        with open(tmp_path / "calls", "a") as log:
            log.write(f"{os.getpid()}\n" * n)
        return rng.normal(arm, 1, n) + rng.random(n)  # It depends on how it is batched.

    function = many if vectorized else lambda arm, context, rng: many(arm, context, 1, rng)[0]
    simulator = FunctionSimulator(function, 2, minimize=True, vectorized=vectorized)
    seen = []
    for workers in (1, 2):
        env = SelectionEnv(simulator, 320, paired=paired, scoring=False, workers=workers)
        env.reset(seed=0)
        seen.append([env.step(action)[4]["outcomes"] for action in STEPS])
    assert seen[0] == seen[1]
    callers = (tmp_path / "calls").read_text().split()
    assert (len(callers), callers.count(str(os.getpid()))) == (640, 321)
