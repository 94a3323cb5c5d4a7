import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from allocgym.simmodels.statistics.shape import Shapes
from allocgym.simmodels.statistics.simultaneous import Means
from toolkit import ERRORS, rng

COUNTS = np.array([2, 16, 16, 256])
LEVELS = 0.04 / np.array([1, 4, 4, 8])  # A share of alpha for each doubling.


def means_of(means):
    return Means(COUNTS, means, COUNTS - 1.0, *np.zeros((3, 4)))


def of_samples(samples):
    shapes = Shapes(len(samples))
    for place, values in enumerate(samples):
        shapes.add(np.full(len(values), place), values)
    return Means.of(shapes)


@given(st.integers(0, 10_000), st.integers(8, 200), st.sampled_from([0.1, 0.7]), st.floats(0, 6))
def test_a_limit_is_a_quantile_of_the_bayesian_bootstrap(seed, size, sigma, unseen):
    draw = rng(seed)
    values = draw.lognormal(0, sigma, size)
    pool = np.append(values, max(values.mean() + unseen, values.max()))
    draws = draw.dirichlet(np.ones(size + 1), 4000) @ pool
    (limit,) = of_samples([values]).highs(0.05 * np.log2(size), np.array([unseen]))
    assert np.mean(draws > limit) == pytest.approx(0.05, abs=ERRORS * np.sqrt(0.05 / 4000))


def test_a_large_normal_sample_gets_students_limit():
    values = rng().normal(size=2**14)
    margin = of_samples([values]).margins(0, 0.025, 0)
    assert margin == pytest.approx(stats.t.ppf(0.975, 2**14 - 1) * stats.sem(values), rel=0.03)


def test_skew_stretches_the_side_of_the_tail():
    found = of_samples([rng().exponential(size=40)])
    assert found.margins(0, 0.01, 0) > 1.3 * found.negated().margins(0, 0.01, 0)


def test_values_that_could_all_be_on_one_side_by_chance_give_no_limit():
    found = of_samples([rng().normal(size=size) for size in (0, 1, 6, 7)])
    assert np.isfinite(found.highs(0.01, np.ones(4))).tolist() == [False, False, False, True]


@pytest.mark.parametrize("least", [0, -1])
def test_binomial_intervals_are_clopper_and_pearsons(least):
    events = np.array([0, 3, 16, 100])
    found = means_of(least + events / COUNTS).binomial(0.04, least)
    expected = proportion_confint(events, COUNTS, 2 * LEVELS, method="beta")
    np.testing.assert_allclose(np.array(found) - least, expected, atol=1e-12)


def test_bounded_intervals_cover_every_binomial_exactly():
    events = np.arange(31)
    found = Means(np.full(31, 30), events / 30, *np.zeros((4, 31)))
    whole = {count: 1.0 * (np.arange(30) < count) for count in events}
    for given_whole in ({}, whole):
        lows, highs = found.bounded(0.1, (0, 1), given_whole)
        for mean in np.linspace(0.01, 0.99, 50):
            chances = stats.binom.pmf(events, 30, mean)
            assert max(chances @ (lows > mean), chances @ (highs < mean)) <= 0.1
