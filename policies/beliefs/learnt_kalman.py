"""Kalman filters whose dynamics are estimated from the outcomes."""

import math
from collections import deque

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_discrete_lyapunov

from allocgym.envs.messages import Task
from allocgym.policies.beliefs.kalman import KalmanBelief, compiled
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import FloatArray, IntArray

_WINDOW = 2000  # An arm's latest outcomes, which bound both memory and the cost of a fit.
_LARGEST_PARTIAL = 0.995


class LearntKalmanBelief(KalmanBelief):
    """Fits each arm's mean, AR coefficients and noise by restricted maximum likelihood.

    The likelihood is the filter's own, so it allows for the steps in which an arm was not seen, and
    is not biased by choosing arms on their outcomes. An arm is fitted again each time that its
    outcomes have grown by a fifth, or by a fifth of the window.

    `estimates` and `errors` are each arm's long-run mean and its standard error, `ar` and `sds` the
    rest. Predictions use `levels`: the estimates plus `optimism` √(log t) errors, so that an arm
    whose first outcomes were poor by chance is tried again.
    """

    def __init__(
        self, task: Task, rng: Generator, order: int, first_fit: int, optimism: float
    ) -> None:
        arms = len(task.arms)
        unit = np.tile(np.diag(np.eye(order)[0]), (arms, 1, 1))
        super().__init__(task, rng, np.zeros(arms), np.zeros((arms, order)), unit, unit)
        self.estimates, self.errors, self.sds = np.zeros((3, arms))
        self._optimism = optimism
        self._partials = np.zeros((arms, order))
        self._seen: list[deque[tuple[int, float]]] = [deque(maxlen=_WINDOW) for _ in range(arms)]
        self._until_fit = [first_fit] * arms
        self._time = 0

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        for value in values:
            super()._add(decision, arm, context, (value,))
            self._seen[arm].append((self._time, value))
            self._time += 1
            self._until_fit[arm] -= 1
            if not self._until_fit[arm]:
                self._fit(arm)
                self._until_fit[arm] = max(1, len(self._seen[arm]) // 5)
        self.levels = (
            self.estimates + self._optimism * math.sqrt(math.log(self._time)) * self.errors
        )

    def _fit(self, arm: int) -> None:
        from scipy.optimize import minimize

        steps, outcomes = zip(*self._seen[arm], strict=True)
        times = np.array(steps)
        centre = outcomes[0]
        scale = float(np.std(np.subtract(outcomes, centre)))
        values = np.subtract(outcomes, centre) / (scale or 1)

        def loss(partials: FloatArray) -> float:
            logs, own, mixed, ones = _filter(times, values, steps[-1], partials)[2]
            squares = max(own - mixed**2 / ones, 1e-300)
            return ((len(times) - 1) * math.log(squares) + logs + math.log(ones)) / len(times)

        if scale:
            bounds = [(-_LARGEST_PARTIAL, _LARGEST_PARTIAL)] * self.ar.shape[1]
            options = {"ftol": 1e-6, "gtol": 1e-3}
            found = minimize(
                loss, self._partials[arm], method="L-BFGS-B", bounds=bounds, options=options
            )
            self._partials[arm] = found.x
        state, covariance, (_, own, mixed, ones) = _filter(
            times, values, self._time, self._partials[arm]
        )
        variance = max(scale**2 * (own - mixed**2 / ones) / (len(times) - 1), 1e-300)
        self.estimates[arm] = centre + scale * mixed / ones
        self.errors[arm] = math.sqrt(variance / ones)
        self.ar[arm] = _coefficients(self._partials[arm])
        self.sds[arm] = math.sqrt(variance)
        self._noises[arm, 0, 0] = variance
        self._covariances[arm] = variance * covariance
        self._states[arm] = state @ np.array([[scale, 0], [centre, 1]])


def _coefficients(partials: FloatArray) -> FloatArray:
    """AR coefficients from partial autocorrelations, which makes them stationary (Levinson)."""
    ar = np.empty(0)
    for partial in partials:
        ar = np.append(ar - partial * ar[::-1], partial)
    return ar


def _filter(
    times: IntArray, values: FloatArray, now: int, partials: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Replay an arm's outcomes for noise of variance one."""
    ar = _coefficients(partials)
    transition = np.eye(len(partials), k=1)
    transition[:, 0] = ar
    noise = np.diag(np.eye(len(ar))[0])
    steady = np.ascontiguousarray(solve_discrete_lyapunov(transition, noise))
    return compiled.replay(times, values, now, ar, noise, steady)
