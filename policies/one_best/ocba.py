"""Optimal computing budget allocation, for a utility and for the mean."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Task
from allocgym.envs.messages.plain_estimates import plain_parameters
from allocgym.envs.messages.utilities import Utility, as_utility
from allocgym.policies.base import BeliefAgent
from allocgym.policies.beliefs import TableBelief
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.lazy import LazyModule

_compiled = LazyModule("allocgym.policies.one_best.ocba_compiled")
# Where a utility is evaluated, in standard errors of the mean and of the deviation.
_MEAN_STEPS, _SD_STEPS = np.array([[0, 0, -1, 1, 0, 0], [0, 0, 0, 0, -1, 1.0]])[:, :, None]


class UOCBA(BeliefAgent):
    """After `n0` samples of each arm, samples the arm that is furthest below its optimal share.

    This is the most-starving algorithm 2 of Sun (2019). The shares (equations 3.15 and 3.17) suit
    normal estimates of each arm's `utility`, with variances by the delta method. The utility
    defaults to the task's, or else the mean. Outcomes are independent, and normal or binary. There
    is no guarantee at a finite budget.

    Slopes are differences over one standard error to either side. They tend to the derivative, and
    are not zero at a utility's peak, where the derivative would starve the best arm.
    """

    kinds = ("selection",)
    models = ("table",)
    needs_budget = takes_warm_start = heeds_utility = True
    belief: TableBelief

    def __init__(self, utility: Any = None, n0: int = 10) -> None:
        self.n0 = checks.whole("n0", n0, 2)
        self.utility = as_utility(utility)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        self.belief.use(self.utility or task.utility)
        self._target = self.belief.utility

    def estimates(self) -> tuple[FloatArray, FloatArray]:
        """Each arm's estimated utility, and that estimate's variance times its count (v²)."""
        if self._target is None:
            return self.belief.moments.means, self.belief.variances()
        return self._delta_method(self._target)

    def act(self, observation: Any = None) -> Any:
        return self._first_stage(self.n0) or self.task.action(self._most_starving())

    def _most_starving(self) -> int:
        return _compiled.most_starving(*self.estimates(), self.belief.moments.counts)

    def _delta_method(self, utility: Utility) -> tuple[FloatArray, FloatArray]:
        task, belief = self.task, self.belief
        counts, ((means,), (sds,)) = belief.moments.counts, plain_parameters(task, belief.moments)
        if task.binary:
            # A share of 0 or 1 has no variance, so slopes are taken a little way inside.
            centres = (means * counts + 1) / (counts + 2)
            near = centres + _MEAN_STEPS * np.sqrt(centres * (1 - centres) / (counts + 2))
            near[0] = means
            near_sds = np.sqrt(near * (1 - near))
        else:
            errors = np.sqrt(belief.variances() / counts)
            near = means + _MEAN_STEPS * errors
            sd_errors = np.minimum(errors / np.sqrt(2), sds) if task.noise_sd is None else 0
            near_sds = sds + _SD_STEPS * sd_errors
        values = utility(near, near_sds, np.arange(len(counts)), task.minimize)
        changes = values[2:] - values[1]
        return values[0], counts * np.einsum("ij,ij->j", changes, changes) / 2


class OCBA(UOCBA):
    """`UOCBA` with the mean as the utility: the OCBA of Chen, Lin, Yücesan and Chick (2000).

    If the task has a utility, it still allocates by the mean, and selects by that utility.
    """

    def __init__(self, n0: int = 10) -> None:
        super().__init__(None, n0)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._target = None

    def _most_starving(self) -> int:
        moments = self.belief.moments
        if self.task.noise_sd is None:
            arm = _compiled.most_starving_by_squares(moments.means, moments.squares, moments.counts)
            if arm >= 0:
                return arm
        return super()._most_starving()
