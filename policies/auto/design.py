"""A design for a metamodel that leaves the even grid only where that pays."""

import copy
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Task
from allocgym.policies.metamodels.sequential import KDSK
from allocgym.policies.numerics.search import even_points, nearly_best
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.simmodels.covariates import ContextSet

_BEYOND_NOISE = 3.0  # In standard deviations of the noise.
_MEDIAN_ERROR = 0.6745  # Of normal errors, in standard deviations.


class TargetedDesign(KDSK):
    """`KDSK`, held to the points of `UniformDesign` while noise explains the fit's errors.

    It may go anywhere when the fit misses some left-out point by more than noise would.
    `targeted` counts those steps.
    """

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        assert self._queued is not None
        even = ContextSet(task.covariates.schema, even_points(task.covariates, task.budget or 2))
        self._even = np.delete(even.points, even.nearest(self._queued.contexts), axis=0)
        self.targeted = 0

    @on_one_thread
    def act(self, observation: Any = None) -> Batch:
        if self._queued is None and len(self._even) and self.belief.samples:
            # On a copy, as a fit to few points can be a poor start for a later one.
            process = copy.copy(self.belief.processes[0])
            process.fit()
            errors, noise = np.abs(process.jackknife()), np.sqrt(process.noise(self._even[-1]))
            if self.task.noise_sd is None:  # Large errors in one place inflate the fitted noise.
                noise = min(noise, np.median(errors) / _MEDIAN_ERROR)
            if errors.max() > _BEYOND_NOISE * noise:
                self.targeted += 1
            else:
                place = nearly_best(self._score_after(process)(self._even), self.rng)
                self._queued = Batch(0, self._even[[place]])
                self._even = np.delete(self._even, place, axis=0)
        return super().act(observation)

    def findings(self) -> str:
        return f"{self.targeted} of {self.belief.samples} points were placed by the fit's errors."
