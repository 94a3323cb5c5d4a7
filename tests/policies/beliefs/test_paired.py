"""What the pooled belief makes of common random numbers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym.envs import Outcomes, Task
from allocgym.policies.beliefs.pooled import regression
from allocgym.policies.beliefs.pooled.belief import PooledBelief
from toolkit import ERRORS, assert_mean, rng

COUNTS = st.lists(st.integers(1, 6), min_size=2, max_size=4).map(lambda n: sorted(n, reverse=True))


def covariance_of(arms, seed):
    root = rng(seed).normal(size=(arms, arms + 1))
    return root @ root.T + 0.01 * np.eye(arms)


def information(counts, covariance):
    """The design, and the precision of all the outcomes, listed an arm at a time."""
    arms = np.arange(len(counts)).repeat(counts)
    replications = np.concatenate([np.arange(count) for count in counts])
    joint = covariance[np.ix_(arms, arms)] * (replications[:, None] == replications)
    return np.eye(len(counts))[arms], np.linalg.inv(joint)


@given(COUNTS, st.integers(0, 10_000))
def test_with_a_sure_prior_the_means_are_generalised_least_squares(counts, seed):
    expected = covariance_of(len(counts), seed)
    columns = [rng(seed + count).normal(arm, 1, count) for arm, count in enumerate(counts)]
    design, precision = information(counts, expected)
    errors = np.linalg.inv(design.T @ precision @ design)
    found = regression.regress(columns, expected, 1e10, 1e10)
    np.testing.assert_allclose(found.errors, errors, atol=1e-4)
    means = errors @ design.T @ precision @ np.concatenate(columns)
    np.testing.assert_allclose(found.means, means, atol=1e-4)


@given(st.integers(0, 10_000), st.integers(0, 2))
def test_one_more_replication_observes_the_arms_contrast(seed, arm):
    counts, expected = np.array([7, 5, 2]), covariance_of(3, seed)
    found = regression.regress([rng().normal(size=n) for n in counts], expected, 1e10, 1e10)
    before, after = (
        design.T @ precision @ design
        for design, precision in (
            information(counts + more * (np.arange(3) == arm), expected) for more in (0, 1)
        )
    )
    contrast = found.contrasts[arm]
    gained = np.outer(contrast, contrast) / found.noises[arm]
    np.testing.assert_allclose(after - before, gained, rtol=1e-3, atol=1e-4)


@given(st.integers(0, 10_000))
def test_the_likelihoods_are_scipys(seed):
    """Helmert's contrasts take the unknown means out of the replications."""
    from scipy.linalg import helmert

    rows = rng(seed).normal(size=(6, 2))
    first, second = (helmert(6) @ rows).T
    groups = list(regression.groups_of(list(rows.T)))
    candidates = np.array([covariance_of(2, seed + n) for n in range(2)])
    normal = [
        stats.multivariate_normal(cov=c).logpdf(np.c_[first, second]).sum() for c in candidates
    ]
    found = regression.normal_likelihoods(groups, candidates)
    assert np.diff(found) == pytest.approx(np.diff(normal), rel=1e-6)

    expected = candidates[0]
    slope = expected[0, 1] / expected[0, 0]
    residual = expected[1, 1] - slope * expected[0, 1]

    def student(weight):
        shape = np.eye(5) + np.outer(first, first) / (weight * expected[0, 0])
        scale = residual * weight / (weight + 1)
        return stats.multivariate_t(slope * first, scale * shape, 6).logpdf(second)

    ours = [regression.marginal_likelihood(groups, expected, weight, 6) for weight in (2, 30)]
    assert ours[0] - ours[1] == pytest.approx(student(2) - student(30), abs=1e-6)


def fed(rows, counts, **settings):
    belief = PooledBelief(Task(len(counts), paired=True, **settings), rng())
    values = np.concatenate([column[:count] for column, count in zip(rows.T, counts, strict=True)])
    belief.observe(Outcomes(arms=np.arange(len(counts)).repeat(counts), values=values))
    return belief.posterior()


def test_errors_are_honest_when_the_arms_share_a_tilt():
    """Each replication is a random line over the arms."""
    gap, ratios = np.array([0, 0, 1, 0, -1]), []
    for draw in map(rng, range(150)):
        level, tilt = draw.normal(size=(2, 30, 1))
        rows = 3 * level + tilt * np.linspace(-1, 1, 5) + 0.03 * draw.normal(size=(30, 5))
        posterior = fed(rows, [30, 30, 30, 30, 30])
        evidence = posterior.evidence
        ratios.append((gap @ evidence.means) ** 2 / (gap @ evidence.errors @ gap))
        assert posterior.pairing.patterned
    assert_mean(ratios, 1)


def test_differences_that_happen_to_be_equal_do_not_make_it_sure():
    """In runs where demand has never been between the first two orders, their gap is in doubt."""
    orders, truth, scores = np.array([85, 95, 110, 130]), [314.4, 323.3, 301.3, 214.1], []
    for draw in map(rng, range(300)):
        demands = draw.normal(100, 20, (60, 1))
        if demands[:3].min() > 95:
            evidence = fed(10 * np.minimum(orders, demands) - 6 * orders, [60, 3, 3, 3]).evidence
            gap = np.array([1, -1, 0, 0])
            scores.append(gap @ (evidence.means - truth) / np.sqrt(gap @ evidence.errors @ gap))
    assert len(scores) > 40
    assert np.median(np.abs(scores)) < 2


def test_where_pairing_is_broken_the_arms_are_independent():
    shown = [
        fed(rng(seed).normal(size=(20, 8)), [20] * 8).pairing is not None for seed in range(40)
    ]
    assert np.mean(shown) <= 0.05 + ERRORS * np.sqrt(0.05 / 40)


def test_a_rare_loss_of_one_arm_casts_doubt_on_those_that_have_had_few_samples():
    rows = rng().normal(size=(100, 3))
    rows[50, 0] = -500
    quiet, often = fed(rows, [100, 10, 100]).evidence.errors.diagonal()[1:] ** 0.5
    assert quiet > 500 / 25
    assert 500 / 200 < often < quiet / 3
