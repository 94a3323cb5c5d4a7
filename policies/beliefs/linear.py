"""A linear regression for each arm."""

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.basis import Basis
from allocgym.policies.beliefs.base import Belief
from allocgym.policies.rules import LinearRule
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.moments import Values


class LinearBelief(Belief):
    """Least squares on an intercept, the numeric covariates and dummies, for each arm."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._basis = Basis(task.covariates.schema)
        # The sums are kept for standardised terms, where they are well conditioned.
        terms = self._basis(task.covariates.representative(1024)[0])
        spread = np.where(np.ptp(terms, axis=0) > 0, terms.std(axis=0), 1.0)
        self._standardise = np.diag(1 / spread)
        self._standardise[0, 1:] = -terms.mean(axis=0)[1:] / spread[1:]
        self._gram = np.zeros((len(task.arms), len(spread), len(spread)))
        self._sums = np.zeros((len(task.arms), len(spread), 1))

    def rule(self) -> LinearRule:
        fitted = (np.linalg.pinv(self._gram, hermitian=True) @ self._sums)[:, :, 0]
        sign = -1 if self.task.minimize else 1
        return LinearRule(self.task, sign * fitted @ self._standardise.T, self._basis)

    def _add(self, arm: int, context: FloatArray, values: Values) -> None:
        row = self._basis(context[None]) @ self._standardise
        self._gram[arm] += len(values) * row.T @ row
        self._sums[arm] += np.sum(values) * row.T
