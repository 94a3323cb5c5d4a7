"""A Gaussian process over arms and contexts, as a sum of variance components.

The prior covariance between the mean of arm a in context x and that of arm b in context y is

    K = Σ_p Σ_q  variance[p, q] × A_p(a, b) × C_q(x, y)

    A_0 = 1                  all arms alike           C_0 = 1                    constant
    A_1 = Matérn(a − b)      like their neighbours    C_1 = terms(x) · terms(y)  linear
    A_2 = 1 if a = b else 0  each on its own          C_2 = Matérn(x − y)        curved

The data weigh the nine components, and so decide what is pooled with what. The parameters are
fitted as logs, in one vector: the nine variances, A_1's length for each factor, and C_2's for each
covariate. Arms without factors have one, which is their place in the list.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from allocgym.envs.messages.factors import Layout
from allocgym.policies.numerics.gaussian_process.kernels import correlation, correlation_and_slope
from allocgym.policies.numerics.gaussian_process.likelihood import (
    length_gradient,
    misfit_of,
    solve_lower,
)
from allocgym.simmodels.support import FloatArray, IntArray

KERNEL = "matern52"
_VARIANCES = 9
_OWN_CONSTANT = 6  # The place of variance[2, 0] among the logs.
_JITTER = 1e-11

# The logs have normal priors, whose medians and standard deviations are heuristics. To take arms
# for alike when they are not costs far more than the reverse, so the prior on each arm's own
# constant is high and narrow.
_PRIOR_VARIANCES = np.array([[1, 0.3, 0.3], [0.05, 0.05, 0.05], [1.5, 0.15, 0.1]])
_VARIANCE_SDS = np.array([[2, 2, 2], [2, 2, 2], [0.8, 2, 2]])
# Arms that have factors are expected to follow them, but the data can say otherwise.
_FACTOR_VARIANCES = np.array([[1, 0.3, 0.3], [2, 0.15, 0.1], [0.03, 0.05, 0.05]])
_FACTOR_SDS = np.array([[2, 2, 2], [1.5, 2, 2], [2.5, 2, 2]])
# Lengths are shares of a range, and grow with the square root of the number of dimensions.
_LIST_LENGTH = 0.4
_COVARIATE_LENGTH = 0.6
_LENGTH_SD = 0.8
# Factors' lengths are held short. The steep, bad part of a grid would have them long, and the
# surface would then be too sure of itself near the best.
_FACTOR_LENGTH = 0.3
_FACTOR_LENGTH_SD = 0.4
_LOWEST = -8.0  # How far a log may fall below its prior's centre.
_HIGHEST = 4  # How far it may rise above it, in standard deviations.
_WIDE_VARIANCE = 25.0  # For means of variance one.


class Cells(NamedTuple):
    """Pairs of an arm and a context. `places` gives each pair's row of `points` and `terms`."""

    arms: IntArray
    places: IntArray
    points: FloatArray
    terms: FloatArray


class Components:
    """K for a vector of `logs`. `owners` gives the covariate behind each column of the points."""

    def __init__(self, logs: FloatArray, arms: Layout, owners: IntArray) -> None:
        self.logs = logs
        self.arms = arms
        self.owners = owners
        self._split = _VARIANCES + arms.owners.max() + 1  # Where the covariates' lengths begin.
        self.variances = np.exp(logs[:_VARIANCES]).reshape(3, 3)
        self.lengths = np.exp(logs[self._split :])[owners]
        self._positions = arms.points / np.exp(logs[_VARIANCES:])[arms.owners]
        squared_distances = cdist(self._positions, self._positions, "sqeuclidean")
        self._neighbours, self._slopes = correlation_and_slope(KERNEL, squared_distances)
        alike, near, own = self.variances[:, : 3 if len(owners) else 1, None]
        self.by_arms = near[..., None] * self._neighbours
        self.by_arms += alike[..., None]
        np.einsum("qaa->qa", self.by_arms)[:] += own
        """B_q = Σ_p variance[p, q] A_p, so that K = Σ_q B_q C_q. Only B_0 without covariates."""

    def loosened(self, keep_shape: bool) -> "Components":
        """A copy whose prior is too wide to draw the arms together.

        With `keep_shape` all of it is widened alike, so that it still fills in between the arms.
        Otherwise each arm's own constant is set free.
        """
        logs = self.logs.copy()
        if keep_shape:
            logs[:_VARIANCES] += np.log(_WIDE_VARIANCE)
        else:
            logs[_OWN_CONSTANT] = max(logs[_OWN_CONSTANT], np.log(_WIDE_VARIANCE))
        return Components(logs, self.arms, self.owners)

    def covariance(self, first: Cells, second: Cells) -> FloatArray:
        """K between each of the first cells and each of the second."""
        total = _submatrix(self.by_arms[0], first.arms, second.arms)
        if len(self.owners):
            matern = correlation(KERNEL, first.points, second.points, self.lengths)
            by_places = first.terms @ second.terms.T, matern
            for by_arm, by_place in zip(self.by_arms[1:], by_places, strict=True):
                part = _submatrix(by_arm, first.arms, second.arms)
                part *= _submatrix(by_place, first.places, second.places)
                total += part
        return total

    def cholesky_factor(self, cells: Cells, noise: FloatArray) -> FloatArray:
        """The Cholesky factor of K + noise, which is the covariance of the cells' sample means."""
        covariance = self.covariance(cells, cells)
        covariance += noise
        np.einsum("ii->i", covariance)[:] *= 1 + _JITTER
        return cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)

    def loss(self, cells: Cells, means: FloatArray, noise: FloatArray) -> tuple[float, FloatArray]:
        """Minus the log likelihood, but for a constant, and its gradient by the logs."""
        factor = self.cholesky_factor(cells, noise)
        whitened = solve_lower(factor, means)
        loss = whitened @ whitened / 2 + np.log(factor.diagonal()).sum()
        return float(loss), self._gradient(cells, misfit_of(factor, whitened))

    def _gradient(self, cells: Cells, misfit: FloatArray) -> FloatArray:
        """By the chain rule, given that a change dK moves the loss by the sum of `misfit` × dK.

        The derivative by B_q is `misfit` × C_q, summed over the cells of each pair of arms.
        """
        arms, places, points, terms = cells
        gradient = np.zeros(len(self.logs))
        sum_by_arms = _group_sums(arms, len(self._neighbours))
        by_b = [sum_by_arms(misfit)]
        if len(self.owners):
            points = points / self.lengths
            matern, slopes = correlation_and_slope(KERNEL, cdist(points, points, "sqeuclidean"))
            for kernel in (terms @ terms.T, matern):
                by_b.append(sum_by_arms(misfit * _submatrix(kernel, places, places)))
            # The covariates' lengths, through C_2.
            by_cells = misfit * _submatrix(self.by_arms[2], arms, arms)
            by_matern = _group_sums(places, len(points))(by_cells)
            by_column = length_gradient(by_matern * slopes, points)
            gradient[self._split :] = np.bincount(self.owners, by_column)

        # The nine variances, and the factors' lengths through A_1.
        by_variance = np.zeros((3, 3))
        by_neighbours = np.zeros(self._slopes.shape)
        for q, own in enumerate(by_b):
            by_variance[:, q] = own.sum(), np.vdot(own, self._neighbours), own.trace()
            by_neighbours += self.variances[1, q] * own
        gradient[:_VARIANCES] = (self.variances * by_variance).ravel()
        by_column = length_gradient(by_neighbours * self._slopes, self._positions)
        gradient[_VARIANCES : self._split] = np.bincount(self.arms.owners, by_column)
        return gradient


