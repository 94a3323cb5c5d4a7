"""Graphs of how similar the arms are (Sun 2019, section 2.3)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.support.arguments import Recorded

_FAINTEST = 1e-12  # A similarity below this is left out, which keeps large graphs sparse.
_MOST_EDGES = 20_000_000


class Graph(Recorded):
    """The base class of similarity graphs over the arms, which `Spectral` smooths over.

    To write your own, subclass this and define `similarities`.

    Args:
        features: A number or a row of numbers for each arm, such as its dose, between which
            distances are measured. `None` stands for the arm's index.
    """

    def __init__(self, features: ArrayLike | None) -> None:
        self.features = None if features is None else checks.numbers("features", features, None)

    def similarities(self, arms: int) -> Any:
        """Build the matrix of similarities between the arms.

        Args:
            arms: The number of arms.

        Returns:
            A sparse, symmetric matrix of shape (arms, arms), with zeros on its diagonal.

        Raises:
            ValueError: If the features do not match the number of arms or of rates, or the graph
                would have over 20 million edges.
        """
        raise NotImplementedError

    def _points(self, arms: int, scales: FloatArray | float = 1.0) -> FloatArray:
        given = np.arange(float(arms)) if self.features is None else self.features
        if given.ndim not in (1, 2) or len(given) != arms:
            raise ValueError(
                f"features must have a row for each of {arms} arms, got shape {given.shape}"
            )
        points = given.reshape(arms, -1)
        if np.size(scales) not in (1, points.shape[1]):
            raise ValueError(f"rate must be one number or {points.shape[1]}, one for each feature")
        return points * scales

    @staticmethod
    def _within(points: FloatArray, radius: float, norm: int, similarity: Any) -> Any:
        tree = KDTree(points)
        edges = (tree.count_neighbors(tree, radius, p=norm) - len(points)) // 2
        if edges > _MOST_EDGES:
            raise ValueError(
                f"the graph would have {edges:,} edges, above the limit of {_MOST_EDGES:,}: "
                "raise its rate, or lower its epsilon"
            )
        first, second = tree.query_pairs(radius, p=norm, output_type="ndarray").T
        weights = similarity(np.linalg.norm(points[first] - points[second], norm, axis=1))
        upper = sparse.csr_array((weights, (first, second)), shape=(len(points), len(points)))
        return upper + upper.T


class EpsilonGraph(Graph):
    """A graph for `Spectral` that links arms within a distance of each other.

    This is the ε-neighbourhood graph of Sun (2019, equation 2.2). The defaults link each arm to the
    next.

    Args:
        epsilon: The largest Euclidean distance between linked arms, in the features' units.
        features: A number or a row of numbers for each arm, such as its dose, between which
            distances are measured. The default is the arm's index.
        weight: The similarity of two linked arms. That of any others is 0.
    """

    def __init__(
        self, epsilon: float = 1.0, features: ArrayLike | None = None, weight: float = 1.0
    ) -> None:
        super().__init__(features)
        self.epsilon = checks.number("epsilon", epsilon, least=0)
        self.weight = checks.number("weight", weight, least=0)

    def similarities(self, arms: int) -> Any:
        radius = self.epsilon * (1 + 1e-12)  # So that 0.3 − 0.2 is within 0.1.
        return self._within(self._points(arms), radius, 2, lambda d: np.full(len(d), self.weight))


class GaussianGraph(Graph):
    """A graph for `Spectral` in which two arms have the similarity exp(−Σ rate × difference²).

    The sum is over the features (Sun 2019, equation 2.3). Similarities below 1e-12 are left out,
    which keeps a large graph sparse.

    Args:
        rate: How fast similarity falls with distance, per squared unit of a feature: one number, or
            one for each feature. A larger rate smooths over fewer arms.
        features: A number or a row of numbers for each arm, such as its dose, between which
            distances are measured. The default is the arm's index.
    """

    _norm = 2

    def __init__(self, rate: ArrayLike = 1.0, features: ArrayLike | None = None) -> None:
        super().__init__(features)
        self.rate = checks.numbers("rate", rate, least=0)

    def similarities(self, arms: int) -> Any:
        norm = self._norm
        points = self._points(arms, self.rate ** (1 / norm))
        radius = (-math.log(_FAINTEST)) ** (1 / norm)
        return self._within(points, radius, norm, lambda distances: np.exp(-(distances**norm)))


class ExponentialGraph(GaussianGraph):
    """A graph for `Spectral` in which two arms have the similarity exp(−Σ rate × distance).

    The sum is over the features (Sun 2019, equation 2.4). Similarities below 1e-12 are left out,
    which keeps a large graph sparse.

    Args:
        rate: How fast similarity falls with distance, per unit of a feature: one number, or one for
            each feature. A larger rate smooths over fewer arms.
        features: A number or a row of numbers for each arm, such as its dose, between which
            distances are measured. The default is the arm's index.
    """

    _norm = 1


def checked_similarities(given: Any) -> Any:
    """A user's dense or sparse matrix as a sparse one, if it is symmetric and nowhere negative."""
    if not sparse.issparse(given):
        given = checks.numbers("the similarity matrix", given, 2)
    matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
    checks.numbers("the similarity matrix", matrix.data)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the similarity matrix must be square, got shape {matrix.shape}")
    if matrix.min() < 0:
        row, column = divmod(int(matrix.argmin()), matrix.shape[0])
        raise ValueError(
            f"the similarity of arms {row} and {column} is negative ({matrix.min():g}): use 0 for "
            "arms that are unlike"
        )
    uneven = abs(matrix - matrix.T)
    if uneven.max() > 1e-12 * matrix.max():
        row, column = divmod(int(uneven.argmax()), matrix.shape[0])
        raise ValueError(
            f"the similarity matrix is asymmetric: [{row}, {column}] is {matrix[row, column]:g} "
            f"but [{column}, {row}] is {matrix[column, row]:g}. Use (S + S.T) / 2"
        )
    return matrix - sparse.diags_array(matrix.diagonal())
