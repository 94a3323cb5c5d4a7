"""The arithmetic of the Bayesian linear belief.

The loops are written out, so that arms with the same terms get exactly the same numbers and tie.
"""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.jit import kernel

_SHORT = 24


@kernel
def dot(first: FloatArray, second: FloatArray) -> float:
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place]
    return total


@kernel
def combine(weights: FloatArray, rows: FloatArray) -> FloatArray:
    """`weights @ rows`."""
    combined = np.zeros(rows.shape[1])
    for row in range(len(weights)):
        if weights[row]:
            for column in range(len(combined)):
                combined[column] += weights[row] * rows[row, column]
    return combined


@kernel
def apply(matrix: FloatArray, vector: FloatArray) -> FloatArray:
    """`matrix @ vector`.

    A long vector's zeros are passed over, and four rows go together, since each sum must wait for
    its last addition. For a short one that would cost more than it saves.
    """
    applied = np.empty(len(matrix))
    grouped = len(matrix) - len(matrix) % 4 if len(vector) > _SHORT else 0
    for row in range(grouped, len(matrix)):
        applied[row] = dot(matrix[row], vector)
    if not grouped:
        return applied
    used = np.flatnonzero(vector)
    for row in range(0, grouped, 4):
        first = second = third = fourth = 0.0
        for column in used:
            first += matrix[row, column] * vector[column]
            second += matrix[row + 1, column] * vector[column]
            third += matrix[row + 2, column] * vector[column]
            fourth += matrix[row + 3, column] * vector[column]
        applied[row], applied[row + 1] = first, second
        applied[row + 2], applied[row + 3] = third, fourth
    return applied


@kernel
def preposterior(root: FloatArray, features: FloatArray, noise: float) -> FloatArray:
    """How far an outcome moves the posterior mean, for each of its standard deviations.

    This is σ̃ in equation 3 of Alban et al. (2024), for the covariance `root @ root.T`.
    """
    seen = combine(features, root)
    return apply(root, seen) / math.sqrt(noise + dot(seen, seen))


@kernel
def shrink(root: FloatArray, features: FloatArray, noise: float) -> FloatArray:
    """Condition the covariance `root @ root.T` on an outcome, in place. Returns the gain.

    Updating the root (Potter's method) keeps the covariance positive semi-definite for ever.
    """
    seen = combine(features, root)
    variance = noise + dot(seen, seen)
    gain = apply(root, seen) / variance
    step = 1 / (1 + math.sqrt(noise / variance))
    for row in range(len(root)):
        pull = step * gain[row]
        if pull:  # Arms that share no coefficient with this one have none.
            for column in range(len(seen)):
                root[row, column] -= pull * seen[column]
    return gain


@kernel
def expect(
    root: FloatArray, loadings: FloatArray, arm: int, terms: FloatArray, noise: float
) -> None:
    """Condition a covariance on an outcome whose value is not needed."""
    shrink(root, combine(terms, loadings[arm]), noise)


@kernel
def learn(
    state: FloatArray,
    root: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    arm: int,
    terms: FloatArray,
    value: float,
    noise: float,
) -> None:
    """Update the posterior by an outcome with this noise variance."""
    features = combine(terms, loadings[arm])
    surprise = value - dot(terms, offsets[arm]) - dot(features, state)
    state += shrink(root, features, noise) * surprise


@kernel
def draw_means(
    state: FloatArray,
    root: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    terms: FloatArray,
    normals: FloatArray,
) -> FloatArray:
    """Each arm's mean under the state `state + root @ z`, for each row z of `normals`."""
    means = np.empty((len(normals), len(offsets)))
    features = np.empty((len(offsets), len(state)))
    for arm in range(len(offsets)):
        features[arm] = combine(terms, loadings[arm])
    for draw in range(len(normals)):
        shifts = apply(features, state + apply(root, normals[draw]))
        for arm in range(len(offsets)):
            means[draw, arm] = dot(terms, offsets[arm]) + shifts[arm]
    return means


@kernel
def moments(
    state: FloatArray,
    root: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    terms: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The mean and the standard deviation of each arm's mean."""
    means, sds = np.empty(len(offsets)), np.empty(len(offsets))
    for arm in range(len(offsets)):
        features = combine(terms, loadings[arm])
        seen = combine(features, root)
        means[arm] = dot(terms, offsets[arm]) + dot(features, state)
        sds[arm] = math.sqrt(dot(seen, seen))
    return means, sds


@kernel
def root_of_difference(larger: FloatArray, smaller: FloatArray) -> FloatArray:
    """A root of `larger @ larger.T - smaller @ smaller.T`, by Cholesky's method with pivots."""
    size = len(larger)
    left = larger @ larger.T
    rounding = 1e-14 * np.diag(left)
    left -= smaller @ smaller.T
    root = np.zeros((size, size))
    for column in range(size):
        pivot, largest = -1, 0.0
        for row in range(size):
            if left[row, row] > max(largest, rounding[row]):
                pivot, largest = row, left[row, row]
        if pivot < 0:
            break
        root[:, column] = left[pivot] / math.sqrt(largest)
        for row in range(size):
            for other in range(size):
                left[row, other] -= root[row, column] * root[other, column]
    return root
