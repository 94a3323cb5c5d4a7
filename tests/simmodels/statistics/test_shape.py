import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from allocgym.envs import Batch, Outcomes, Task
from allocgym.envs.messages.outcomes import Round
from allocgym.policies.guarantees.lack_of_fit import lack_of_fit
from allocgym.policies.numerics.pairing import Replicates
from allocgym.simmodels.statistics.shape import Shapes, shape_of, skew_score
from toolkit import assert_mean, rng


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(3, 200), st.sampled_from([1e-9, 1, 1e9]), st.sampled_from([0, 1e5]))
def test_moments_match_scipy_in_any_units(size, scale, shift):
    values = rng(size).exponential(size=size)
    shape = shape_of((values + shift) * scale)
    assert shape.skewness == pytest.approx(stats.skew(values), abs=1e-6)
    assert shape.adjusted_skewness == pytest.approx(stats.skew(values, bias=False), abs=1e-6)
    assert shape.variance == pytest.approx(values.var(ddof=1) * scale**2, rel=1e-6)
    assert shape.spread == pytest.approx(np.ptp(values) * scale, rel=1e-6)


@given(arrays(float, st.integers(3, 30), elements=st.integers(-99, 99)), st.sampled_from([0, 1e9]))
def test_shapes_are_scipys_however_the_values_come(values, origin):
    shapes, cells = Shapes(3), np.arange(len(values)) % 2
    for part in np.array_split(np.arange(len(values)), 3):
        shapes.add(np.r_[cells[part], 0], np.r_[origin + values[part], np.nan])
    own, (means, squares, skewnesses) = values[::2], shapes.moments()
    assert (shapes.counts[0], shapes.lowest[0]) == (len(own), origin + own.min())
    assert (means[0] - origin, squares[0]) == pytest.approx(
        (own.mean(), own.var() * len(own)), abs=1e-6
    )
    assert skewnesses[0] == pytest.approx(stats.skew(own) if own.std() else 0, abs=1e-7)
    assert np.isnan(means[2])


def test_rounding_is_no_spread():
    base = rng().normal(1e6, 1, 50)
    assert shape_of((base + 0.1) - base, 1e6).flat
    assert not shape_of(base).flat


def test_a_large_sample_gets_dagostinos_score_and_a_small_one_the_l_skewness():
    large, small = rng().exponential(size=600), np.exp(stats.norm.ppf(np.arange(1, 21) / 21))
    assert skew_score(large, shape_of(large)) == pytest.approx(stats.skewtest(large).statistic)
    l_score = stats.lmoment(small, 3) / np.sqrt(0.1866 / 20 + 0.8 / 400)
    assert skew_score(small, shape_of(small)) == pytest.approx(l_score)


@pytest.mark.parametrize("size", [8, 20, 200])
def test_normal_samples_seldom_look_skewed(size):
    scores = [skew_score(values, shape_of(values)) for values in rng().normal(size=(3000, size))]
    # It is the larger of two scores, each of which passes 2.576 once in a hundred times.
    assert np.mean(np.abs(scores) > 2.576) < 0.02


@pytest.mark.parametrize("near", [False, True])
def test_lack_of_fit_has_its_level_and_no_bias_under_uneven_noise(near):
    x = np.linspace(-1, 1, 16)
    terms, variances = np.vander(x, 2), np.exp(2 * x)
    to_residuals = np.eye(16) - terms @ np.linalg.pinv(terms)
    nearness = np.exp(-9 * (x[:, None] - x) ** 2) if near else None
    noises = rng().normal(size=(2000, 16)) * np.sqrt(variances)
    straight, bent = (
        [lack_of_fit(to_residuals, means + noise, variances, 10**6, nearness) for noise in noises]
        for means in (3 * x, 3 * x**2)
    )
    assert_mean([misfit.p_value < 0.05 for misfit in straight], 0.05)
    assert_mean([m.mean_square for m in bent], ((to_residuals @ (3 * x**2)) ** 2).sum() / 14)


def test_replicates_come_in_the_order_of_their_decisions_up_to_a_limit():
    replicates, batch = Replicates(Task(2).candidates, 2, most=3), Batch([0, 1])
    replicates.add(Outcomes(ids=[7, 1], arms=0, values=[7, 1]))
    assert replicates.of(0, 0).tolist() == [1, 7]
    for first in (4, 2):
        replicates.add(Round(batch, first, np.array([first, -first], float)))
    replicates.add(Outcomes(ids=[8, 9], arms=0, values=[8, 9]))
    assert replicates.of(0, 0).tolist() == [1, 2, 4, 7, 8]
    assert replicates.differences(0, 0, 1).tolist() == [3, 6]
