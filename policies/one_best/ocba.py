"""Optimal computing budget allocation, for a utility and for the mean."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Task
from allocgym.envs.messages.plain_estimates import plain_parameters
from allocgym.envs.messages.utilities import Utility, as_utility
from allocgym.policies.base import OneBest
from allocgym.simmodels.support import FloatArray, LazyModule, checks

_compiled = LazyModule("allocgym.policies.one_best.ocba_compiled")
# Where a utility is evaluated, in standard errors of the mean and of the standard deviation.
_MEAN_STEPS, _SD_STEPS = np.array([[0, 0, -1, 1, 0, 0], [0, 0, 0, 0, -1, 1.0]])[:, :, None]


class UOCBA(OneBest):
    """Optimal computing budget allocation for the arm with the best utility, such as a quantile.

    After a first stage, each step samples the arm that is furthest below its optimal share of the
    samples: the most-starving algorithm 2 of Sun (2019). The shares (equations 3.15 and 3.17) treat
    the estimate of each arm's utility as normal, with a variance from the delta method. It selects
    the arm with the best estimated utility.

    The utility's slopes are finite differences over one standard error to either side. They tend to
    the derivative, and are not zero at a utility's peak, where the derivative would starve the best
    arm of samples.

    For a `Quantile` of outcomes that are not declared normal, it uses sample quantiles and their
    standard errors, after a first stage that is long enough to show the tail.

    It assumes that outcomes are independent and, for other utilities, normal or binary. It takes
    selection tasks with one context. It never stops by itself, so it needs a budget, and it gives
    no guarantee on the probability of correct selection.

    Args:
        utility: What makes an arm best: a utility from `allocgym.envs`, such as `Quantile(0.05)`,
            or a function of `(mean)`, `(mean, sd)` or `(mean, sd, arm)` for which larger is better.
            It sees the simulator's own sign and units. The default is the task's utility, or else
            the mean.
        n0: The first-stage samples of each arm, at least 2, from which the first means and
            variances are estimated. They count against the budget.
    """

    takes_warm_start = heeds_utility = counts_pending = True

    def __init__(self, utility: Any = None, n0: int = 10) -> None:
        self.n0 = checks.whole("n0", n0, 2)
        self.utility = as_utility(utility)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief.use(self.utility or task.utility)
        self._target = self.belief.utility

    def estimates(self) -> tuple[FloatArray, FloatArray]:
        """Compute the estimates that the shares are based on, once the first stage is over.

        Returns:
            Two arrays with a value for each arm. The first is the estimated utility, with larger
            better; for `OCBA`, or with no utility, that is the sample mean, negated if the task
            minimises. The second is that estimate's variance times the arm's sample count (v² in
            Sun 2019).
        """
        if self._target is None:
            return self.belief.moments.means, self.belief.variances()
        return self._delta_method(self._target)

    def act(self, observation: Any = None) -> Any:
        return self._first_stage(self.n0) or self._ask(self._most_starving())

    def _most_starving(self) -> int:
        return _compiled.most_starving(
            *self.estimates(), self.belief.planned[0], self.belief.turns.arms
        )

    def _delta_method(self, utility: Utility) -> tuple[FloatArray, FloatArray]:
        task = self.task
        belief = self.belief
        counts = belief.moments.counts
        (means,), (sds,) = plain_parameters(task, belief.moments)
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
    """Optimal computing budget allocation (Chen, Lin, Yücesan and Chick 2000).

    It spends a fixed budget on finding the arm with the best mean. After a first stage, each step
    samples the arm that is furthest below its optimal share of the samples. An inferior arm's share
    is proportional to its variance over its squared gap to the best, so close and noisy arms get
    the most. The best arm's share balances all of theirs. An arm that ties with the best counts as
    the closest one that does not, or as ten standard deviations behind if that is closer.
    Pending samples count towards an arm's share.

    It selects the best sample mean. If the task has a utility, it still allocates by the mean, but
    selects by that utility; `UOCBA` allocates by the utility too. Sample quantiles are the
    exception: they take the place of the means throughout.

    It assumes independent normal outcomes, and uses sample variances unless the task declares
    `noise_sd`. It takes selection tasks with one context. It never stops by itself, so it needs a
    budget, and it gives no guarantee on the probability of correct selection. For a guarantee, use
    `KN`.

    Args:
        n0: The first-stage samples of each arm, at least 2, from which the first means and
            variances are estimated. They count against the budget.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import OCBA
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms(means=[0, 4, 5], sd=1), budget=200)
        >>> agent = OCBA(n0=10)
        >>> run_episode(env, agent, seed=0).rule.select().tolist()
        [2]
        >>> int(agent.belief.counts[0, 0])  # The clearly worst arm got only its first stage.
        10
    """

    def __init__(self, n0: int = 10) -> None:
        super().__init__(None, n0)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._target = None

    def _most_starving(self) -> int:
        moments = self.belief.moments
        if self.belief.noise_sd is None and not self.belief.pipeline.size:
            arm = _compiled.most_starving_by_squares(
                moments.means, moments.squares, moments.counts, self.belief.turns.arms
            )
            if arm >= 0:
                return arm
        return super()._most_starving()
