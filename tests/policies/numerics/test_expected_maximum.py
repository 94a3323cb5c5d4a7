import math
from itertools import combinations, pairwise

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocgym.policies.numerics.expected_maximum import log_h, log_normal_loss
from toolkit import assert_mean, rng

mp.mp.dps = 60


def integrated(a, b):
    """log h by integrating the gain over the best line exactly, between all pairs' crossings."""
    lines = [(mp.mpf(float(x)), mp.mpf(float(y))) for x, y in zip(a, b, strict=True)]
    best = max(lines)
    lines = [(x - best[0], y - best[1]) for x, y in lines]
    cuts = sorted({(x - u) / (v - y) for (x, y), (u, v) in combinations(lines, 2) if y != v} | {0})
    total = mp.mpf(0)
    for low, high in pairwise([-mp.inf, *cuts, mp.inf]):
        inside = high - 1 if low == -mp.inf else low + 1 if high == mp.inf else (low + high) / 2
        x, y = max(lines, key=lambda line, z=inside: line[0] + line[1] * z)
        mass = mp.ncdf(-low) - mp.ncdf(-high) if low >= 0 else mp.ncdf(high) - mp.ncdf(low)
        total += x * mass + y * (mp.npdf(low) - mp.npdf(high))
    return float(mp.log(total)) if total else -math.inf


def ours(a, b):
    return log_h(np.array(a, dtype=float), np.array(b, dtype=float))


@pytest.mark.parametrize(
    ("a", "b"),
    [
        pytest.param([3], [2], id="one line"),
        pytest.param([0, 1, -5], [2, 2, 2], id="all slopes equal"),
        pytest.param([0, 1, 0.5, -2], [1, 1, 2, 2], id="some slopes equal"),
        pytest.param([1, 0, 1, 0, 1], [0, 1, 0, 1, 0], id="duplicate lines"),
        pytest.param([0, 0, 0], [-1, 0, 1], id="through one point"),
        pytest.param([0, -9, 0], [-1, 0, 1], id="a line that never leads"),
        pytest.param([0, -40], [0, 1], id="just below the smallest float"),
        pytest.param([0, -1, -1], [0, 1e-6, -1e-6], id="far below it"),
        pytest.param([1e6, 1e6 + 1], [1e-3, 2], id="shifted"),
        pytest.param(rng().normal(size=40), rng(1).integers(-9, 9, 40), id="many lines"),
    ],
)
def test_log_h_agrees_with_high_precision_integration(a, b):
    assert ours(a, b) == pytest.approx(integrated(a, b), rel=1e-12, abs=1e-12)


@given(
    st.lists(st.tuples(st.integers(-6, 6), st.integers(-4, 4)), min_size=1, max_size=8),
    st.sampled_from([1e3, 1, 0.1, 1e-4]),
)
def test_log_h_on_any_lines(lines, scale):
    a, b = np.transpose(lines) * [[1], [scale]]
    assert ours(a, b) == pytest.approx(integrated(a, b), rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("z", [0, 1, 9.999, 10, 10.001, 38, 1e3])
def test_the_normal_loss_agrees_with_quadrature(z):
    scale = 1 / max(z, 1)
    area = mp.quad(lambda t: t * mp.exp(-z * t - t * t / 2), [0, scale, 10 * scale, mp.inf])
    assert log_normal_loss(float(z)) == pytest.approx(float(mp.log(area * mp.npdf(z))), rel=1e-12)


def test_h_is_the_expected_gain():
    a, b = rng().normal(size=(2, 6))
    assert_mean((a + b * rng(1).normal(size=(10**6, 1))).max(axis=1) - a.max(), np.exp(ours(a, b)))


def test_extreme_lines_give_no_nan():
    assert ours([0, 1], [0, 5e-324]) == ours([0, 1e300], [0, 1e-300]) == -math.inf
