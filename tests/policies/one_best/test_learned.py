"""The trained policy. Its invariances are tested with every other agent's."""

import subprocess
import sys

import pytest

from allocgym.envs import SelectionEnv
from allocgym.policies import EqualAllocation, Learned
from allocgym.runners import run_episode
from allocgym.simmodels import NormalArms
from toolkit import assert_positive, make


@pytest.mark.slow
def test_it_beats_equal_allocation_on_fresh_problems():
    env = make("TrainSelection", arms=20, budget=80).unwrapped

    def loss(agent, seed):
        return run_episode(env, agent, seed).metrics["opportunity_cost"]

    assert_positive([loss(EqualAllocation(), seed) - loss(Learned(), seed) for seed in range(200)])


@pytest.mark.parametrize(("arms", "budget"), [(1, 3), (2, 1), (2, 9), (300, 30), (300, 700)])
def test_it_serves_any_arms_and_budget(arms, budget):
    episode = run_episode(SelectionEnv(NormalArms(range(arms), 0), budget), Learned(), 0)
    assert episode.samples == budget
    assert episode.rule.arm == episode.allocation[0].nonzero()[0].max()


@pytest.mark.slow
def test_it_needs_no_torch():
    program = (
        "import sys, allocgym; from allocgym.policies import Learned; sys.modules['torch'] = None;"
        "print(allocgym.select(lambda x, rng: -abs(x), [4, 0, 2], budget=9, agent=Learned()).best)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["0"]
