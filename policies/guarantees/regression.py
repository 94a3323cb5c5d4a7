"""Least squares on a fixed design."""

import numpy as np

from allocgym.policies.basis import Basis
from allocgym.simmodels.support.arrays import FloatArray


class DesignMatrix:
    """A design under a basis. `points` are its distinct points, and `repeats` how often each is in.

    The terms are centred and scaled before they are factorised, so the rank does not depend on the
    covariates' units.
    """

    def __init__(self, design: FloatArray, basis: Basis) -> None:
        _, first, repeats = np.unique(design, axis=0, return_index=True, return_counts=True)
        order = np.argsort(first)
        self.points, self.repeats = design[first[order]], repeats[order]
        self.basis = basis
        self.terms = basis(self.points)
        self.size, self.parameters = len(design), self.terms.shape[1]
        self._centre = np.append(0.0, self.terms[:, 1:].mean(axis=0))
        self._scale = np.abs(self.terms - self._centre).max(axis=0)
        self._scale[self._scale <= 1e-13 * np.abs(self._centre)] = np.inf  # A constant term.
        root = np.sqrt(self.repeats)[:, None]
        left, values, right = np.linalg.svd(root * self._standard(self.terms), full_matrices=False)
        self.rank = int((values > 1e-9 * values[0]).sum())
        self._whiten = right[: self.rank].T / values[: self.rank]
        self._project = self._whiten @ (root * left[:, : self.rank]).T

    @property
    def singular(self) -> bool:
        return self.rank < self.parameters

    def fit(self, means: FloatArray) -> FloatArray:
        """The coefficients, shape (arms, terms), from means of shape (points, arms)."""
        coefficients = (self._project @ means).T / self._scale
        coefficients[:, 0] -= coefficients @ self._centre
        return coefficients

    def residuals(self, means: FloatArray) -> FloatArray:
        means = means - means[0]
        return means - self._standard(self.terms) @ self._project @ means

    def whitened(self, contexts: FloatArray) -> FloatArray:
        """Rows whose squared lengths are the contexts' leverages."""
        return self._standard(self.basis(contexts)) @ self._whiten

    def leverages(self, contexts: FloatArray) -> FloatArray:
        """x'(X'X)⁻¹x: the variance of the fit in each context, if each design mean's is one."""
        rows = self.whitened(contexts)
        return np.einsum("ij,ij->i", rows, rows)

    def _standard(self, terms: FloatArray) -> FloatArray:
        return (terms - self._centre) / self._scale
