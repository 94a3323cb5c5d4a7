import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from allocgym.simmodels.statistics.simultaneous import Means

COUNTS = np.array([2, 16, 16, 256])
LEVELS = 0.04 / np.array([1, 4, 4, 8])  # A share of alpha for each doubling.


def means_of(means, skewness=0.0):
    return Means(COUNTS, means, 1 / np.sqrt(COUNTS), COUNTS - 1, np.full(4, skewness))


def test_without_skew_the_intervals_are_students():
    found = means_of(np.arange(4.0))
    expected = stats.t.interval(1 - 2 * LEVELS, COUNTS - 1, found.means, found.errors)
    np.testing.assert_allclose(found.student(0.04), expected)


@pytest.mark.parametrize("side", [0, 1])
def test_skew_stretches_only_the_side_of_the_tail(side):
    plain = means_of(np.zeros(4)).student(0.04)
    skewed = means_of(np.zeros(4), 2.0 if side else -2.0).student(0.04)
    assert (abs(skewed[side]) > abs(plain[side])).all()
    np.testing.assert_array_equal(skewed[1 - side], plain[1 - side])


@pytest.mark.parametrize("least", [0, -1])
def test_binomial_intervals_are_clopper_and_pearsons(least):
    events = np.array([0, 3, 16, 100])
    found = means_of(least + events / COUNTS).binomial(0.04, least)
    expected = proportion_confint(events, COUNTS, 2 * LEVELS, method="beta")
    np.testing.assert_allclose(np.array(found) - least, expected, atol=1e-12)


def test_bounded_intervals_cover_every_binomial_exactly():
    events = np.arange(31)
    found = Means(np.full(31, 30), events / 30, *np.zeros((3, 31)))
    whole = {count: 1.0 * (np.arange(30) < count) for count in events}
    for given_whole in ({}, whole):
        lows, highs = found.bounded(0.1, (0, 1), given_whole)
        for mean in np.linspace(0.01, 0.99, 50):
            chances = stats.binom.pmf(events, 30, mean)
            assert max(chances @ (lows > mean), chances @ (highs < mean)) <= 0.1
