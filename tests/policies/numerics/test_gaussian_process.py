from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime, minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

from allocgym.policies import KrigingModel
from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.kernels import correlation, correlation_and_slope
from allocgym.policies.numerics.gaussian_process.process import GaussianProcess
from allocgym.simmodels import Covariates
from toolkit import rng

SQUARE = Covariates({"a": stats.uniform(0, 1), "b": stats.uniform(0, 1)})
POINTS = rng().random((14, 2)).repeat([1, 2, 3, 4, 5, 6, 7] * 2, axis=0)
VALUES = 5 + 3 * np.sin(6 * POINTS[:, 0]) + 4 * POINTS[:, 1] ** 2 + rng(1).normal(0, 0.4, 56)
OTHERS = rng(2).random((9, 2))


def fitted(model, count=None, points=POINTS, values=VALUES, covariates=SQUARE, watched=OTHERS):
    process = GaussianProcess(Inputs(covariates, model), model, watched, with_covariance=True)
    for point, value in zip(points[:count], values[:count], strict=True):
        process.add(point, [value])
    process.fit()
    return process


def reference(process, points=POINTS, values=VALUES):
    """scikit-learn's process with the same parameters, on each outcome less the trend."""
    shape = (
        RBF(process.lengths) if process.kernel == "gaussian" else Matern(process.lengths, nu=2.5)
    )
    noise = np.array([process.noise(point) for point in points])
    regressor = GaussianProcessRegressor(process.variance * shape, alpha=noise, optimizer=None)
    return regressor.fit(points, values - trend(process, points))


def trend(process, points):
    return np.column_stack([np.ones(len(points)), points])[:, : len(process.trend)] @ process.trend


