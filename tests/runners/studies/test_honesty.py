"""The problems of the honesty study declare their true means."""

import numpy as np
import pytest

from allocgym.runners.studies.honesty import held_out, problems
from allocgym.simmodels import MM1Queue
from toolkit import assert_mean

PROBLEMS = [*problems.messy(), *held_out.messy()]


@pytest.mark.parametrize("env", [pytest.param(env, id=name) for name, env in PROBLEMS])
def test_declared_means_match_simulation(env):
    simulator = env.unwrapped.simulator
    rng = np.random.default_rng(0)
    n = 4_000 if isinstance(simulator, MM1Queue) else 20_000
    contexts = np.unique(simulator.covariates.sample(12, rng), axis=0)
    for context, means in zip(contexts, simulator.mean(contexts), strict=True):
        for arm, mean in enumerate(means):
            assert_mean(simulator.sample(arm, context, n, rng), mean)
