import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX

from allocgym.envs import Outcomes, RestlessBanditEnv, Task
from allocgym.policies import (
    IncompatibleTask,
    StaticBest,
    TemporalExp2,
    TemporalExploit,
    TemporalLearner,
)
from allocgym.runners import run_episode
from allocgym.simmodels import ArmaArm
from toolkit import assert_mean, assert_positive, column, make, rng, tournament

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


@pytest.mark.slow
def test_rewards_on_the_default_bandit():
    agents = {"static": StaticBest(), "exploit": TemporalExploit(), "exp2": TemporalExp2()}
    results = tournament({"bandit": make("RestlessBandit")}, agents, 20)
    assert_mean(column(results, "static", "reward") / 2000, 0.40)
    assert_mean(column(results, "exploit", "reward") / 2000, 1.83)
    assert_mean(column(results, "exp2", "reward") / 2000, 1.89)
    oracle = column(results, "exploit", "reward") + column(results, "exploit", "regret")
    assert_mean(oracle / 2000, 2.88)


@pytest.mark.parametrize("agent", [StaticBest(), TemporalExploit()])
def test_unknown_dynamics_are_refused(agent):
    with pytest.raises(IncompatibleTask, match="known_dynamics"):
        run_episode(make("RestlessBandit", known_dynamics=False), agent)


def scripted(agent, arms, played, known=True):
    """The agent after these plays, and each arm's outcomes with NaN where it was not played."""
    env = RestlessBanditEnv(arms, None, known_dynamics=known)
    agent.reset(env.task)
    env.reset(seed=0)
    seen = np.full((len(arms), len(played)), np.nan)
    for step, arm in enumerate(played):
        _, seen[arm, step], *_, info = env.step(arm)
        agent.observe(info["outcomes"])
    return seen


def test_kalman_predictions_equal_statsmodels_with_missing_values():
    agent = TemporalExp2()
    seen = scripted(agent, ARMS, rng().integers(3, size=80))
    for place, arm in enumerate(ARMS):
        model = SARIMAX(
            seen[place] - arm.mean, order=(len(arm.ar), 0, len(arm.ma)), enforce_invertibility=False
        )
        parameters = [*arm.ar, *arm.ma, arm.sd**2]
        forecast = model.filter(parameters).get_forecast(2)
        ours = agent.belief.means[place], agent.belief.ahead()[0][place]
        np.testing.assert_allclose(ours, arm.mean + forecast.predicted_mean, atol=1e-7)
        assert agent.belief.variances[place] == pytest.approx(forecast.var_pred_mean[0])
        # Seeing the next outcome takes c² off the variance of the one after.
        after = model.clone(np.append(model.endog, 0)).filter(parameters).get_forecast(1)
        change = forecast.var_pred_mean[1] - after.var_pred_mean[0]
        assert agent.belief.ahead()[1][place] == pytest.approx(change, abs=1e-7)


def test_exp2_follows_algorithm_5():
    arms, explored = [ArmaArm(0.3, [0.95]), ArmaArm(0, [0.5, 0.3], [0.4]), ArmaArm(0.5, [-0.7])], 0
    env, agent = RestlessBanditEnv(arms, 300), TemporalExp2()
    agent.reset(env.task)
    env.reset(seed=0)
    scores = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    for step in range(300):
        arm, means, (following, changes) = agent.act(), agent.belief.means, agent.belief.ahead()
        gains = means - means.max()
        for other in np.flatnonzero(gains < 0):
            moved = following[other] + np.sqrt(changes[other]) * scores
            gains[other] += (
                np.maximum(moved, np.delete(following, other).max()).mean() - following.max()
            )
        assert arm == step if step < 3 else gains[arm] == pytest.approx(gains.max(), abs=1e-3)
        explored += arm != means.argmax()
        agent.observe(env.step(arm)[4]["outcomes"])
    assert explored > 10


def test_with_independent_arms_exp2_is_the_static_best():
    env = RestlessBanditEnv([ArmaArm(0), ArmaArm(0.1)], 50)
    static, exp2 = (run_episode(env, a, 0, checkpoints=[2]) for a in (StaticBest(), TemporalExp2()))
    later = [e.metrics["reward"] - e.checkpoints[2].metrics["reward"] for e in (static, exp2)]
    assert later[0] == pytest.approx(later[1])


def test_the_learners_estimates_agree_with_statsmodels():
    arms, agent = [ArmaArm(1e6, [0.5, 0.3], sd=2), ArmaArm(-1, [-0.6])], TemporalLearner(optimism=0)
    seen = scripted(agent, arms, rng().integers(2, size=600).repeat(4), known=False)
    belief = agent.belief
    for place, arm in enumerate(arms):
        belief._fit(place)
        fit = ARIMA(seen[place] - arm.mean, order=(2, 0, 0)).fit()
        ours = [belief.estimates[place] - arm.mean, *belief.ar[place], belief.sds[place] ** 2]
        # The restricted likelihood differs from the plain one by far less than a standard error.
        np.testing.assert_array_less(np.abs(ours - fit.params), fit.bse / 4)
        assert belief.errors[place] == pytest.approx(fit.bse[0], rel=0.15)
        belief.levels = belief.estimates
        assert belief.means[place] == pytest.approx(arm.mean + fit.forecast()[0], abs=0.05)


@pytest.mark.slow
def test_the_learner_gets_most_of_exp2s_gain():
    agents = {"static": StaticBest(), "exp2": TemporalExp2(), "learner": TemporalLearner()}
    results = tournament({"bandit": make("RestlessBandit", budget=10_000)}, agents, 5)
    static, exp2, learner = (column(results, agent, "reward") for agent in agents)
    assert_positive((learner - static) - 0.9 * (exp2 - static))


def test_the_learner_copes_with_constant_outcomes():
    agent = TemporalLearner()
    agent.reset(Task(2, kind="restless"))
    for _ in range(100):
        arm = agent.act()
        agent.observe(Outcomes(arms=arm, values=5 + arm))
    assert (agent.act(), agent.belief.estimates.tolist()) == (1, [5, 6])


def test_a_task_takes_a_list_of_arms():
    agent = StaticBest()
    agent.reset(Task(3, kind="restless", dynamics=ARMS[::-1]))
    assert agent.act() == 2
    with pytest.raises(ValueError, match="dynamics has 3 arms"):
        Task(2, dynamics=ARMS)
