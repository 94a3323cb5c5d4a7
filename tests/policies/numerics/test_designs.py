import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from allocgym.envs import Task
from allocgym.policies import Extreme, Factorial, LatinHypercube, Minimax, TwoStage
from allocgym.simmodels import Covariates
from toolkit import rng

MIXED = Covariates({"x": stats.uniform(0, 8), "g": ["a", "b", "c"]})
TABLE = pd.DataFrame({"age": np.arange(3000) % 47, "g": ["a", "b"] * 1499 + ["c"] * 2})
TABLE["income"] = rng().lognormal(10, 1, 3000)


def cube(size):
    return Covariates({f"x{i}": stats.uniform(0, 1) for i in range(size)})


def rows(points):
    return sorted(map(tuple, points.tolist()))


def test_factorial_levels():
    assert rows(Factorial().points(MIXED)) == [(x, g) for x in (2, 6) for g in (0, 1, 2)]
    assert rows(Factorial({"g": ["c"]}, quantiles=[0, 0.5]).points(MIXED)) == [(0, 2), (4, 2)]
    assert rows(Factorial([0, 0.5]).points(cube(2))) == [(0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)]


def test_the_designs_of_the_papers_table():
    assert rows(Extreme(2).points(cube(1))) == [(0,), (0,), (1,), (1,)]
    assert Minimax().points(cube(1)).ravel().tolist() == [1 / 8, 3 / 8, 5 / 8, 7 / 8]
    # Eight circles of this radius, and none smaller, cover the unit square.
    assert covering_radius(Minimax().points(cube(2))) == pytest.approx(0.2603, abs=0.002)


def covering_radius(points):
    size = points.shape[1]
    probes = np.stack(np.meshgrid(*[np.linspace(0, 1, round(1e5 ** (1 / size)))] * size), -1)
    return cdist(probes.reshape(-1, size), points).min(axis=1).max()


def test_the_approximate_minimax_covers_better_than_latin_hypercubes():
    random = [covering_radius(LatinHypercube(12).points(cube(3), rng(s))) for s in range(10)]
    assert covering_radius(Minimax(12).points(cube(3))) < min(random)


def test_many_covariates_get_an_orthogonal_fraction_of_the_corners():
    columns = {f"x{i}": stats.uniform(0, 1) for i in range(50)}
    points = Extreme().points(Covariates({"g": ["a", "b"]} | columns))
    signs = np.column_stack([np.ones(len(points)), 2 * points - 1])
    np.testing.assert_array_equal(signs.T @ signs, 128 * np.eye(52))


def test_a_latin_hypercube_has_a_point_in_each_slice_of_the_population():
    covariates = Covariates({"a": stats.norm(195, 40), "b": stats.expon()})
    points = LatinHypercube(10).points(covariates, rng())
    for unit in (stats.norm(195, 40).cdf(points[:, 0]), stats.expon.cdf(points[:, 1])):
        assert sorted(np.floor(10 * unit)) == list(range(10))
    assert rows(points) != rows(LatinHypercube(10).points(covariates, rng(1)))
    assert rows(points) == rows(LatinHypercube(10, seed=0).points(covariates, rng(1)))


@pytest.mark.parametrize("design", ["factorial", "extreme", "minimax", "latin hypercube", None])
@pytest.mark.parametrize("covariates", [MIXED, TABLE[:2000], {"x": stats.norm()}, None])
def test_every_design_serves_every_population(design, covariates):
    agent, task = TwoStage(1, design=design), Task(2, covariates)
    agent.reset(task, seed=0)
    assert len(task.covariates.check(agent.act().contexts)) >= 2


@pytest.mark.parametrize(
    ("task", "basis"),
    [
        (Task(2, TABLE), "interactions"),
        (Task(2, TABLE.assign(year=2020, smoker=np.arange(3000) % 2)), "quadratic"),
        (Task(2, cube(2), contexts=[[0, 0], [1, 1]]), "quadratic"),
        (Task(2, {"a": range(30), "b": range(30)}), "linear"),
    ],
    ids=["a rare category", "redundant terms", "singular candidates", "many candidates"],
)
def test_the_default_design_is_small_and_not_singular(task, basis):
    agent = TwoStage(1, basis=basis)
    agent.reset(task)
    assert len(agent.belief.contexts) < 99


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (lambda: "extream", "did you mean 'extreme'"),
        (lambda: LatinHypercube(0), "size must be"),
        (lambda: Factorial({"y0": [0, 1]}), "unknown covariate 'y0'"),
        (lambda: Factorial([0, 2]), "outside the support"),
        (lambda: Factorial(quantiles=np.linspace(0, 1, 99)), "9,801 points"),
        (lambda: np.empty((0, 2)), "no points"),
        (lambda: [[0, 0, 0]], "2 value"),
    ],
)
def test_a_bad_design_is_refused(design, message):
    with pytest.raises(ValueError, match=message):
        TwoStage(1, design=design()).reset(Task(2, cube(2)))


@pytest.mark.parametrize("design", ["factorial", LatinHypercube(8)])
def test_a_rare_value_does_not_make_a_design_singular(design):
    task, agent = (
        Task(2, {"x": stats.uniform(), "rare": {0: 0.92, 1: 0.08}}),
        TwoStage(1, design=design),
    )
    for seed in range(10):
        agent.reset(task, seed)
        assert set(agent.act().contexts[:, 1]) == {0, 1}
