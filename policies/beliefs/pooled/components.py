"""A Gaussian process over arms and contexts, as a sum of variance components.

A component is a way in which arms are related (all alike, like their neighbours in the list, or
not at all) times a way in which contexts are (not at all, linearly, or by a Matérn kernel). The
data weigh the nine components, and so decide what is pooled with what.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from allocgym.policies.numerics.gaussian_process.kernels import correlation, correlation_and_slope
from allocgym.policies.numerics.gaussian_process.likelihood import (
    length_gradient,
    misfit_of,
    solve_lower,
)
from allocgym.simmodels.support.arrays import FloatArray, IntArray

KERNEL = "matern52"
# The priors on the parameters' logs are normal. The variances' are by arms and then by contexts.
_VARIANCES = np.array([[1, 0.3, 0.3], [0.05, 0.05, 0.05], [1.5, 0.15, 0.1]])
# To take arms for alike when they are not costs far more than the reverse, so the prior on their
# own constants is high and narrow.
_VARIANCE_SPREADS, _LENGTH_SPREAD = np.array([[2, 2, 2], [2, 2, 2], [0.8, 2, 2]]), 0.8
_LOWEST = -8.0  # How far a log may fall below its prior's centre.
_JITTER = 1e-11


class Cells(NamedTuple):
    """Pairs of an arm and a place. A place is a row of `points` and of standardised `terms`."""

    arms: IntArray
    places: IntArray
    points: FloatArray
    terms: FloatArray


class Components:
    """The prior for these logs: of nine variances, a length over arms, and one for each covariate.

    `owners` gives the covariate behind each column of the points.
    """

    def __init__(self, logs: FloatArray, arms: int, owners: IntArray) -> None:
        self.logs, self.owners = logs, owners
        self.variances = np.exp(logs[:9]).reshape(3, 3)
        """By how arms are related, and then by how contexts are."""
        self.lengths = np.exp(logs[10:])[owners]
        order = np.linspace(0, 1, arms) / np.exp(logs[9])
        self._apart = (order[:, None] - order) ** 2
        near, self._near_slopes = correlation_and_slope(KERNEL, self._apart)
        self.relations = np.array([np.ones((arms, arms)), near, np.eye(arms)])
        self.by_arms = np.einsum("pq,pab->qab", self.variances, self.relations)
        """For each way in which contexts are related, the covariance between arms."""

    def covariance(self, first: Cells, second: Cells) -> FloatArray:
        arms, places = np.ix_(first.arms, second.arms), np.ix_(first.places, second.places)
        total = self.by_arms[0][arms]
        if len(self.owners):
            curved = correlation(KERNEL, first.points, second.points, self.lengths)
            total += self.by_arms[1][arms] * (first.terms @ second.terms.T)[places]
            total += self.by_arms[2][arms] * curved[places]
        return total

    def root(self, cells: Cells, noise: FloatArray) -> FloatArray:
        """The lower root of the covariance of the cells' means."""
        covariance = self.covariance(cells, cells) + noise
        np.einsum("ii->i", covariance)[:] *= 1 + _JITTER
        return cholesky(covariance, lower=True, check_finite=False)

    def loss(self, cells: Cells, means: FloatArray, noise: FloatArray) -> tuple[float, FloatArray]:
        """Minus the log likelihood, but for a constant, and its gradient by the logs."""
        root = self.root(cells, noise)
        whitened = solve_lower(root, means)
        misfit, gradient = misfit_of(root, whitened), np.zeros(len(self.logs))
        of_arm = np.eye(len(self._apart))[cells.arms]
        by_kind = np.zeros(self.by_arms.shape)
        by_kind[0] = of_arm.T @ misfit @ of_arm
        if len(self.owners):
            points, places = cells.points / self.lengths, np.ix_(cells.places, cells.places)
            curved, slopes = correlation_and_slope(KERNEL, cdist(points, points, "sqeuclidean"))
            by_kind[1] = of_arm.T @ (misfit * (cells.terms @ cells.terms.T)[places]) @ of_arm
            by_kind[2] = of_arm.T @ (misfit * curved[places]) @ of_arm
            of_place = np.eye(len(points))[cells.places]
            pulls = (
                of_place.T @ (misfit * self.by_arms[2][np.ix_(cells.arms, cells.arms)]) @ of_place
            )
            gradient[10:] = np.bincount(self.owners, length_gradient(pulls * slopes, points))
        gradient[:9] = (self.variances * np.einsum("pab,qab->pq", self.relations, by_kind)).ravel()
        gradient[9] = np.einsum(
            "q,qab,ab", self.variances[1], by_kind, self._near_slopes * self._apart
        )
        return float(whitened @ whitened / 2 + np.log(root.diagonal()).sum()), gradient


def expected_logs(differences: float, covariates: int) -> FloatArray:
    """The centre of the prior, for means of variance one of which this much is between arms."""
    variances = _VARIANCES * [[1], [differences], [differences]]
    return np.log([*variances.ravel(), 0.4, *[0.6 * covariates**0.5] * covariates])


def fitted(
    start: Components, centre: FloatArray, cells: Cells, means: FloatArray, noise: FloatArray
) -> Components:
    """The most probable components, under a normal prior on the logs around `centre`."""
    from scipy.optimize import fmin_l_bfgs_b

    spreads = np.append(_VARIANCE_SPREADS, [_LENGTH_SPREAD] * (len(centre) - 9))

    def at(scores: FloatArray) -> Components:
        return Components(centre + spreads * scores, len(start.by_arms[0]), start.owners)

    def loss(scores: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = at(scores).loss(cells, means, noise)
        # In these units the first step, which is as long as the gradient, is about right.
        return float(value + scores @ scores / 2) / 10, (gradient * spreads + scores) / 10

    first, bounds = (start.logs - centre) / spreads, [(_LOWEST / spread, 4) for spread in spreads]
    return at(fmin_l_bfgs_b(loss, first, bounds=bounds, pgtol=0.03, factr=1e11, maxfun=30)[0])
