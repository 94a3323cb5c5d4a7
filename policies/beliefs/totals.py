"""Each arm's mean over the whole population, with no use of covariates."""

from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.messages.outcomes import Delivery
from allocgym.policies.beliefs.base import Belief
from allocgym.simmodels.statistics.moments import Moments
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule

_compiled = LazyModule("allocgym.policies.beliefs.totals_compiled")
_FEWEST = 3  # With fewer outcomes, Student's t has no mean.


class Totals(Belief):
    """Its agent has outcomes `checked`, and can then `add` them in parts."""

    def __init__(self, task: Task, rng: Generator) -> None:
        super().__init__(task, rng)
        self.moments = Moments(len(task.arms))

    def checked(self, outcomes: Outcomes) -> tuple[IntArray, FloatArray]:
        """The arms and values. Those that come in blocks were checked by their environment."""
        if not isinstance(outcomes, Delivery):
            self._check_all(outcomes)
        return outcomes.arms, outcomes.values

    def add(self, arms: IntArray, values: FloatArray) -> None:
        if len(arms):
            self.moments.add_each(arms, values)
            self.samples += len(arms)

    def means(self) -> FloatArray:
        """The posterior means, and minus infinity for an arm that has none."""
        counts = self.moments.counts
        if self.task.binary:
            return (self._wins() + 1) / (counts + 2)
        return np.where(counts > 0, self.moments.means, -np.inf)

    def posteriors(self, arms: IntArray) -> Any:
        """Tables for `totals_compiled`, or `None` while one of these arms has no posterior."""
        counts = self.moments.counts
        known = self.task.noise_sd
        if self.task.binary:
            wins = self._wins()
            return _compiled.beta_tables(wins, counts - wins)
        if counts[arms].min() < (_FEWEST if known is None else 1):
            return None
        means = self.moments.means - self.moments.means[arms].max()
        variances = self.moments.squares / (counts - 1).clip(min=1) if known is None else known**2
        if known is None:  # An arm whose outcomes happen to be equal is not known exactly.
            variances = np.where(
                variances > 0, variances, variances[arms].max() / counts.clip(min=1)
            )
        if not variances[arms].any():
            variances = np.full(len(means), (1e-6 * np.ptp(means[arms])) ** 2)
        errors = np.sqrt(variances / counts.clip(min=1))
        errors = np.maximum(errors, np.maximum(1e-6 * errors[arms].max(), 1e-12 * np.abs(means)))
        freedoms = (counts - 1.0).clip(min=2) if known is None else np.full(len(counts), 1e9)
        return _compiled.student_tables(means, errors, freedoms) if errors[arms].all() else None

    def _wins(self) -> FloatArray:
        return ((self.moments.means + self.task.minimize) * self.moments.counts).round()
