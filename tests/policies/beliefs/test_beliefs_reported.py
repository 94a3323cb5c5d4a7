"""What Bayesian agents say they believe."""

import numpy as np
import pytest
from scipy import stats

from allocgym.envs import Outcomes, SelectionEnv, Task
from allocgym.policies import FEVI, GPCOCBA, OCBA, KnowledgeGradient, LinearModel, ThompsonSampling
from allocgym.runners import run_episode
from allocgym.simmodels import LinearOutcomes, NormalArms
from toolkit import ERRORS, assert_mean, column, make, tournament


@pytest.mark.parametrize("minimize", [False, True])
def test_two_normal_arms_have_closed_forms(minimize):
    agent, draws = ThompsonSampling(), 200_000
    agent.reset(Task(2, delta=0.3, noise_sd=[1, 2], minimize=minimize), 0)
    assert agent.believed() == {}
    agent.observe(Outcomes(arms=[0, 0, 1], values=[1, 2, 1]))
    lag, believed = stats.norm(-0.5, np.sqrt(1 / 2 + 4)), agent.believed(draws)
    error = ERRORS / np.sqrt(draws)
    assert believed["believed_pgs"] == pytest.approx(lag.cdf(0.3), abs=error / 2)
    assert believed["believed_opportunity_cost"] == pytest.approx(lag.expect(lb=0), abs=2 * error)


PRIOR = LinearModel((), "linear", prior_mean=0, prior_covariance=1)
LINES = LinearOutcomes(
    np.zeros((3, 2)), {"x": stats.norm()}, 2, known_sd=True, covariance=np.eye(6)
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "agent"),
    [
        (NormalArms(np.zeros(4), 3, known_sd=True, prior_sd=1), KnowledgeGradient(0, np.eye(4))),
        (LINES, FEVI(PRIOR)),
    ],
)
def test_under_the_true_prior_beliefs_come_true_on_average(simulator, agent):
    results = tournament({"env": SelectionEnv(simulator, 15, delta=0.2)}, {"a": agent}, 300)
    for metric in ("pgs", "opportunity_cost"):
        assert_mean(column(results, "a", f"believed_{metric}") - column(results, "a", metric), 0)


def test_only_bayesian_agents_report_beliefs():
    assert 0 < run_episode(make("Branin", budget=210), GPCOCBA(), 0).metrics["believed_pgs"] < 1
    assert "believed_pgs" not in run_episode(make("Slippage"), OCBA(), 0).metrics
