import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf

from allocgym.envs import RestlessBanditEnv
from allocgym.policies import IncompatibleTask, StaticBest, TemporalExploit
from allocgym.runners import run_episode, tournament
from allocgym.simmodels import ArmaArm
from toolkit import assert_mean, column, make, rng

ARMS = [ArmaArm(1, [0.9]), ArmaArm(-2, [0.5, -0.3], [0.4, 0.2], sd=2), ArmaArm(0, ma=[1.5])]


def test_kalman_predictions_equal_conditioning_on_the_whole_history():
    env, agent, steps = RestlessBanditEnv(ARMS, 60), TemporalExploit(), 60
    agent.reset(env.task)
    env.reset(seed=0)
    played, rewards = rng().integers(3, size=steps), np.empty(steps)
    for step, arm in enumerate(played):
        _, rewards[step], *_, info = env.step(arm)
        agent.observe(info["outcomes"])
    for place, arm in enumerate(ARMS):
        gamma = arma_acovf(np.r_[1, np.negative(arm.ar)], np.r_[1, arm.ma], steps + 1, arm.sd**2)
        times = np.flatnonzero(played == place)
        weights = np.linalg.solve(gamma[np.abs(times[:, None] - times)], gamma[steps - times])
        mean = arm.mean + weights @ (rewards[times] - arm.mean)
        assert agent.belief.means[place] == pytest.approx(mean)
        assert agent.belief.variances[place] == pytest.approx(
            gamma[0] - weights @ gamma[steps - times]
        )


def test_rewards_on_the_default_bandit():
    agents = {"static": StaticBest(), "exploit": TemporalExploit()}
    results = tournament({"bandit": make("RestlessBandit")}, agents, 20)
    assert_mean(column(results, "static", "reward") / 2000, 0.40)
    assert_mean(column(results, "exploit", "reward") / 2000, 1.83)
    oracle = column(results, "exploit", "reward") + column(results, "exploit", "regret")
    assert_mean(oracle / 2000, 2.88)


@pytest.mark.parametrize("agent", [StaticBest(), TemporalExploit()])
def test_unknown_dynamics_are_refused(agent):
    with pytest.raises(IncompatibleTask, match="known_dynamics"):
        run_episode(make("RestlessBandit", known_dynamics=False), agent)