MODELS = {
    "matern": KrigingModel(),
    "gaussian": KrigingModel("gaussian"),
    "auto": KrigingModel("auto", "median"),
    "map": KrigingModel(fit="map"),
    "all given": KrigingModel("gaussian", 2.0, (0.3, 0.7), 9.0, 0.5),
    "linear trend": KrigingModel(trend="linear"),
    "noise by context": KrigingModel(noise_sd=lambda context: 0.1 + context[0]),
    "noise per point": KrigingModel(noise_sd="per point"),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@each_model
def test_the_posterior_agrees_with_scikit_learn_on_the_unaggregated_data(model):
    process = fitted(model)
    regressor = reference(process)
    means, covariance = regressor.predict(OTHERS, return_cov=True)
    for ours in (process.predict(OTHERS), (process.means, process.variances)):
        np.testing.assert_allclose(
            ours, [means + trend(process, OTHERS), covariance.diagonal()], 1e-5
        )
    np.testing.assert_allclose(process.covariance, covariance, atol=1e-6)


@each_model
def test_the_loss_is_minus_scikit_learns_log_likelihood_up_to_a_constant(model):
    constants = []
    for lengths in ((0.3, 0.7), (0.5, 0.2), (0.1, 1.0)):
        process = fitted(replace(model, lengths=lengths, fit="likelihood"))
        loss, _ = process._likelihood.loss(process._logs)
        constants.append(loss + reference(process).log_marginal_likelihood_value_)
    assert constants == pytest.approx([constants[0]] * 3)


def test_given_parameters_are_kept_and_per_point_noise_is_the_sample_variance():
    process = fitted(MODELS["all given"])
    found = *process.trend, *process.lengths, process.variance, process.noise(POINTS[0])
    assert found == pytest.approx((2, 0.3, 0.7, 9, 0.25))
    assert fitted(MODELS["noise per point"]).noise(POINTS[-1]) == pytest.approx(
        VALUES[-7:].var(ddof=1)
    )


@pytest.mark.parametrize("name", ["matern", "gaussian", "map", "all given", "noise by context"])
def test_rank_one_updates_equal_a_new_factorisation(name):
    process = fitted(MODELS[name], count=25)
    for start, end in pairwise([25, 26, 28, 29, 31, 34, 38, 43, 49, 50, 56]):
        process.add(POINTS[start], VALUES[start:end])
    means, covariance = reference(process).predict(OTHERS, return_cov=True)
    np.testing.assert_allclose(process.means, means + trend(process, OTHERS), rtol=1e-6)
    np.testing.assert_allclose(process.covariance, covariance, atol=1e-6)
    np.testing.assert_allclose(process.predict(OTHERS), [process.means, process.variances], 1e-6)


@pytest.mark.parametrize("fit", ["likelihood", "map"])
def test_the_fit_is_the_maximum(fit):
    standard = (VALUES - VALUES.mean()) / VALUES.std(ddof=1)

    def loss(theta):
        parameters = np.exp(theta[:4])
        covariance = parameters[2] * Matern(parameters[:2], nu=2.5)(POINTS) + parameters[
            3
        ] * np.eye(56)
        prior = stats.gamma.logpdf(
            parameters, [3, 3, 2, 1.1], scale=1 / np.array([6, 6, 0.15, 0.05])
        )
        density = stats.multivariate_normal(np.full(56, theta[4]), covariance).logpdf(standard)
        return -density - (fit == "map") * prior.sum()

    process, scale = fitted(KrigingModel(fit=fit)), VALUES.std(ddof=1)
    variances = np.array([process.variance, process.noise(POINTS[0])]) / scale**2
    ours = [*np.log([*process.lengths, *variances]), (process.trend[0] - VALUES.mean()) / scale]
    assert loss(ours) == pytest.approx(minimize(loss, [-1, -1, 0, -3, 0]).fun, abs=1e-3)


@each_model
@given(seed=st.integers(0, 1000))
def test_the_gradient_is_the_derivative(model, seed):
    likelihood, logs = LIKELIHOODS[model], rng(seed).uniform(-2, 0, 4)
    numeric = np.mean(
        [approx_fprime(logs, lambda x: likelihood.loss(x)[0], h) for h in (1e-5, -1e-5)], 0
    )
    np.testing.assert_allclose(likelihood.loss(logs)[1], numeric, rtol=1e-4, atol=1e-4)


LIKELIHOODS = {model: fitted(model)._likelihood for model in MODELS.values()}


@each_model
def test_the_jackknife_agrees_with_refitting_point_by_point(model):
    process = fitted(model)
    for point, error in zip(process.table()[0], process.jackknife(), strict=True):
        here = (point == POINTS).all(axis=1)
        without = reference(process, POINTS[~here], VALUES[~here]).predict([point])
        assert error == pytest.approx(
            VALUES[here].mean() - (without + trend(process, [point]))[0], 1e-4
        )


def test_a_category_has_one_length():
    covariates = Covariates({"x": stats.uniform(0, 1), "g": ["a", "b", "c"]})
    points = covariates.sample(40, rng())
    values = np.sin(5 * points[:, 0]) + rng(1).normal(0, 0.01, 40)
    process = fitted(KrigingModel(), None, points, values, covariates, None)
    assert process.lengths[1] > 10 * process.lengths[0]  # The category does not matter.
    gradient = approx_fprime(np.zeros(4), lambda x: process._likelihood.loss(x)[0], 1e-6)
    np.testing.assert_allclose(process._likelihood.loss(np.zeros(4))[1], gradient, atol=1e-3)


@pytest.mark.parametrize("kernel", ["matern52", "gaussian"])
@pytest.mark.parametrize("noise_sd", [None, 0, "per point"])
@pytest.mark.parametrize("constant", [False, True])
def test_duplicates_zero_noise_and_constant_outcomes(kernel, noise_sd, constant):
    points = np.vstack([POINTS, POINTS[:9] + 1e-13])
    values = np.full(len(points), 0.1) if constant else points[:, 0] ** 2 + points[:, 1]
    process = fitted(KrigingModel(kernel, noise_sd=noise_sd), 60, points, values)
    for point, value in zip(points[60:], values[60:], strict=True):
        process.add(point, [value])
    means, variances = process.predict(points)
    np.testing.assert_allclose(means, values, atol=1e-3)
    assert (variances > 0).all()
    assert np.isfinite(process._likelihood.loss(process._logs)[0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "matern"}, "did you mean 'matern52'"),
        ({"lengths": [1, 2, 3]}, "lengths must be one number or 2"),
        ({"lengths": 0}, "lengths must be above 0"),
        ({"noise_sd": -1}, "noise_sd must be at least 0"),
        ({"noise_sd": "per_point"}, "did you mean 'per point'"),
        ({"trend": ["c"]}, "unknown covariate 'c'"),
        ({"refit_every": 0}, "refit_every"),
    ],
)
def test_a_bad_model_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        fitted(KrigingModel(**settings))


@pytest.mark.parametrize("length", [0.01, 1.0])
@pytest.mark.parametrize("kernel", ["matern52", "gaussian"])
def test_a_large_table_of_correlations_is_that_of_its_rows(kernel, length):
    first, second = rng().random((150, 1)), rng(1).random((170, 1))
    shape = RBF(length) if kernel == "gaussian" else Matern(length, nu=2.5)
    found = correlation(kernel, first, second, np.array([length]))
    np.testing.assert_allclose(found, shape(first, second), atol=1e-19)
    squared = ((second - first.T) / length).T ** 2
    by_row = np.stack([correlation_and_slope(kernel, row) for row in squared], axis=1)
    np.testing.assert_allclose(correlation_and_slope(kernel, squared), by_row, atol=1e-19)
