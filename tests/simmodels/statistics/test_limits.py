"""Limits and tests by betting, and by the Bayesian bootstrap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from allocgym.simmodels.statistics.betting import betting_evidence, betting_limit
from allocgym.simmodels.statistics.bootstrap import range_limit, tail_limit
from toolkit import ERRORS, rng


def test_betting_has_a_mean_of_one_if_the_rival_leads_by_delta():
    # Every sequence of six differences of 0/1 outcomes whose means are 0.2 and 0.5.
    chances = {-1: 0.8 * 0.5, 0: 0.5, 1: 0.2 * 0.5}
    paths = np.array(np.meshgrid(*[list(chances)] * 6)).reshape(6, -1).T
    weights = np.vectorize(chances.get)(paths).prod(axis=1)
    assert weights @ np.exp([betting_evidence(p, 0.3, 1, 0.3) for p in paths]) == pytest.approx(1)


@pytest.mark.parametrize("n", [1, 5, 40])
def test_the_betting_limit_covers_every_binomial_exactly(n):
    limits = np.array([betting_limit(1.0 * (np.arange(n) < k), 1, 0.1) for k in range(n + 1)])
    for p in np.linspace(0.001, 0.999, 300):
        assert stats.binom.pmf(np.arange(n + 1), n, p) @ (limits < p) <= 0.1
    assert limits[0] < 5 / n


@pytest.mark.parametrize("events", [0, 1, 5, 100, 195])
def test_the_tail_limit_is_clopper_and_pearsons_for_events(events):
    exact = stats.beta.ppf(0.95, events + 1, 200 - events)
    assert tail_limit(1.0 * (np.arange(200) < events), 1, 0.05) == pytest.approx(exact, rel=0.01)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(-50, 50), min_size=2, max_size=30), st.sampled_from([1e-9, 1e9]))
def test_limits_are_above_the_mean_and_follow_the_units(numbers, unit):
    values = np.array(numbers, float)
    for limit in (betting_limit, tail_limit):
        found = limit(values, 50, 0.05)
        assert values.mean() <= found <= limit(values, 50, 0.01)
        assert limit((values + 7) * unit, 57 * unit, 0.05) / unit == pytest.approx(found + 7)


@pytest.mark.parametrize("events", [0, 1, 5, 100, 195])
def test_the_range_limit_is_clopper_and_pearsons_for_events(events):
    exact = stats.binomtest(events, 200, alternative="less").proportion_ci(0.95).high
    assert range_limit(1.0 * (np.arange(200) < events), 1, 0.05) == pytest.approx(exact)


def test_the_tail_limit_is_the_quantile_of_a_mean_with_dirichlet_weights():
    generator = rng()
    values = generator.exponential(size=60)
    means = generator.dirichlet(np.ones(61), 20_000) @ np.append(values, 8)
    beyond = np.mean(means > tail_limit(values, 8, 0.05))
    assert beyond == pytest.approx(0.05, abs=ERRORS * np.sqrt(0.05 * 0.95 / len(means)))
