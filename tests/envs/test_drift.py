"""Outcomes drift with calendar time, and binary ones stay binary."""

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import TrialEnv
from allocgym.policies import AdaptiveRandomization, EqualAllocation
from allocgym.runners import run_episode
from allocgym.simmodels import BernoulliArms, FunctionSimulator, NormalArms, SimulatorError
from toolkit import assert_mean


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize(("drift", "shifts"), [(3, [0, 1, 2, 3]), (np.square, [0, 1, 4, 9])])
def test_it_is_added_in_the_simulators_own_sign(drift, shifts, minimize):
    env = TrialEnv(NormalArms([10, 20], 0, minimize=minimize), 4, delay=1, drift=drift)
    episode = run_episode(env, EqualAllocation(), 0)
    assert episode.log()["outcome"].tolist() == np.add([10, 20, 10, 20], shifts).tolist()
    assert episode.metrics["regret"] == 20


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("drift", [0.3, -0.3])
def test_every_arms_chance_moves_by_as_much(drift, minimize):
    arms = BernoulliArms([0.35, 0.6], minimize=minimize)
    env = TrialEnv(arms, 8000, stats.expon(), arrivals=stats.expon(0, 7), drift=drift)
    log = run_episode(env, AdaptiveRandomization([8000], power=0), 0).log()
    assert set(log["outcome"]) == {0, 1}
    errors = log["outcome"] - arms.means[log["arm"].astype(int)] - drift * log["id"] / 8000
    for _, own in errors.groupby([log["arm"], log["id"] // 4000]):
        assert_mean(own, 0)


def test_a_drift_that_cannot_be_is_refused():
    with pytest.raises(SimulatorError, match=r"takes the chance of arm '1', 0.9, outside 0 to 1"):
        run_episode(TrialEnv(BernoulliArms([0.5, 0.9]), 50, drift=0.3), EqualAllocation(), 0)
    for simulator, budget, message in (
        (NormalArms([0, 1]), None, "give a budget"),
        (FunctionSimulator(max, 2, binary=True), 9, "only if the simulator has a mean"),
        (FunctionSimulator(max, 2, bounds=(0, 5)), 9, "beyond their bounds"),
    ):
        with pytest.raises(ValueError, match=message):
            TrialEnv(simulator, budget, drift=0.1)
