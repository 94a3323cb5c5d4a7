"""A Kalman filter on each restless arm."""

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Task
from allocgym.policies.beliefs.base import Belief
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import FloatArray, LazyModule

compiled = LazyModule("allocgym.policies.beliefs.kalman_compiled")


class KalmanBelief(Belief):
    """The distribution of each arm's next outcome, under ARMA dynamics.

    Each outcome is one step of time, in which the arms that were not played move unseen. The
    predictions are those of Sun (2019, equation 4.7), at a cost that does not grow with time.
    """

    def __init__(
        self,
        task: Task,
        rng: Generator,
        levels: FloatArray,
        ar: FloatArray,
        noises: FloatArray,
        steady: FloatArray,
    ) -> None:
        """Each arm's long-run mean, AR coefficients, and the covariances of noise and state."""
        super().__init__(task, rng)
        self.levels = levels.copy()
        self.ar = ar.copy()
        self._noises = noises.copy()
        self._covariances = steady.copy()
        self._states = np.zeros((*ar.shape, 2))

    @classmethod
    def known(cls, task: Task, rng: Generator) -> "KalmanBelief":
        system = task.dynamics
        ar = system.transition[:, :, 0]
        return cls(
            task, rng, system.means, ar, system.noise_covariance, system.stationary_covariance
        )

    @property
    def means(self) -> FloatArray:
        return self._under_levels(self._states[:, 0])

    @property
    def variances(self) -> FloatArray:
        return self._covariances[:, 0, 0].copy()

    def ahead(self) -> tuple[FloatArray, FloatArray]:
        """Each arm's mean for the step after next, and the variance of its change if seen now."""
        states = self.ar[:, :1] * self._states[:, 0]
        lagged = self.ar[:, 0] * self._covariances[:, 0, 0]
        if self.ar.shape[1] > 1:
            states = states + self._states[:, 1]
            lagged = lagged + self._covariances[:, 1, 0]
        return self._under_levels(states), lagged**2 / self._covariances[:, 0, 0]

    def rule(self) -> FixedRule:
        """The arm with the best prediction for the next step."""
        return FixedRule(self.task, int(self.turns.best(self.means)))

    def _under_levels(self, states: FloatArray) -> FloatArray:
        return states[:, 0] + self.levels * (1 - states[:, 1])

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        for value in values:
            compiled.step(self._states, self._covariances, self.ar, self._noises, arm, float(value))
