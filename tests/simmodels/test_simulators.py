"""What holds for every built-in simulator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym.simmodels import (
    BarrettsEsophagus,
    BernoulliArms,
    FunctionSimulator,
    LinearOutcomes,
    MM1Queue,
    NormalArms,
    Simulator,
    SimulatorError,
    TwoProductInventory,
    synthetic,
)
from allocgym.simmodels.sliced_functions import SlicedFunction
from toolkit import assert_mean, case, rng

# Rare events are made common, so that every branch of the cancer model counts.
HARSH = {"aspirin_complication": 0.2, "aspirin_survival": 0.7, "aspirin_disability": 0.5}
HARSH |= {"surgery_remission": 0.4, "surgery_death": 0.2, "surgery_slope": -0.007}
TWINS = {
    "cancer": lambda engine: BarrettsEsophagus(engine),
    "harsh cancer": lambda engine: BarrettsEsophagus(engine, **HARSH),
    "inventory": lambda engine: TwoProductInventory(engine),
    "queue": lambda engine: MM1Queue(engine, service_rates=(1.3, 2), service_cost=1, customers=9),
}
FAST = {name: build("compiled") for name, build in TWINS.items()} | {
    "normal": NormalArms([0, -3], [1, 5]),
    "bernoulli": BernoulliArms([0, 0.3, 1]),
    "linear": LinearOutcomes([[1, 2, 3, 4]], {"x": stats.norm(), "g": ["a", "b", "c"]}),
    "hartmann": SlicedFunction("Hartmann", arms=3),
    "noisy queue": synthetic.NoisyQueue(),
    "bump": synthetic.Bump(sd=0.1),
}


@pytest.mark.parametrize(
    ("simulator", "n"),
    [pytest.param(simulator, 200_000, id=name) for name, simulator in FAST.items()]
    + [
        case(build("simpy"), 1500, id=f"{name} on simpy", slow=True)
        for name, build in TWINS.items()
    ],
)
def test_the_sample_mean_agrees_with_the_exact_mean(simulator, n):
    generator = rng()
    contexts = simulator.covariates.quantiles(np.full((1, len(simulator.covariates)), 0.5))
    contexts = np.vstack([contexts, simulator.covariates.sample(1, generator)])
    for context, means in zip(contexts, simulator.mean(contexts), strict=True):
        for arm, mean in enumerate(means):
            values = simulator.sample(arm, context, n, generator)
            if np.count_nonzero(values != values[0]) < 30:  # An order that nearly always sells out.
                assert values.mean() == pytest.approx(mean, rel=1e-3)
            else:
                assert_mean(values, mean)


@pytest.mark.parametrize("name", TWINS)
@given(seed=st.integers(0, 2**32))
def test_both_engines_give_the_same_outcomes(name, seed):
    slow, fast = SLOW[name], FAST[name]
    context, arm = slow.covariates.sample(1, rng(seed))[0], seed % len(slow.arms)
    first, second = rng(seed), rng(seed)
    np.testing.assert_allclose(
        slow.sample(arm, context, 60, first), fast.sample(arm, context, 60, second), rtol=1e-9
    )
    assert first.random() == second.random()


SLOW = {name: build("simpy") for name, build in TWINS.items()}


@pytest.mark.parametrize("simulator", FAST.values(), ids=FAST)
def test_aligned_simulators_draw_as_they_declare(simulator):
    context, afterwards = simulator.covariates.sample(1, rng())[0], set()
    for arm in range(len(simulator.arms)):
        generator = rng()
        parts = [simulator.sample(arm, context, n, generator) for n in (1, 9000, 2)]
        whole = simulator.sample(arm, context, 9003, rng())
        np.testing.assert_array_equal(np.concatenate(parts), whole)
        afterwards.add(generator.random())
    assert simulator.aligned
    assert len(afterwards) == 1


@pytest.mark.parametrize("simulator", FAST.values(), ids=FAST)
def test_a_bad_arm_or_context_is_refused(simulator):
    context = simulator.covariates.sample(1, rng())[0]
    for arm in (-1, len(simulator.arms)):
        with pytest.raises(ValueError, match=f"arm {arm} is out of range"):
            simulator.sample(arm, context, 1, rng())
    with pytest.raises(ValueError, match="context"):
        simulator.sample(0, np.append(context, 1.0), 1, rng())


@pytest.mark.parametrize("name", ["normal", "bernoulli", "linear", "hartmann"])
def test_declared_variances_are_right(name):
    simulator = FAST[name]
    contexts = simulator.covariates.sample(1, rng())
    for arm, mean in enumerate(simulator.mean(contexts)[0]):
        squares = (simulator.sample(arm, contexts[0], 50_000, rng()) - mean) ** 2
        assert_mean(squares, simulator.variance(contexts)[0, arm])


def test_linear_means_use_dummies():
    assert FAST["linear"].mean([[10, "a"], [10, "b"], [0, "c"]]).ravel().tolist() == [21, 24, 5]


def test_trial_effects_have_the_papers_structure():
    simulator, generator = synthetic.trial_outcomes(), rng()
    drawn = np.array([simulator.instance(generator).coefficients for _ in range(5000)])
    shared, own = drawn[:, 0], drawn - drawn[:, :1]
    active = np.column_stack([shared, own[:, 3, 0], own[:, 4:, 1]])
    expected = 4 * np.eye(10)
    expected[6:, 6:] = [[4, 1, 1, 0.5], [1, 4, 0.5, 1], [1, 0.5, 4, 1], [0.5, 1, 1, 4]]
    assert_mean(active[:, :, None] * active[:, None, :], expected)
    assert np.count_nonzero(own[0].round(12)) == 5


def test_normal_arms_can_draw_new_instances():
    simulator, generator = NormalArms([0, 0, 3], shuffle=True, prior_sd=0.5), rng()
    drawn = np.array([simulator.instance(generator).mean()[0] for _ in range(3000)])
    assert_mean(drawn, 1)
    assert_mean(drawn**2, 3 + 0.25)
    assert simulator.mean().tolist() == [[0, 0, 3]]


def test_a_subclass_that_rewrites_sample_loses_the_declared_flags():
    class Costly(NormalArms):
        def sample(self, arm, context, n, rng):
            return np.zeros(n)

    assert {Costly.cheap, Costly.vectorized, Costly.aligned} == {False}
    assert not Simulator().has_mean


@pytest.mark.parametrize(
    ("returned", "message"),
    [(np.nan, "NaN"), (np.inf, "inf"), (None, "None"), ("a", "'a'"), ([1, 2], r"shape \(1, 2\)")],
)
def test_a_function_must_return_a_number(returned, message):
    simulator = FunctionSimulator(lambda *_: returned, ["a", "b"], {"x": [1, 2]})
    with pytest.raises(SimulatorError, match=rf"{message}.* for arm 'b' in context \[2.0\]"):
        simulator.sample(1, [2], 1, rng())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: NormalArms([0, np.nan]), "means must be finite"),
        (lambda: NormalArms([0, 1], -1), "sd must be at least 0, got -1"),
        (lambda: NormalArms([0, 1], [1, 2, 3]), "sd must be one number or 2"),
        (lambda: BernoulliArms([1.5]), "at most 1, got 1.5"),
        (lambda: LinearOutcomes([[1, 2]]), "needs 1 columns"),
        (lambda: LinearOutcomes([[1]], covariance=[[-1]]), "positive semi-definite"),
        (lambda: FunctionSimulator(print, 0), "arms"),
        (lambda: FunctionSimulator(3, 2), "callable"),
        (lambda: TwoProductInventory(correlation=1), "correlation"),
        (lambda: TwoProductInventory(prices=[1]), "prices"),
        (lambda: TwoProductInventory("compile"), "did you mean 'compiled'"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