class Prior(NamedTuple):
    """The means and standard deviations of the logs, and where the arms stand."""

    centre: FloatArray
    sds: FloatArray
    arms: Layout

    @classmethod
    def of(cls, layout: Layout, has_factors: bool, covariates: int, between_arms: float) -> "Prior":
        """For means of variance one, of which `between_arms` is between arms."""
        if not has_factors:
            variances = _PRIOR_VARIANCES
            sds = _VARIANCE_SDS
            lengths = [(_LIST_LENGTH, _LENGTH_SD)]
        else:
            factors = layout.owners.max() + 1
            variances = _FACTOR_VARIANCES
            sds = _FACTOR_SDS
            lengths = [(_FACTOR_LENGTH * factors**0.5, _FACTOR_LENGTH_SD)] * factors
        lengths += [(_COVARIATE_LENGTH * covariates**0.5, _LENGTH_SD)] * covariates
        centres, spreads = np.transpose(lengths)
        variances = variances * [[1], [between_arms], [between_arms]]
        return cls(np.log([*variances.ravel(), *centres]), np.append(sds, spreads), layout)


def fitted(
    prior: Prior,
    start: FloatArray,
    owners: IntArray,
    cells: Cells,
    means: FloatArray,
    noise: FloatArray,
) -> Components:
    """The most probable components. The search is over z, where logs = centre + sds × z."""
    from scipy.optimize import fmin_l_bfgs_b

    centre, sds, all_arms = prior
    # The search needs only the arms that have been sampled.
    sampled, arms = np.unique(cells.arms, return_inverse=True)
    layout = Layout(all_arms.points[sampled], all_arms.owners)
    cells = cells._replace(arms=arms)

    def minus_log_posterior(z: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = Components(centre + sds * z, layout, owners).loss(cells, means, noise)
        # Divided by ten, the first step, which is as long as the gradient, is about right.
        return float(value + z @ z / 2) / 10, (gradient * sds + z) / 10

    # A rough optimum will do, since the next fit goes on from it.
    best, _, _ = fmin_l_bfgs_b(
        minus_log_posterior,
        (start - centre) / sds,
        bounds=[(_LOWEST / sd, _HIGHEST) for sd in sds],
        pgtol=0.03,
        factr=1e11,
        maxfun=30,
    )
    return Components(centre + sds * best, all_arms, owners)


def _submatrix(matrix: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    """`matrix[np.ix_(rows, columns)]`, several times faster."""
    return matrix.take(columns, axis=1).take(rows, axis=0)


def _group_sums(groups: IntArray, count: int) -> Callable[[FloatArray], FloatArray]:
    """A function that sums a square matrix over the rows and columns of each pair of groups."""
    if np.array_equal(groups, np.arange(count)):
        return lambda matrix: matrix
    pairs = (groups[:, None] * count + groups).ravel()

    def add(matrix: FloatArray) -> FloatArray:
        sums = np.bincount(pairs, matrix.ravel(), count**2)
        return sums.astype(np.float64, copy=False).reshape(count, count)

    return add
