import numpy as np
import pytest
from scipy import stats

from allocgym.envs import MetamodelEnv
from allocgym.policies import KDSK, KrigingModel, MaxMSE, RandomAllocation, UniformDesign
from allocgym.policies.metamodels.acquisition import Acquisition, VarianceCeilings
from allocgym.policies.numerics.expected_maximum import log_improvements
from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.process import GaussianProcess
from allocgym.policies.numerics.search import Search
from allocgym.runners import run_episode
from allocgym.simmodels import Covariates, FunctionSimulator, LinearOutcomes
from toolkit import column, make, rng, tournament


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


def test_kdsk_is_ten_times_better_than_the_uniform_design_on_the_bump():
    ours, uniform = (
        run_episode(make("Bump"), agent, seed=0) for agent in (KDSK(), UniformDesign())
    )
    assert ours.samples == 11 + 12
    assert ours.metrics["imse"] < uniform.metrics["imse"] / 10


@pytest.mark.slow
def test_kdsk_finds_the_rough_corner_in_two_dimensions():
    def peak(contexts):
        return np.exp(-40 * ((contexts - [0.3, 0.7]) ** 2).sum(axis=-1))

    square = {"a": stats.uniform(), "b": stats.uniform()}
    env = MetamodelEnv(FunctionSimulator(lambda arm, x, rng: peak(x), 1, square, peak), 49)
    ours, *others = (
        run_episode(env, a, 0).metrics["imse"] for a in (KDSK(), MaxMSE(), UniformDesign())
    )
    assert ours < min(others)


def test_max_mse_halves_the_gaps():
    agent = MaxMSE(n0=3, model=KrigingModel(lengths=0.1, variance=1))
    run_episode(make("Bump", budget=9), agent, seed=0)
    points = np.sort(agent.belief.processes[0].table()[0].ravel())
    np.testing.assert_allclose(points, np.linspace(0, 1, 9), atol=0.005)


@pytest.mark.parametrize("acquisition", ["ei", "pi"])
def test_plain_kdsk_maximises_the_thesis_acquisition(acquisition):
    def kernel(first, second):
        return np.exp(-((first[:, None] - second) ** 2) / (2 * 0.08**2))

    model = KrigingModel("gaussian", 0.0, 0.08, 1.0, 0.1)
    agent, env = (
        KDSK(acquisition, 11, model=model, error_model=model, plain=True),
        make("Bump", budget=12),
    )
    run_episode(env, agent, seed=0)
    points, _, values, _ = agent.belief.processes[0].table()
    old, values, grid = points[:11, 0], values[:11], np.linspace(0, 1, 20_001)
    inverse = np.linalg.inv(kernel(old, old) + 0.01 * np.eye(11))
    errors = np.abs(inverse @ values / inverse.diagonal())
    lead = kernel(grid, old) @ inverse @ errors / errors.max() - 1
    sd = np.sqrt(1 - ((kernel(grid, old) @ inverse) * kernel(grid, old)).sum(axis=1))
    score = stats.norm.cdf(lead / sd)
    score = lead * score + sd * stats.norm.pdf(lead / sd) if acquisition == "ei" else score
    assert points[11, 0] == pytest.approx(grid[score.argmax()], abs=1e-3)


@pytest.mark.parametrize("kind", ["ei", "pi"])
@pytest.mark.parametrize("noise", [None, 0.1, "per point"])
def test_ceilings_rule_out_only_candidates_that_cannot_win(kind, noise):
    square, draw = Covariates({"a": stats.uniform(), "b": stats.uniform()}), rng()
    models = KrigingModel(noise_sd=noise), KrigingModel(lengths=0.1, variance=4.0, noise_sd=0.05)
    fit, landscape = (GaussianProcess(Inputs(square, model), model) for model in models)
    search, points = Search(square, 300), draw.random((70, 2))
    variances = VarianceCeilings(search.candidates)
    for step, point in enumerate(points):
        fit.add(point, np.sin(6 * point[0]) + draw.normal(0, 0.1, 2))
        landscape.add(point, [draw.normal()])
        if step >= 60:
            fit.add(points[step % 3], [draw.normal(0, 3)])  # This changes the scale and the noise.
            fit.fit(search=step % 8 == 4)
            landscape.fit()
            score = Acquisition(kind, landscape, fit, None)
            every, ceilings = score(search.candidates), score.ceilings(variances)
            assert (variances.of(fit) >= fit.predict(search.candidates)[1] * (1 - 1e-9)).all()
            assert (ceilings >= every - 1e-9).all()
            found = search.contenders(score, ceilings)
            assert found.argmax() == every.argmax()
            assert np.isinf(found).any()


def test_the_expected_improvement_is_an_integral():
    leads = np.array([-6, -1, 0, 0.5, 9])
    expected = [stats.norm(lead).expect(lb=0, ub=lead + 20, epsabs=0) for lead in leads]
    np.testing.assert_allclose(np.exp(log_improvements(leads)), expected, rtol=1e-6)


def test_stochastic_kriging_on_the_simulated_queue():
    agent = KDSK(replications=5, model=KrigingModel(noise_sd="per point"))
    env = make("QueueMetamodel", engine="compiled", budget=100, arrival_rate=stats.uniform(0, 0.9))
    rule = run_episode(env, agent, seed=0).rule
    (process,) = agent.belief.processes
    assert process.noise(np.array([0.9])) > 100 * process.noise(np.array([0.1]))
    assert rule.predict([0.3])[0] == pytest.approx(0.3 / 0.72, abs=0.1)
