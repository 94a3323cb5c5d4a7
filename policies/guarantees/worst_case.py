"""The largest leverage over the support, on which the worst-case guarantee rests."""

import math

import numpy as np

from allocgym.policies.guarantees.regression import DesignMatrix
from allocgym.simmodels.covariates import Covariates, grid
from allocgym.simmodels.covariates.columns import Column
from allocgym.simmodels.support import FloatArray

_MOST_CANDIDATES = 1 << 16
_STARTS = 64


def largest_leverage(matrix: DesignMatrix, covariates: Covariates) -> float:
    """The largest x'(X'X)⁻¹x over a bounded population.

    It is exact for a table and wherever the candidates can be listed. For a linear model with too
    many corners it is an upper bound. For curved terms it is found by search.
    """
    size = covariates.size
    if size is not None and (size <= _MOST_CANDIDATES or not covariates.independent):
        return float(matrix.leverages(covariates.representative(size)[0]).max())
    terms = matrix.basis.terms
    straight = matrix.basis.function is None and all(
        len({factor.column for factor in term}) == len(term)
        and all(f.operation == "level" or (f.operation, f.argument) == ("power", 1) for f in term)
        for term in terms
    )
    # Where every term is straight in each covariate, leverage is convex in each, so ends suffice.
    candidates = [_candidates(column, 2 if straight else 257) for column in covariates.columns]
    if math.prod(map(len, candidates)) <= _MOST_CANDIDATES and straight:
        return float(matrix.leverages(grid(candidates)).max())
    if straight and max(map(len, terms)) == 1:
        return _bound_over_corners(matrix, candidates)
    return _search(matrix, covariates, candidates)


def _candidates(column: Column, count: int) -> FloatArray:
    if column.levels is not None and column.exact and (column.labels or count > 2):
        return column.levels[column.shares > 0]
    return np.linspace(column.lower, column.upper, count)


def _bound_over_corners(matrix: DesignMatrix, candidates: list[FloatArray]) -> float:
    """Bound the largest s'Qs over signs s by Σ d, for a diagonal D with D − Q semi-definite.

    This is the dual of the semi-definite relaxation, which is at most π / 2 times the maximum
    (Nesterov 1998), and exact for an orthogonal design.
    """
    longest = max(map(len, candidates))
    terms = matrix.basis(np.column_stack([np.resize(levels, longest) for levels in candidates]))
    low = terms.min(axis=0)
    high = terms.max(axis=0)
    middle = (low + high) / 2
    rows = matrix.whiten(np.vstack([middle, middle + np.diag(high - middle)[1:]]))
    rows[1:] -= rows[0]
    form = rows @ rows.T
    vectors = np.eye(len(rows))
    for _ in range(300):  # The relaxation's own solution shows which diagonal to take.
        vectors = form @ vectors + 1e-12 * form.trace() * vectors
        diagonal = np.linalg.norm(vectors, axis=1)
        vectors /= diagonal[:, None]
    # Whatever the loop reached, this scaling makes the bound valid.
    scale = np.linalg.eigvalsh(form / np.sqrt(np.outer(diagonal, diagonal)))[-1]
    return float(scale * diagonal.sum())


def _search(matrix: DesignMatrix, covariates: Covariates, candidates: list[FloatArray]) -> float:
    """Climb one covariate at a time from the highest of many contexts."""
    pool = covariates.representative(4096)[0]
    contexts = pool[np.argsort(matrix.leverages(pool))[-_STARTS:]]
    reached = matrix.leverages(contexts)
    before = 0.0
    while reached.sum() > before * (1 + 1e-9):
        before = reached.sum()
        for column, levels in enumerate(candidates):
            trials = contexts.repeat(len(levels), axis=0)
            trials[:, column] = np.tile(levels, len(contexts))
            leverages = matrix.leverages(trials).reshape(len(contexts), -1)
            better = leverages.max(axis=1) > reached
            contexts[better, column] = levels[leverages.argmax(axis=1)[better]]
            reached = np.maximum(reached, leverages.max(axis=1))
    return float(reached.max())
