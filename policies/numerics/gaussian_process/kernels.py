"""Correlation functions, and the surfaces made of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from allocgym.simmodels.support import FloatArray, IntArray

KERNELS = ("matern52", "gaussian")
_AT_ONCE = 1 << 16
_IN_CACHE = 1 << 13  # So many numbers' intermediate results stay in the processor's cache.
# Beyond these squared distances a correlation is below 1e-20, and a large table takes it for zero.
# Those near the smallest float are many times slower to work out and to use.
_REACHES = {"matern52": 570.0, "gaussian": 93.0}


def correlation_and_slope(kernel: str, squared: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The correlation at squared scaled distances, and minus twice its derivative by them."""
    if squared.size <= _IN_CACHE:
        return _value_and_slope(kernel, squared)
    values, slopes = np.zeros((2, squared.size))
    for places, near in _within_reach(kernel, squared):
        values[places], slopes[places] = _value_and_slope(kernel, near)
    return values.reshape(squared.shape), slopes.reshape(squared.shape)


def correlation(
    kernel: str, first: FloatArray, second: FloatArray, lengths: FloatArray
) -> FloatArray:
    """The correlation between each of the first points and each of the second."""
    squared = cdist(first / lengths, second / lengths, "sqeuclidean")
    if squared.size <= _IN_CACHE:
        return _value_and_slope(kernel, squared)[0]
    values = np.zeros(squared.size)
    for places, near in _within_reach(kernel, squared):
        values[places] = _value_and_slope(kernel, near)[0]
    return values.reshape(squared.shape)


def _value_and_slope(kernel: str, squared: FloatArray) -> tuple[FloatArray, FloatArray]:
    if kernel == "gaussian":
        value = np.exp(-squared / 2)
        return value, value
    root = np.sqrt(5 * squared)
    decay = np.exp(-root)
    linear = (1 + root) * decay
    return linear + 5 / 3 * squared * decay, 5 / 3 * linear


def _within_reach(
    kernel: str, squared: FloatArray
) -> Iterator[tuple[slice | IntArray, FloatArray]]:
    """The flat places of the distances that matter, and those distances, a few at a time."""
    flat = squared.ravel()
    beyond = flat > _REACHES[kernel]
    near = np.flatnonzero(~beyond) if beyond.any() else None
    for start in range(0, len(flat if near is None else near), _IN_CACHE):
        piece = slice(start, start + _IN_CACHE)
        places = piece if near is None else near[piece]
        yield places, flat[places]


class Surface(NamedTuple):
    """A posterior mean: a trend's coefficients, and weights of the correlations with `points`."""

    kernel: str
    lengths: FloatArray
    points: FloatArray
    weights: FloatArray
    trend: FloatArray

    def __call__(self, encoded: FloatArray, terms: FloatArray) -> FloatArray:
        parts = np.array_split(encoded, 1 + len(encoded) * len(self.points) // _AT_ONCE)
        return terms @ self.trend + np.concatenate(
            [correlation(self.kernel, p, self.points, self.lengths) @ self.weights for p in parts]
        )
