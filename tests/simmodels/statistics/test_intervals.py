import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar
from statsmodels.stats.multitest import multipletests

from allocgym.simmodels.statistics.intervals import estimate, holm, paired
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


@pytest.mark.slow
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


# How to draw 20 losses, their true mean, and the largest possible.
LOSSES = {
    "rare": (lambda r: 3.0 * (r.random(20) < 0.07), 0.21, 3),
    "usual": (lambda r: 3.0 * (r.random(20) < 0.9), 2.7, 3),
    "near and far": (lambda r: r.choice([0, 0.01, 1], 20, p=[0.55, 0.4, 0.05]), 0.054, 4),
    "mostly zero": (lambda r: r.beta(1, 9, 20) * (r.random(20) < 0.1), 0.01, 1),
    "lognormal": (lambda r: r.lognormal(0, 1.2, 20), np.exp(0.72), np.inf),
}


@pytest.mark.parametrize("name", LOSSES)
def test_twenty_losses_are_covered_within_their_range(name):
    (draw, mean, largest), generator = LOSSES[name], rng()
    samples = [draw(generator) for _ in range(500)]
    found = np.array([estimate(losses, 0.95, largest=largest)[1:3] for losses in samples])
    assert 0 <= found.min() <= found.max() <= largest
    assert np.mean((found[:, 0] <= mean) & (mean <= found[:, 1])) > 0.95 - 2 * SLACK


@pytest.mark.parametrize("count", [0, 1, 7, 20])
def test_two_valued_losses_get_at_least_the_exact_interval(count):
    exact = stats.binomtest(count, 20).proportion_ci()
    found = estimate(3.0 * (np.arange(20) < count), 0.95, largest=3)
    assert found.low <= 3 * exact.low + 1e-9
    assert found.high >= 3 * exact.high - 1e-9
    if count in (0, 20):
        assert found[1:3] == pytest.approx((3 * exact.low, 3 * exact.high))


def test_many_losses_get_the_usual_interval():
    for losses in (rng().exponential(size=5000), 1.0 * (rng().random(5000) < 0.2)):
        usual, found = stats.ttest_1samp(losses, 0), estimate(losses, 0.95, largest=losses.max())
        assert found[1:3] == pytest.approx(usual.confidence_interval(), abs=0.2 * stats.sem(losses))


def test_zeros_alone_bound_nothing_unless_the_range_does():
    zeros = np.zeros(20)
    assert estimate(zeros, 0.95, largest=np.inf)[1:3] == (0, np.inf)
    assert estimate(zeros, 0.95, largest=0)[1:3] == (0, 0)
    reach = 2 * (1 - 0.025 ** (1 / 20))
    assert paired(zeros, zeros, 0.95, largest=2)[0][1:3] == pytest.approx((-reach, reach))


@given(st.integers(0, 10**6), st.integers(2, 60), st.floats(0, 1), st.sampled_from([1, 9, np.inf]))
def test_a_loss_interval_holds_its_mean_and_keeps_to_its_range(seed, size, zeros, room):
    generator, scale = rng(seed), 10.0 ** (seed % 19 - 9)
    first, second = generator.random((2, size)).round(seed % 4) * scale
    first *= generator.random(size) > zeros
    found = estimate(first, 0.95, largest=room * scale)
    assert 0 <= found.low <= found.mean <= found.high * (1 + 1e-12)
    assert found.low < found.high <= room * scale * (1 + 1e-12)
    difference, p_value = paired(first, second, 0.95, largest=room * scale)
    assert difference.low - 1e-12 * scale <= difference.mean <= difference.high + 1e-12 * scale
    assert p_value >= 0.05 or difference.low * difference.high > 0
