import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from allocgym.simmodels.covariates import grid
from allocgym.simmodels.linear_problems import NearlyLinear, linear_problem
from toolkit import ERRORS, assert_mean, make, rng

ARMS = 5, 2, 8, 5, 5, 5, 5, 5, 5, 5, 100, 5, 100
COVARIATES = 3, 3, 3, 3, 3, 3, 3, 1, 5, 3, 3, 49, 49
POINTS = 8, 8, 8, 8, 8, 8, 8, 2, 32, 8, 6, 98, 98


@pytest.mark.parametrize("problem", range(13))
def test_each_problem_has_the_papers_size(problem):
    env = make("Linear", problem=problem).unwrapped
    assert (len(env.task.arms), *env.task.contexts.shape) == (
        ARMS[problem],
        POINTS[problem],
        COVARIATES[problem],
    )
    means = env.simulator.mean(env.task.contexts)
    assert np.allclose(means[:, :1] - means[:, 1:], 1) == (problem != 3)


@pytest.mark.parametrize(
    ("problem", "sds"),
    [
        (0, [10] * 5),
        (4, [5, 7.5, 10, 12.5, 15]),
        (5, [15, 12.5, 10, 7.5, 5]),
        (6, [15, 5, 5, 5, 5]),
    ],
)
def test_the_noise_is_the_papers(problem, sds):
    simulator, context = linear_problem(problem), np.array([0, 0.5, 0])
    for arm, mean in enumerate(simulator.mean(context)[0]):
        assert_mean((simulator.sample(arm, context, 20_000, rng()) - mean) ** 2, sds[arm] ** 2)


def test_problem_9_is_a_truncated_normal():
    plain = rng(1).multivariate_normal([0.5] * 3, 0.5 + 0.5 * np.eye(3), 3_000_000)
    plain = plain[((plain > 0) & (plain < 1)).all(axis=1)] - 0.5
    ours = linear_problem(9).covariates.sample(len(plain), rng()) - 0.5
    assert_mean(ours[:, :1] * ours - plain[:, :1] * plain, 0)


@pytest.mark.parametrize("roughness", [0.5, 3, 20])
def test_random_surfaces_have_the_gaussian_covariance(roughness):
    ticks = np.linspace(0, 1, 9)
    features = NearlyLinear(roughness=roughness, r_squared=0)._features(ticks)
    expected = np.exp(-roughness * (ticks[:, None] - ticks) ** 2)
    np.testing.assert_allclose(features @ features.T, expected, atol=1e-10)
    points = np.array([[0, 0], [0.2, 0.1], [1, 0.7]])
    drawn = NearlyLinear(4000, 2, roughness, r_squared=0).mean(points).T
    assert_mean(drawn[:, :1] * drawn, np.exp(-roughness * (points**2).sum(axis=1)))


@pytest.mark.parametrize(
    ("size", "roughness", "published"),
    [(1, 0.5, 0.965), (1, 3, 0.921), (2, 0.5, 0.917), (2, 3, 0.863)],
)
def test_kept_surfaces_are_nearly_linear(size, roughness, published):
    surfaces = NearlyLinear(200, size, roughness).instance(rng(1))
    points = grid([np.linspace(0, 1, 101)] * size)
    for means, fit in zip(surfaces.mean(points).T[:5], surfaces.fit, strict=False):
        assert LinearRegression().fit(points, means).score(points, means) == pytest.approx(fit)
    assert surfaces.fit.min() >= 0.8
    # The paper's mean R² is that of 50 surfaces.
    assert abs(surfaces.fit.mean() - published) < ERRORS * stats.sem(surfaces.fit) * np.sqrt(1 + 4)


def test_an_unreachable_fit_is_refused():
    with pytest.raises(ValueError, match="hardly ever"):
        NearlyLinear(roughness=20, r_squared=0.999999)
