"""The arithmetic of the Bayesian linear belief.

The loops are written out, so that arms with the same terms get exactly the same numbers and tie.
"""

import math

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel

_SHORT = 24


@kernel
def dot(first: FloatArray, second: FloatArray) -> float:
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place]
    return total


@kernel
def add_multiple(total: FloatArray, weight: float, vector: FloatArray) -> None:
    """`total += weight * vector`."""
    for place in range(len(total)):
        total[place] += weight * vector[place]


@kernel
def combine(weights: FloatArray, rows: FloatArray) -> FloatArray:
    """`weights @ rows`."""
    combined = np.zeros(rows.shape[1])
    add_product(combined, weights, rows, 0)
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
        applied[row] = first
        applied[row + 1] = second
        applied[row + 2] = third
        applied[row + 3] = fourth
    return applied


@kernel
def add_product(total: FloatArray, weights: FloatArray, rows: FloatArray, start: int) -> None:
    """`total += weights @ rows`, for as many columns as `total` has from `start` on."""
    start = max(start, 0)  # Told that no index is negative, the compiler takes many at once.
    for row in range(len(weights)):
        weight = weights[row]
        if weight:
            for column in range(len(total)):
                total[column] += weight * rows[row, start + column]


@kernel
def _features(loadings: FloatArray, blocks: IntArray, arm: int, terms: FloatArray) -> FloatArray:
    """`terms @ loadings[arm]`, for the entries of the arm's block."""
    features = np.zeros(blocks[arm, 3] - blocks[arm, 2])
    add_product(features, terms, loadings[arm], blocks[arm, 2])
    return features


@kernel
def _shrink(root: FloatArray, start: int, features: FloatArray, noise: float) -> FloatArray:
    """Condition a block of the covariance `root @ root.T` on an outcome. Returns the gain.

    Updating the root (Potter's method) keeps the covariance positive semi-definite for ever.
    """
    seen, gain = np.zeros((2, len(features)))
    add_product(seen, features, root[start:], start)
    variance = noise + dot(seen, seen)
    step = 1 / (1 + math.sqrt(noise / variance))
    for place in range(len(seen)):
        row = root[start + place, start : start + len(seen)]
        gain[place] = dot(row, seen) / variance
        add_multiple(row, -step * gain[place], seen)
    return gain


@kernel
def expect(
    root: FloatArray,
    loadings: FloatArray,
    blocks: IntArray,
    arm: int,
    terms: FloatArray,
    noise: float,
) -> None:
    """Condition a covariance on an outcome whose value is not needed."""
    _shrink(root, blocks[arm, 2], _features(loadings, blocks, arm, terms), noise)


@kernel
def learn(
    state: FloatArray,
    root: FloatArray,
    offsets: FloatArray,
    loadings: FloatArray,
    blocks: IntArray,
    arm: int,
    terms: FloatArray,
    value: float,
    noise: float,
) -> None:
    """Update the posterior by an outcome with this noise variance."""
    start = blocks[arm, 2]
    stop = blocks[arm, 3]
    features = _features(loadings, blocks, arm, terms)
    surprise = value - dot(terms, offsets[arm]) - dot(features, state[start:stop])
    add_multiple(state[start:stop], surprise, _shrink(root, start, features, noise))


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
    means = np.empty(len(offsets))
    sds = np.empty(len(offsets))
    for arm in range(len(offsets)):
        features = combine(terms, loadings[arm])
        seen = combine(features, root)
        means[arm] = dot(terms, offsets[arm]) + dot(features, state)
        sds[arm] = math.sqrt(dot(seen, seen))
    return means, sds


@kernel
def square(matrix: FloatArray, start: int, stop: int) -> FloatArray:
    """A block on the diagonal, as a contiguous array."""
    return matrix if stop - start == len(matrix) else matrix[start:stop, start:stop].copy()


@kernel
def root_of_difference(larger: FloatArray, smaller: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Rows r whose `r.T @ r` is `larger @ larger.T - smaller @ smaller.T`, and their pivots.

    This is Cholesky's method with the largest pivot first. It forms only the pivots' rows of the
    difference, which are as few as its rank.
    """
    size = len(larger)
    left = np.empty(size)
    rounding = np.empty(size)
    for row in range(size):
        whole = dot(larger[row], larger[row])
        left[row] = whole - dot(smaller[row], smaller[row])
        rounding[row] = 1e-14 * whole
    rows = np.empty((size, size))
    pivots = np.empty(size)
    for rank in range(size):
        pivot = -1
        largest = 0.0
        for row in range(size):
            if left[row] > max(largest, rounding[row]):
                pivot = row
                largest = left[row]
        if pivot < 0:
            return rows[:rank], pivots[:rank]
        found = larger @ larger[pivot]
        add_multiple(found, -1.0, smaller @ smaller[pivot])
        for earlier in range(rank):
            add_multiple(found, -rows[earlier, pivot], rows[earlier])
        for row in range(size):
            rows[rank, row] = found[row] / math.sqrt(largest)
            left[row] -= rows[rank, row] ** 2
        pivots[rank] = largest
        left[pivot] = 0.0
    return rows, pivots
