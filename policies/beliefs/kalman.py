"""A Kalman filter on each restless arm."""

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.beliefs.base import Belief
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.moments import Values


class KalmanBelief(Belief):
    """The distribution of each arm's next outcome, under the task's known ARMA dynamics.

    Each outcome is one step of time, in which the arms that were not played move unseen. The
    predictions are those of Sun (2019, equation 4.7), at a cost that does not grow with time.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._system = task.dynamics
        self._state = np.zeros((*self._system.loading.shape, 1))
        self._covariance = self._system.stationary_covariance.copy()

    @property
    def means(self) -> FloatArray:
        return self._system.means + self._state[:, 0, 0]

    @property
    def variances(self) -> FloatArray:
        return self._covariance[:, 0, 0].copy()

    def rule(self) -> FixedRule:
        """The arm with the best prediction for the next step."""
        return FixedRule(self.task, int(self.means.argmax()))

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        system = self._system
        for value in values:
            state, covariance = self._state[arm], self._covariance[arm]
            gain = covariance[:, :1] / covariance[0, 0]
            state += gain * (value - system.means[arm] - state[0, 0])
            covariance -= gain * covariance[0]
            self._state = system.transition @ self._state
            moved = system.transition @ self._covariance @ system.transition.mT
            self._covariance = moved + system.noise_covariance
