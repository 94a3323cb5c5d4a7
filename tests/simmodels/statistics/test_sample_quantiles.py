import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from allocgym.simmodels.statistics.quantiles import Quantiles, estimate, lower_quantile
from toolkit import ERRORS, rng


@given(st.integers(0, 10**6), st.integers(2, 300), st.floats(0.001, 0.999), st.booleans())
def test_estimates_are_numpys_however_the_values_come(seed, size, level, whole):
    generator = rng(seed)
    values = generator.lognormal(size=size).round(0 if whole else 9)
    table, ordered = Quantiles(2, level), np.sort(values)
    for part in np.array_split(values, generator.integers(1, size + 1)):
        table.add(1, part)
    found, error = estimate(ordered.tolist(), level)
    assert (table.counts[1], table.means[1]) == (size, found)
    assert table.squares[1] / (size - 1) / size == pytest.approx(error**2)
    assert (error > 0) == (np.ptp(values) > 0)
    assert found == pytest.approx(-estimate((-ordered[::-1]).tolist(), 1 - level)[0])
    if ordered[0] < found < ordered[-1]:
        assert found == pytest.approx(np.quantile(values, level, method="median_unbiased"))
    lower = lower_quantile(ordered, level)[0]
    assert (values < lower).mean() < level <= (values <= lower).mean() + 1e-9


@pytest.mark.parametrize("level", [0.05, 0.5, 0.9])
def test_standard_errors_are_those_of_theory(level):
    law, size = stats.lognorm(1), 4000
    expected = np.sqrt(level * (1 - level) / size) / law.pdf(law.ppf(level))
    samples = np.sort(rng().lognormal(size=(40, size)))
    for estimator in (estimate, lower_quantile):
        errors = [estimator(ordered, level)[1] for ordered in samples]
        assert np.mean(errors) == pytest.approx(expected, abs=ERRORS * stats.sem(errors))
