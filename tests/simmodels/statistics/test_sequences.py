import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from allocgym.simmodels.statistics import sequences
from allocgym.simmodels.statistics.sequences import (
    critical_scores,
    gap_bounds,
    half_widths,
    normal_evidence,
    threshold,
)
from toolkit import ERRORS, assert_share_at_least, rng

SHIFTS = stats.norm(0, 0.5)  # The mixture, in standard deviations of the noise.


def log_ratio(values, mean, sd=None):
    """By quadrature: the mixture's likelihood over that of `mean`, with 1 / sd as a prior on sd."""

    def mixed(scale):
        z = (values - mean) / scale
        shifts = np.linspace(-6, 6, 2001)
        likelihoods = np.exp(-((z[:, None] - shifts) ** 2).sum(axis=0) / 2)
        return np.array(
            [np.trapezoid(likelihoods * SHIFTS.pdf(shifts), shifts), np.exp(-z @ z / 2)]
        )

    if sd is None:
        both = integrate.quad_vec(lambda s: mixed(s) / s ** (len(values) + 1), 0.01, 500, epsabs=0)[
            0
        ]
    else:
        both = mixed(sd)
    return np.log(both[0] / both[1])


@pytest.mark.parametrize("sd", [None, 1.5])
def test_at_a_half_width_the_likelihood_ratio_is_the_one_asked_for(sd):
    values = rng().normal(0, 1.5, 12)
    variance = np.array([values.var() if sd is None else sd**2])
    logs = np.array([0.5, 3.0])
    for log, half_width in zip(
        logs, half_widths(np.array([12]), variance, bool(sd), logs)[0], strict=True
    ):
        assert log_ratio(values, values.mean() + half_width, sd) == pytest.approx(log, abs=1e-4)


def test_the_threshold_is_the_tail_of_two_exponentials():
    assert stats.gamma(2).sf(threshold(0.05, 7, independent=True)) == pytest.approx(0.05 / 7)
    assert 2 * stats.expon.sf(threshold(0.05, 7, independent=False) / 2) == pytest.approx(0.05 / 7)


@given(st.lists(st.integers(30, 5000), min_size=2, max_size=2), st.floats(0.01, 100), st.booleans())
def test_a_gap_bound_covers_every_split_of_the_evidence(counts, ratio, known):
    counts, variances, level = np.array([counts]), np.array([[1, ratio]]), 6.0
    splits = np.linspace(0, level, 1001)
    reach = half_widths(counts, variances, known, splits)[0]
    widest = (reach[0] + reach[1, ::-1]).max()
    (bound,) = gap_bounds(counts, np.zeros((1, 2)), variances, known, level, np.array([0]))
    assert widest <= bound <= 1.02 * widest


def test_an_adversary_who_looks_after_every_sample_seldom_gets_a_false_bound():
    """It keeps sampling until the worse arm looks better, and moves to whichever helps that."""
    runs, alpha, generator = 1000, 0.2, rng()
    rows, sds = np.arange(runs), np.array([1.0, 3.0])
    counts, sums, squares = np.zeros((3, runs, 2))
    fooled, naively = np.zeros((2, runs), dtype=bool)
    for step in range(300):
        z_scores = sums * [1, -1] / sds / np.sqrt(np.maximum(counts, 1))
        arms = np.full(runs, step % 2) if step < 6 else z_scores.argmin(axis=1)
        values = generator.normal(0, sds[arms])
        for table, value in ((counts, 1), (sums, values), (squares, values**2)):
            table[rows, arms] += value
        if step >= 6:
            means = sums / counts
            variances, level = squares / counts - means**2, threshold(alpha, 1, independent=True)
            reach = half_widths(counts, variances, False, np.linspace(0, level, 9))
            lead = means[:, 0] - means[:, 1]
            fooled |= lead > (reach[:, 0] + reach[:, 1, ::-1]).max(axis=1)
            naively |= lead > stats.norm.isf(alpha) * np.sqrt((variances / counts).sum(axis=1))
    assert fooled.mean() <= alpha
    assert naively.mean() > alpha + ERRORS * np.sqrt(alpha / runs)


def test_the_normal_test_seldom_passes_however_often_it_is_looked_at():
    sizes, passed = np.unique(np.geomspace(20, 3000, 40).astype(int)), []
    for values in rng().normal(size=(500, 3000)):  # The margin over the null has a mean of zero.
        means, squares = (np.cumsum(values**power)[sizes - 1] / sizes for power in (1, 2))
        looks = zip(means, (squares - means**2) / (sizes - 1), sizes - 1, strict=True)
        passed.append(max(normal_evidence(*look, 0.2) for look in looks) > np.log(20))
    assert any(passed)
    assert_share_at_least(np.logical_not(passed), 0.95)


def test_robbins_ratio_is_the_mixtures_and_critical_scores_undo_it():
    values = rng().normal(0.4, 1, 12)
    score = np.array([values.sum() / np.sqrt(12)])
    found = sequences.log_ratio(score, np.array([12]), 1 / SHIFTS.var())
    assert found == pytest.approx(log_ratio(values, 0, sd=1))
    assert critical_scores(found, np.array([12]), 1 / SHIFTS.var()) == pytest.approx(abs(score))
