import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.contingency_tables import mcnemar
from statsmodels.stats.multitest import multipletests

from allocgym.runners.analysis.statistics import estimate, holm, paired
from toolkit import ERRORS, rng

TRIALS = 2000
SLACK = ERRORS * np.sqrt(0.05 * 0.95 / TRIALS)
# How to draw a sample, its true mean, its size, and whether it is a share.
SAMPLES = {
    "normal": (lambda r, n: r.normal(3, 2, n), 3, 20, False),
    "gamma": (lambda r, n: r.gamma(0.5, 2, n), 1, 50, False),
    "lognormal": (lambda r, n: r.lognormal(0, 1.2, n), np.exp(0.72), 200, False),
    "mostly zero": (lambda r, n: r.gamma(2, 1, n) * (r.random(n) < 0.08), 0.16, 500, False),
    "near one": (lambda r, n: r.beta(9, 0.2, n), 9 / 9.2, 100, True),
    "rare misses": (lambda r, n: 1.0 * (r.random(n) < 0.96), 0.96, 200, True),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_intervals_cover_95_percent(name):
    draw, mean, size, share = SAMPLES[name]
    generator = rng()
    found = [estimate(draw(generator, size), 0.95, share) for _ in range(TRIALS)]
    assert np.mean([e.low <= mean <= e.high for e in found]) == pytest.approx(0.95, abs=SLACK)


@pytest.mark.parametrize("name", SAMPLES)
def test_two_samples_alike_are_rarely_called_different(name):
    draw, _, size, share = SAMPLES[name]
    generator = rng(1)
    tests = [
        paired(draw(generator, size), draw(generator, size), 0.95, share) for _ in range(TRIALS)
    ]
    assert np.mean([p_value < 0.05 for _, p_value in tests]) < 0.05 + SLACK
    assert np.mean([e.low <= 0 <= e.high for e, _ in tests]) == pytest.approx(0.95, abs=SLACK)


def test_proportions_get_mcnemars_test():
    first, second = np.repeat([[1.0, 1, 0, 0], [1, 0, 1, 0]], [50, 14, 4, 9], axis=1)
    found, p_value = paired(first, second, 0.95, share=True)
    assert p_value == pytest.approx(mcnemar([[50, 14], [4, 9]]).pvalue)
    assert found.low < found.mean == pytest.approx(10 / 77)


def test_a_few_equal_differences_prove_nothing():
    assert [paired(np.ones(n), np.zeros(n), 0.95)[1] for n in (1, 3, 11)] == [1, 0.25, 2**-10]
    assert paired(np.full(99, 0.1 + 0.2), np.full(99, 0.3), 0.95)[1] == 1


def test_holm_agrees_with_statsmodels():
    p_values = (rng().random(30) ** 4).round(3)
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])


@given(st.integers(0, 10**6), st.integers(25, 60), st.floats(-1, 1))
def test_the_interval_ends_at_zero_where_the_test_begins_to_reject(seed, size, shift):
    values = rng(seed).lognormal(size=size) - 1.6 + shift
    _, p_value = paired(values, np.zeros(size), 0.95)
    if 1e-6 < p_value < 0.5:
        found = estimate(values, 1 - p_value)
        assert min(abs(found.low), abs(found.high)) < 1e-6
    assert (p_value < 0.05) == (np.prod(estimate(values, 0.95)[1:3]) > 0)
