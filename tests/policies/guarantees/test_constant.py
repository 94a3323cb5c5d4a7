"""The constant h, and the leverages that it rests on."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from allocgym.envs import Task
from allocgym.policies import IncompatibleTask, LatinHypercube, Rinott, TwoStage, TwoStagePlus
from allocgym.policies.guarantees import worst_case
from allocgym.policies.guarantees.constant import Bound, constant_for, solve_h
from allocgym.policies.guarantees.regression import DesignMatrix
from allocgym.policies.numerics.basis import Basis
from allocgym.simmodels import Covariates
from toolkit import assert_mean, make, rng


def h_of(agent, task):
    agent.reset(task, 0)
    return agent.h


def with_intercept(contexts):
    return np.column_stack([np.ones(len(contexts)), contexts])


def leverages(design, terms):
    return np.einsum("ij,jk,ik->i", terms, np.linalg.inv(design.T @ design), terms)


def simulated_bound(h, leverage, arms, freedom, estimates):
    """Draws whose mean is the left side of equations 4 and 5, one for each leverage."""
    generator, n = rng(1), len(leverage)
    variances = generator.chisquare(freedom, (n, arms, estimates)).min(axis=2) / freedom
    spread = np.sqrt((1 / variances[:, :1] + 1 / variances[:, 1:]) * leverage[:, None])
    return stats.norm.cdf(h / spread).prod(axis=1)


@pytest.mark.parametrize(
    ("problem", "worst", "expected"),
    [
        (0, False, (3.390, 3.993)),
        (1, False, (2.336, 2.748)),
        (7, False, (4.612, 4.924)),
        (0, True, (5.929, 6.988)),
    ],
)
def test_h_agrees_with_independently_computed_values(problem, worst, expected):
    task = make("Linear", problem=problem).unwrapped.task
    found = [h_of(kind(worst_case=worst), task) for kind in (TwoStage, TwoStagePlus)]
    assert found == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(("n0", "alpha"), [(2, 0.05), (3, 1e-6), (20, 0.05), (10**6, 1e-8)])
def test_rinotts_constant_for_two_arms_agrees_with_quadrature(n0, alpha):
    # With chi-squares s and t, s + t is a chi-square apart from the beta s / (s + t).
    h, freedom = h_of(Rinott(1, alpha, n0), Task(2)), n0 - 1

    def miss(score):
        share = stats.beta.ppf(stats.norm.cdf(score), freedom / 2, freedom / 2)
        tail = stats.t.sf(h * np.sqrt(2 * share * (1 - share)), 2 * freedom)
        return 2 * tail * stats.norm.pdf(score)

    assert integrate.quad(miss, -9, 0, epsabs=0, epsrel=1e-6)[0] == pytest.approx(alpha, rel=1e-3)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    arms=st.sampled_from([2, 5, 100]),
    freedom=st.sampled_from([1, 2, 9, 400]),
    estimates=st.sampled_from([1, 6]),
    alpha=st.sampled_from([0.01, 0.1, 0.4]),
)
def test_h_solves_its_equation(arms, freedom, estimates, alpha):
    levels, weights = np.array([0.01, 0.3, 20]), np.array([0.6, 0.3, 0.1])
    h = solve_h(levels, weights, Bound(arms, freedom, estimates), alpha)
    drawn = rng().choice(levels, 20_000, p=weights)
    assert_mean(simulated_bound(h, drawn, arms, freedom, estimates), 1 - alpha)


@pytest.mark.slow
@pytest.mark.parametrize(
    "covariates",
    [
        Covariates({"a": stats.lognorm(1), "b": stats.t(3)}),
        Covariates({"a": stats.poisson(3), "b": [0, 1, 9]}),
        Covariates.from_table(pd.DataFrame(rng().gamma(1, size=(50, 3))).rename(columns=str), "2"),
        make("Linear", problem=9).unwrapped.task.covariates,
        make("Linear", covariates=50).unwrapped.task.covariates,
    ],
    ids=["skewed", "discrete", "table", "dependent", "50 covariates"],
)
def test_h_is_right_for_any_population(covariates):
    design = LatinHypercube(2 * len(covariates) + 4, seed=0).points(covariates)
    h = h_of(TwoStage(1, 0.05, 5, design), Task(4, covariates))
    drawn = leverages(with_intercept(design), with_intercept(covariates.sample(100_000, rng())))
    assert_mean(simulated_bound(h, drawn, 4, 5 * len(design) - len(covariates) - 1, 1), 0.95)


def test_h_is_remembered_across_replications_and_not_across_designs():
    task, agent = make("Linear").unwrapped.task, TwoStage(design="extreme")
    first, solved = h_of(agent, task), constant_for.cache_info().misses
    assert h_of(TwoStage(design="extreme"), task.limited(100)) == first
    assert constant_for.cache_info().misses == solved
    assert h_of(TwoStage(), task) > first


def test_h_does_not_depend_on_the_covariates_units():
    tasks = [Task(3, {"a": stats.uniform(*a), "b": ["u", "v"]}) for a in ((0, 1), (1e6, 1e-2))]
    assert h_of(TwoStagePlus(1), tasks[0]) == pytest.approx(h_of(TwoStagePlus(1), tasks[1]))


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_over_corners_is_valid_and_close(seed, monkeypatch):
    covariates = Covariates({str(i): stats.uniform(i, 1 + i) for i in range(10)})
    design = covariates.latin_hypercube(22, rng(seed))
    corners = np.array(list(product(*[(i, 2 * i + 1) for i in range(10)])))
    exact = leverages(with_intercept(design), with_intercept(corners)).max()
    matrix = DesignMatrix(design, Basis(covariates.schema))
    assert worst_case.largest_leverage(matrix, covariates) == pytest.approx(exact)
    monkeypatch.setattr(worst_case, "_MOST_CANDIDATES", 100)
    assert exact * (1 - 1e-9) <= worst_case.largest_leverage(matrix, covariates) < exact * np.pi / 2


def test_the_worst_context_of_a_curved_model_can_be_inside():
    covariates = Covariates({"x": stats.uniform(0, 1), "g": ["a", "b"]})
    design = np.array([[0, 0], [0.1, 1], [0.9, 0], [1, 1], [0, 1.0]])
    basis = Basis(covariates.schema, ["x", "x^2", "g"])
    everywhere = np.array(list(product(np.linspace(0, 1, 5001), (0, 1))))
    found = leverages(basis(design), basis(everywhere))
    assert 0.2 < everywhere[found.argmax(), 0] < 0.8
    largest = worst_case.largest_leverage(DesignMatrix(design, basis), covariates)
    assert largest == pytest.approx(found.max(), rel=1e-4)


def test_the_worst_case_needs_bounds():
    with pytest.raises(IncompatibleTask, match="'demand_1', which has no bounds"):
        h_of(TwoStage(worst_case=True), make("Inventory").unwrapped.task)
