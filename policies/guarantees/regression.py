"""Least squares on a fixed design."""

import copy
from itertools import compress
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import qr

from allocgym.envs.messages import Task
from allocgym.policies.base import Agent
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.numerics.basis import Basis, Terms
from allocgym.policies.numerics.designs import LatinHypercube, design_points
from allocgym.policies.rules import LinearRule, Rule
from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.support import FloatArray


class DesignMatrix:
    """A design under a basis. `points` are its distinct points, and `repeats` how often each is in.

    The terms are centred and scaled before they are factorised, so the rank does not depend on the
    covariates' units.
    """

    def __init__(self, design: FloatArray, basis: Basis) -> None:
        _, first, repeats = np.unique(design, axis=0, return_index=True, return_counts=True)
        order = np.argsort(first)
        self.points = design[first[order]]
        self.repeats = repeats[order]
        self.basis = basis
        self.terms = basis(self.points)
        self.size = len(design)
        self.parameters = self.terms.shape[1]
        self._centre = np.append(0.0, self.terms[:, 1:].mean(axis=0))
        self._scale = np.abs(self.terms - self._centre).max(axis=0)
        self._scale[self._scale <= 1e-13 * np.abs(self._centre)] = np.inf  # A constant term.
        root = np.sqrt(self.repeats)[:, None]
        left, values, right = np.linalg.svd(root * self._standard(self.terms), full_matrices=False)
        self.rank = int((values > 1e-9 * values[0]).sum())
        self._whiten = right[: self.rank].T / values[: self.rank]
        self._project = self._whiten @ (root * left[:, : self.rank]).T
        self._identity = design.shape, design.tobytes(), tuple(basis.terms), id(basis.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DesignMatrix) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def singular(self) -> bool:
        return self.rank < self.parameters

    def determined(self) -> list[bool]:
        """For each term, whether it differs at these points from all mixtures of those before."""
        found = []
        axes = np.empty((len(self.points), 0))
        for column in self._standard(self.terms).T:
            rest = column - axes @ (column @ axes)
            rest -= axes @ (rest @ axes)
            found.append(bool(np.linalg.norm(rest) > 1e-7 * np.sqrt(len(column))))
            if found[-1]:
                axes = np.column_stack([axes, rest / np.linalg.norm(rest)])
        return found

    def rule(self, belief: TableBelief) -> Rule:
        """The least-squares fit to the means at the points, once every arm has one at each."""
        if not belief.counts.all():
            return belief.rule()
        coefficients = (self._project @ belief.means).T / self._scale
        coefficients[:, 0] -= coefficients @ self._centre
        return LinearRule(belief.task, belief.task.sign * coefficients, self.basis).preferring(
            belief.turns.arms
        )

    def pooled_variances(self, belief: TableBelief) -> FloatArray:
        """Each arm's residual variance, repeated for each point."""
        means = belief.means - belief.means[0]
        misfit = belief.counts * (means - self._standard(self.terms) @ self._project @ means) ** 2
        freedom = belief.counts.sum(axis=0) - self.parameters
        return np.broadcast_to((belief.squares + misfit).sum(axis=0) / freedom, misfit.shape)

    def point_variances(self, belief: TableBelief) -> FloatArray:
        """Each arm's variance at each point.

        A repeated point pools its samples. One degree of freedom less for each repeat keeps
        the estimate above the smallest of the separate ones, which is what TS+'s h allows for.
        """
        return belief.squares / (belief.counts - self.repeats[:, None])

    def whiten(self, terms: FloatArray) -> FloatArray:
        """Rows whose squared lengths are the leverages of these rows of terms."""
        return self._standard(terms) @ self._whiten

    def weights(self, contexts: FloatArray) -> FloatArray:
        """The fit in each context is the sum of the means at the points, times a row of these."""
        return self._standard(self.basis(contexts)) @ self._project

    def leverages(self, contexts: FloatArray) -> FloatArray:
        """x'(X'X)⁻¹x: the variance of the fit in each context, if each design mean's is one."""
        rows = self.whiten(self.basis(contexts))
        return np.einsum("ij,ij->i", rows, rows)

    def _standard(self, terms: FloatArray) -> FloatArray:
        return (terms - self._centre) / self._scale


def design_matrix(task: Task, design: Any, terms: Terms, rng: Generator) -> DesignMatrix:
    basis = Basis(task.covariates.schema, terms).centred()

    def build() -> DesignMatrix:
        if design is None:
            return _default_design(task.contexts, task.covariates, basis)
        return DesignMatrix(design_points(design, task.covariates, rng), basis)

    matrix = build()
    if matrix.singular and basis.function is None:
        # A term that repeats others over the whole population, such as a constant, adds nothing.
        covariates = task.covariates
        members = covariates.covering(covariates.representative(4096)[0])
        basis = copy.copy(basis)
        basis.terms = list(compress(basis.terms, DesignMatrix(members, basis).determined()))
        matrix = build()
    # A random design can miss a rare category by chance alone.
    for _ in range(100 if isinstance(design, LatinHypercube) and design.seed is None else 0):
        if not matrix.singular or matrix.size < matrix.parameters:
            break
        matrix = build()
    return matrix


def require_regular(agent: Agent, matrix: DesignMatrix) -> None:
    if matrix.singular:
        place = int(np.argmin(matrix.determined()))
        term = (
            f"column {place} of the basis" if matrix.basis.function else matrix.basis.names[place]
        )
        agent.require(
            False,
            f"has a singular design: its {len(matrix.points)} distinct point(s) determine only "
            f"{matrix.rank} of {matrix.parameters} coefficients, and not that of {term}. Add "
            "points, spread them out, or drop terms from the basis",
        )


def _default_design(points: FloatArray, covariates: Covariates, basis: Basis) -> DesignMatrix:
    """The candidate contexts, or fewer if they are many, with more if that design is singular."""
    parameters = basis(points[:1]).shape[1]
    if len(points) > max(64, 4 * parameters):
        points = covariates.space_filling(max(16, 2 * parameters))
    matrix = DesignMatrix(points, basis)
    if not matrix.singular:
        return matrix
    # Pivoting picks, one after another, the contexts that add most to those picked before.
    pool = DesignMatrix(covariates.representative(4096)[0], basis)
    _, order = qr(pool.whiten(pool.terms).T, mode="r", pivoting=True)
    return DesignMatrix(
        np.unique(np.vstack([points, pool.points[order[:parameters]]]), axis=0), basis
    )
