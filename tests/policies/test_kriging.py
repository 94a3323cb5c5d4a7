import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from sklearn.gaussian_process.kernels import Matern

from allocgym.envs import MetamodelEnv
from allocgym.policies import RandomAllocation, UniformDesign
from allocgym.policies.beliefs.gaussian_process import GaussianProcess
from allocgym.runners import run_episode, tournament
from allocgym.simmodels import LinearOutcomes
from toolkit import column, make, rng


def test_the_fit_is_the_maximum_likelihood_one_on_the_unaggregated_data():
    points = rng().normal(size=(15, 2)).repeat(3, axis=0)
    values = np.sin(2 * points[:, 0]) + points[:, 1] ** 2 / 2 + rng(1).normal(5, 0.2, 45)
    process = GaussianProcess(2)
    for point, value in zip(points, values, strict=True):
        process.add(point, [value])

    def covariances(theta, others):
        return np.exp(theta[2]) * Matern(np.exp(theta[:2]), nu=2.5)(others, points)

    def total(theta):
        return covariances(theta, points) + np.exp(theta[3]) * np.eye(45)

    def loss(theta):
        return -stats.multivariate_normal(np.full(45, theta[4]), total(theta)).logpdf(values)

    best, others = minimize(loss, [0, 0, 0, -2, 5]).x, rng(2).normal(size=(9, 2))
    expected = best[4] + covariances(best, others) @ np.linalg.solve(total(best), values - best[4])
    np.testing.assert_allclose(process.surface()(others), expected, atol=2e-3)


def test_the_uniform_design_is_a_grid_and_interpolates_where_there_is_no_noise():
    env, agent = make("Bump", budget=11), UniformDesign()
    agent.reset(env.unwrapped.task)
    grid = np.linspace(0, 1, 11)
    np.testing.assert_allclose(np.sort(agent.act().contexts.ravel()), grid)
    predicted = run_episode(env, agent, seed=0).rule.predict(grid)
    np.testing.assert_allclose(predicted, env.unwrapped.simulator.mean(grid).ravel(), atol=1e-6)


@pytest.mark.parametrize(("budget", "points"), [(25, 25), (30, 30), (1000, 36)])
def test_the_uniform_design_in_two_dimensions(budget, points):
    plane = LinearOutcomes([[1, 2, -1e-3]], {"a": stats.norm(), "b": stats.uniform(0, 1e3)}, 0.01)
    env, agent = MetamodelEnv(plane, budget), UniformDesign(most_points=36)
    assert run_episode(env, agent, seed=0).metrics["imse"] < 0.01  # The plane's variance is 4.
    agent.reset(env.task)
    batch = agent.act()
    assert (len(batch.rows), batch.size) == (points, budget)


def test_even_spacing_beats_random_points_on_the_bump():
    agents = {"uniform": UniformDesign(), "random": RandomAllocation()}
    results = tournament({"bump": make("Bump")}, agents, 15)
    assert column(results, "uniform", "imse").max() < np.median(column(results, "random", "imse"))
