"""Outcomes that change with calendar time, alike in every arm."""

from collections.abc import Callable
from typing import Any

import numpy as np

from allocgym.envs.messages import Task
from allocgym.simmodels.simulator import Simulator, SimulatorError
from allocgym.simmodels.support import FloatArray, IntArray, checks
from allocgym.simmodels.trial import Timing


class Drift:
    """`given` is a function of time, or the change over the time that the whole budget takes."""

    def __init__(self, given: Any, simulator: Simulator, task: Task, timing: Timing) -> None:
        self._task = task
        self._function: Callable[[float], float] | None = given if callable(given) else None
        if task.bounds and not task.binary:
            raise ValueError("drift would take outcomes beyond their bounds: leave one of them out")
        if task.binary and not simulator.has_mean:
            raise ValueError("binary outcomes can drift only if the simulator has a mean: give one")
        if self._function is None:
            change = checks.number("drift (a number, or a function of time)", given)
            gap = 1.0 if timing.arrivals is None else float(timing.arrivals.mean())
            if task.budget is None or not 0 < gap < np.inf:
                raise ValueError(
                    f"drift={change:g} is the change over the whole trial, which has no expected "
                    "length here: give a budget, or give drift as a function of time"
                )
            self._slope = change / (gap * max(task.budget - 1, 1))

    def at(self, times: FloatArray) -> FloatArray:
        """How far every arm's mean has moved, in the simulator's own sign."""
        if self._function is None:
            return self._slope * times
        return checks.numbers("drift(time)", [self._function(time) for time in times.tolist()])

    def applied(
        self,
        values: FloatArray,
        shifts: FloatArray,
        uniforms: FloatArray,
        simulator: Simulator,
        subjects: tuple[IntArray, FloatArray],
    ) -> FloatArray:
        """Outcomes with larger better, for subjects' arms and contexts. A NaN stays one.

        A binary outcome is switched with just the chance that moves its mean by the shift.
        """
        sign = self._task.sign
        if not self._task.binary:
            return values + sign * shifts
        arms, contexts = subjects
        chances = np.reshape(simulator.mean(contexts), (len(arms), -1))[np.arange(len(arms)), arms]
        if (wrong := np.abs(chances + shifts - 0.5) > 0.5 + 1e-12).any():
            place = int(wrong.argmax())
            raise SimulatorError(
                f"a drift of {shifts[place]:.3g} takes the chance of arm "
                f"{self._task.arms[arms[place]]!r}, {chances[place]:.3g}, outside 0 to 1: use less"
            )
        rises = (values == 0) & (uniforms * (1 - chances) < shifts)
        falls = (values == sign) & (uniforms * chances < -shifts)
        return values + sign * rises - sign * falls
