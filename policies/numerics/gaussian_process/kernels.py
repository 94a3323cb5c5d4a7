"""Correlation functions, and the surfaces made of them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from allocgym.simmodels.support import FloatArray

KERNELS = ("matern52", "gaussian")
_AT_ONCE = 1 << 16


def correlation_and_slope(kernel: str, squared: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The correlation at squared scaled distances, and minus twice its derivative by them."""
    if kernel == "gaussian":
        value = np.exp(-squared / 2)
        return value, value
    root = np.sqrt(5 * squared)
    decay = np.exp(-root)
    return (1 + root + root**2 / 3) * decay, 5 / 3 * (1 + root) * decay


def correlation(
    kernel: str, first: FloatArray, second: FloatArray, lengths: FloatArray
) -> FloatArray:
    """The correlation between each of the first points and each of the second."""
    return correlation_and_slope(kernel, cdist(first / lengths, second / lengths, "sqeuclidean"))[0]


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
