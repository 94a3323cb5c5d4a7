"""A design for a metamodel that leaves the even grid only where that pays."""

import copy
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Task
from allocgym.policies.auto.base import Explained
from allocgym.policies.metamodels.sequential import KDSK
from allocgym.policies.numerics.search import even_points, nearly_best
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.simmodels.covariates import ContextSet

_BEYOND_NOISE = 3.0  # A heuristic: the error, in standard deviations, that noise does not explain.
_MEDIAN_ERROR = 0.6745  # The median size of a normal error, in standard deviations.


class TargetedDesign(Explained, KDSK):
    """`KDSK`, held to the points of `UniformDesign` while noise explains the fit's errors.

    Before each sample it leaves out each point in turn. If the fit misses one by more than noise
    would, `KDSK` places the next point freely. It takes metamodel tasks, and needs a budget.

    It is one of `Auto`'s own procedures, and is open to change: a later release may sample
    differently, or take other arguments.

    Args:
        acquisition: "ei" or "pi", as for `KDSK`.
        n0: The number of points in the initial design, as for `KDSK`.
        replications: The samples taken at each point.
        model: The Gaussian process that is fitted to the outcomes.
        error_model: The Gaussian process that is fitted to the errors.
        plain: Whether `KDSK` is as published.

    Attributes:
        targeted: How many points were placed freely.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import TargetedDesign
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Bump-v0", budget=14)
        >>> run_episode(env, TargetedDesign(), seed=0).samples
        14
    """

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        assert self._queued is not None
        size = max((task.budget or 2) // self.replications, 1)
        even = ContextSet(task.covariates.schema, even_points(task.covariates, size))
        self._unused = np.delete(even.points, even.nearest(self._queued.contexts), axis=0)
        """The points of the even design that have not been sampled."""
        self.targeted = 0

    @on_one_thread
    def act(self, observation: Any = None) -> Batch:
        if self.belief.samples and self._queued is None and len(self._unused):
            # On a copy, as a fit to few points can be a poor start for a later one.
            process = copy.copy(self.belief.processes[0])
            process.fit()
            errors = np.abs(process.jackknife())
            noise_sd = np.sqrt(process.noise(self._unused[-1]))
            if self.task.noise_sd is None:  # Large errors in one place inflate the fitted noise.
                noise_sd = min(noise_sd, np.median(errors) / _MEDIAN_ERROR)
            if errors.max() > _BEYOND_NOISE * noise_sd:
                self.targeted += 1
            else:
                place = nearly_best(self._score_after(process)(self._unused), self.rng)
                self._queued = Batch(0, self._unused[[place]], self.replications)
                self._unused = np.delete(self._unused, place, axis=0)
        return super().act(observation)

    def findings(self) -> str:
        return f"{self.targeted} of {self.belief.samples} points were placed by the fit's errors."
