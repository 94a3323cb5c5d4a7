from fractions import Fraction
from statistics import mean, variance

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.simmodels.statistics.moments import Moments


@given(
    st.lists(st.lists(st.integers(-99, 99), min_size=1, max_size=9), min_size=2, max_size=9),
    st.sampled_from([0, 10**9]),
)
def test_moments_are_exact_however_batched_and_shifted(batches, shift):
    moments = Moments(1)
    for batch in batches:
        count, found, squares = moments.add(0, np.array(batch, dtype=float) + shift)
    exact = [Fraction(value + shift) for batch in batches for value in batch]
    assert count == len(exact)
    assert found == pytest.approx(float(mean(exact)), rel=1e-14, abs=1e-12)
    assert squares / (count - 1) == pytest.approx(float(variance(exact)), rel=1e-6)


def test_constant_outcomes_have_no_variance():
    moments = Moments(1)
    for size in (7, 1, 3):
        moments.add(0, np.full(size, 0.1))
    assert (moments.means[0], moments.squares[0]) == (0.1, 0)
