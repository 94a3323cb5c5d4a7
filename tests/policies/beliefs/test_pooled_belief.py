import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from allocgym.envs import Outcomes, Task
from allocgym.envs.messages.factors import Layout
from allocgym.policies.auto.forecast import Forecast, ValueOfInformation
from allocgym.policies.beliefs.pooled import noise
from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.policies.beliefs.pooled.components import Cells, Components
from allocgym.policies.beliefs.pooled.scores import utility_scores
from toolkit import rng


@given(st.integers(0, 10_000))
def test_the_loss_is_a_normal_likelihood_and_its_gradient_is_right(seed):
    draw = rng(seed)
    cells = Cells(draw.integers(3, size=9), draw.integers(4, size=9), *draw.random((2, 4, 2)))
    logs, means, errors = draw.normal(-1, 1, 13), draw.normal(size=9), np.diag(draw.random(9) + 0.1)

    arms = Layout(draw.random((3, 3)), np.array([0, 1, 1]))

    def at(logs):
        return Components(logs, arms, np.arange(2))

    value, gradient = at(logs).loss(cells, means, errors)
    normal = stats.multivariate_normal(cov=at(logs).covariance(cells, cells) + errors)
    assert -value - 4.5 * np.log(2 * np.pi) == pytest.approx(normal.logpdf(means))
    numeric = optimize.approx_fprime(logs, lambda x: at(x).loss(cells, means, errors)[0], 1e-6)
    np.testing.assert_allclose(gradient, numeric, atol=1e-4)


@pytest.mark.parametrize("spread", [0, 1])
def test_shrunk_variances_are_nearer_the_truth_than_sample_variances(spread):
    truth, freedoms = np.exp(rng().normal(0, spread, 300)), np.full(300, 2)
    squares = truth * rng(1).chisquare(freedoms)
    shrunk, plain = noise.shrunk(squares, freedoms), squares / freedoms
    assert np.mean(np.log(shrunk / truth) ** 2) < np.mean(np.log(plain / truth) ** 2) / 2


def fed(minimize=False):
    task = Task(3, {"x": stats.norm(50, 9), "g": ["a", "b"]}, minimize=minimize, noise_sd=0.5)
    belief = PooledBelief(task, rng())
    contexts, arms = belief.knots.points.repeat(3, axis=0), np.tile(range(3), len(belief.knots))
    values = rng().normal(100 + np.sin(contexts[:, 0] / 5 + arms) + arms * contexts[:, 1], 0.5)
    belief.observe(Outcomes(arms=arms, contexts=contexts, values=values))
    return belief


@pytest.mark.parametrize("minimize", [False, True])
def test_the_rule_holds_the_posterior_means(minimize):
    belief = fed(minimize)
    contexts, posterior = belief.task.covariates.sample(20, rng()), belief.posterior()
    means = posterior.centre + posterior.scale * posterior.at(belief.grid(contexts))[0]
    np.testing.assert_allclose(belief.rule().means(contexts), -means if minimize else means)


def test_planned_samples_are_worth_the_same_in_one_lot_or_two():
    whole, halves = Forecast(fed(), 1.0), Forecast(fed(), 1.0)
    before = whole.values(4)
    whole.expect(5, 6)
    halves.expect(5, 3)
    halves.expect(5, 3)
    np.testing.assert_allclose(whole.values(4), halves.values(4))
    assert whole.values(4)[5] < before[5]


@given(st.integers(0, 10_000), st.integers(1, 80))
def test_the_worth_after_planned_samples_is_that_of_the_posterior(seed, planned):
    draw = rng(seed)
    root, gaps, noises = draw.normal(size=(7, 9)), draw.normal(size=(9, 4)), draw.random(7) + 0.01
    worth, cells = (
        ValueOfInformation(root @ gaps, root @ root.T, noises),
        draw.integers(7, size=planned),
    )
    for cell in cells.tolist():
        worth.expect(cell, 2)
    left = root @ np.linalg.inv(np.eye(9) + root[cells].T * (2 / noises[cells]) @ root[cells])
    expected = ((left @ gaps) ** 2).sum(axis=1) / ((left * root).sum(axis=1) + noises / 3)
    np.testing.assert_allclose(worth.values(3), expected, rtol=1e-6)
    np.testing.assert_allclose(worth.values(3, slice(2, 5)), expected[2:5], rtol=1e-6)


def test_a_utilitys_moments_are_the_closed_forms():
    means, errors = np.array([[0.0, 1.0]]), np.array([[0.5, 0.2]])
    scores = utility_scores(Task(2, utility=np.exp), means, errors, errors)
    exact = stats.lognorm(errors, scale=np.exp(means))
    np.testing.assert_allclose(scores.values * exact.std()[0, 1], exact.mean(), rtol=1e-6)
    np.testing.assert_allclose(scores.slopes * errors * exact.std()[0, 1], exact.std(), rtol=1e-6)
    assert not scores.peaked
    assert utility_scores(Task(2, utility=lambda m: -(m**2)), means, errors, errors).peaked


@given(st.integers(0, 10_000), st.sampled_from([0, 1e6]))
def test_the_common_skewness_is_the_mean_of_scipys(seed, origin):
    cells = [origin + rng(seed + n).lognormal(n / 100, 1, n) for n in (90, 200, 400)]
    skew = noise.Skew(4)
    for cell, values in enumerate(cells):
        for part in (tuple(values[:1]), values[1:30], values[30:]):
            skew.add(cell, part)
    expected = np.average([stats.skew(each) for each in cells], weights=[90, 200, 400])
    assert skew.skewness() == pytest.approx(expected, rel=1e-6)


def test_arms_with_the_same_tail_of_losses_are_not_told_apart_by_their_sample_variances():
    def errors(seed, heeded):
        belief, arms = PooledBelief(Task(20), rng()), np.arange(20).repeat(15)
        belief.skew = belief.skew if heeded else None
        values = -rng(seed).gamma(0.5, 2**0.5, len(arms))  # Of variance 1.
        belief.observe(Outcomes(arms=arms, contexts=np.empty((len(arms), 0)), values=values))
        return np.mean(np.log(belief.posterior().evidence.variances) ** 2)

    gains = np.array([errors(seed, False) - errors(seed, True) for seed in range(20)])
    assert gains.mean() > 3 * stats.sem(gains)
