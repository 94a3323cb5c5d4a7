"""The noise variances of a table of cells, estimated from few replications of each.

    Q, ν    a cell's sum of squared deviations, and its degrees of freedom
    s²      the pooled variance, Σ Q / Σ ν
    ν₀, λ   the degrees of freedom of a scaled inverse chi-square prior, and its scale over s²

A variance is shrunk to (Q + ν₀ s² √λ) / (ν + ν₀), where ν₀ and λ have the highest marginal
likelihood on a grid. Bayes' rule would have λ for √λ. The root is a heuristic: the scale of a wide
prior is far below its mean, and a noisy arm must not be taken for a quiet one.
"""

import numpy as np
from scipy.special import gammaln

from allocgym.policies.numerics.outliers import noise_groups
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.statistics.shape import Shapes
from allocgym.simmodels.support import FloatArray, IntArray

_SIGNIFICANT = 3.0  # Standard errors of a skewness.
_PRIOR_DEGREES = np.array([1.0, 2, 4, 8, 16, 32, 128])[:, None]  # The grid of ν₀.
_PRIOR_SCALES = np.geomspace(1 / 64, 1, 13)[:, None, None]  # The grid of λ.
_MOST_TO_FIT = 4096  # Cells from which to fit the prior.


class Skew:
    """The skewness that the cells' outcomes have in common."""

    def __init__(self, cells: int) -> None:
        self._shapes = Shapes(cells)

    def add(self, cell: int, values: Values) -> None:
        self._shapes.add(np.full(len(values), cell), np.asarray(values, dtype=float))

    def skewness(self) -> float:
        """The mean over the outcomes of their cells' skewness, or 0 if that could be chance."""
        counts = self._shapes.counts
        _, squares, own = self._shapes.moments()
        known = (counts > 2) & (squares > 0)
        total = counts[known].sum()
        mean = float(own[known] @ counts[known] / max(total, 1))
        # The skewness of n normal values has the variance 6 / n.
        return mean if mean**2 * total > 6 * _SIGNIFICANT**2 else 0.0

    def efficiency(self) -> float:
        """What an outcome tells of a variance, beside a normal one: 2 / (kurtosis − 1).

        The kurtosis is taken to be a gamma distribution's, 3 + 1.5 skewness². Only a tail of losses
        counts. With a tail of gains, a lucky arm's large variance rightly discounts its mean.
        """
        return 1 / (1 + 0.75 * min(self.skewness(), 0) ** 2)


def shrunk(squares: FloatArray, degrees: np.ndarray) -> FloatArray:
    """Variances from Q and ν, shrunk together as far as they agree. Some Q must be above zero."""
    pooled = squares.sum() / degrees.sum()
    seen = np.flatnonzero(degrees > 0)
    seen = seen[:: 1 + len(seen) // _MOST_TO_FIT]
    # Equal outcomes would have a likelihood without bound.
    relative = np.maximum(squares.flat[seen] / pooled, 1e-3)
    prior_squares = _PRIOR_DEGREES * _PRIOR_SCALES
    before = _PRIOR_DEGREES / 2  # The inverse gamma's shape, before and after the data.
    after = (_PRIOR_DEGREES + degrees.flat[seen]) / 2
    logs = gammaln(after) - gammaln(before) + before * np.log(prior_squares)
    logs = (logs - after * np.log(prior_squares + relative)).sum(axis=-1)
    row, column = np.unravel_index(logs.argmax(), logs.shape)
    weight = _PRIOR_DEGREES.item(column)
    return (squares + weight * pooled * _PRIOR_SCALES.item(row) ** 0.5) / (degrees + weight)


def table_variances(squares: FloatArray, degrees: IntArray, efficiency: float = 1) -> FloatArray:
    """Each cell's variance by context and arm. Far noisier or quieter cells are shrunk apart.

    With a tail of losses, sample variances differ widely by chance, and an arm that has not yet
    shown its tail looks quiet. The `efficiency` of `Skew` then shrinks them further.
    """
    groups = noise_groups(squares.ravel(), degrees.ravel()).reshape(squares.shape)
    variances = np.empty(squares.shape)
    for group in range(groups.max() + 1):
        members = groups == group
        weights = members * efficiency
        variances[members] = _by_context_and_arm(squares * weights, degrees * weights)[members]
    return variances


def _by_context_and_arm(squares: FloatArray, degrees: np.ndarray) -> FloatArray:
    """Each cell's variance, shrunk towards a factor for its context times one for its arm."""
    by_context = shrunk(squares.sum(axis=1), degrees.sum(axis=1))[:, None]
    expected = by_context * shrunk((squares / by_context).sum(axis=0), degrees.sum(axis=0))
    return expected if len(squares) == 1 else expected * shrunk(squares / expected, degrees)


def capped(squares: FloatArray, counts: IntArray, spread: float) -> FloatArray:
    """Cap Q, so that no standard error passes both three times the median one and √`spread`.

    One rare outcome just past a sample quantile gives it a vast error for a while. Taken at its
    word, that would drown the other cells in the fit, and make this one seem not worth sampling.
    """
    divisors = counts * (counts - 1.0)  # From Q to a squared standard error.
    noisy = squares > 0
    median = float(np.median(squares[noisy] / divisors[noisy]))
    return np.minimum(squares, divisors * max(spread, 3**2 * median))
