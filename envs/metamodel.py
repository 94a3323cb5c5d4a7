"""The agent picks design points, and is scored on its fit."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from allocgym.envs.base import Step
from allocgym.envs.messages import Batch
from allocgym.envs.scoring import Score, Truth
from allocgym.envs.simulated import SimulatedEnv, task_for
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import checks

_ROUNDING = 1e-4  # Rescaling in float32 can take a legal action a little past its bounds.


class MetamodelEnv(SimulatedEnv):
    """Metamodel design: spend simulation runs on learning one arm's mean over all contexts.

    The agent picks design points. The observation has the count, sample mean and standard deviation
    of the outcomes nearest to each candidate context, and last the share of the budget that is
    left. The reward is minus the integrated mean squared error (IMSE) of predicting by the nearest
    of those sample means.

    Args:
        simulator: What makes the outcomes: a `Simulator` with one arm and at least one covariate.
        budget: The number of samples in an episode. With `None` it lasts until the agent stops.
        contexts: The candidate contexts by which the observation groups outcomes, one row of
            covariates for each. By default they are the whole population if that has at most 1,024
            contexts, and otherwise a fixed space-filling set.
        reward: When the reward is paid: "terminal" at the end of the episode, or "dense" at every
            step, as the change in the loss. The total is the same.
        scoring: Whether to find the true means. Without them every reward is 0 and there are no
            scores, but no replications are spent on estimating the truth.
        truth_samples: If the simulator has no `mean`, the number of extra replications of each arm
            from which the truth is estimated. They do not count against the budget.
        workers: The number of processes that draw a `Batch`, unless the simulator is `cheap`. The
            outcomes are the same for any number.
        render_mode: "rgb_array" for `render` to give a picture, or `None`.

    Example:
        >>> from scipy import stats
        >>> from allocgym.envs import MetamodelEnv
        >>> from allocgym.simmodels import FunctionSimulator
        >>> def square(arm, context, rng):
        ...     return context[0] ** 2
        >>> simulator = FunctionSimulator(square, arms=1, covariates={"x": stats.uniform(0, 10)})
        >>> env = MetamodelEnv(simulator, budget=20, scoring=False)
        >>> observation, info = env.reset(seed=0)
        >>> *_, info = env.step([0.0])  # The median of x.
        >>> info["outcomes"].contexts.tolist(), info["outcomes"].values.tolist()
        ([[5.0]], [25.0])
    """

    def __init__(
        self,
        simulator: Simulator,
        budget: int | None,
        *,
        contexts: Any = None,
        reward: str = "terminal",
        scoring: bool = True,
        truth_samples: int = 20_000,
        workers: int = 1,
        render_mode: str | None = None,
    ) -> None:
        task = task_for(simulator, budget, contexts, kind="metamodel")
        if len(task.arms) != 1 or not task.covariates.names:
            raise ValueError(
                "a metamodel needs a simulator with one arm and at least one covariate, got "
                f"{len(task.arms)} arm(s) and {len(task.covariates)} covariate(s)"
            )
        super().__init__(simulator, task, reward, scoring, truth_samples, render_mode, workers)
        self.action_space = Box(-1, 1, (len(task.covariates),), dtype=np.float32)

    def step(self, action: Any) -> Step:
        """Sample at one design point, or at a batch of them.

        Args:
            action: A number from -1 to 1 for each covariate, which runs through its quantiles: 0 is
                the median. It can also be a `Batch` of contexts in their own units, which is cut
                off where the budget ends.

        Returns:
            The observation, the reward, whether the budget is spent, `False` (an episode is never
            truncated), and a dict whose "outcomes" are the samples taken.

        Raises:
            ValueError: If the action is not valid. The episode is then unchanged.
            EpisodeOver: If the episode has ended, or has not begun.
        """
        if not self._running:
            raise self._over()
        if isinstance(action, Batch):
            return self._step_batch(action)
        covariates = self.task.covariates
        point = checks.numbers("the action", action)
        if np.abs(point).max(initial=0) > 1 + _ROUNDING:
            checks.numbers("the action", action, least=-1, most=1)
        if len(point) != len(covariates):
            raise ValueError(
                f"the action must have {len(covariates)} number(s), one for each of "
                f"{', '.join(covariates.names)}; got {len(point)}"
            )
        return self._step_batch(Batch(0, covariates.quantiles((point.clip(-1, 1) + 1) / 2)))

    def score(self, rule: Any) -> Score:
        """Measure how well a metamodel fits, against the truth. Agents must not call this.

        Args:
            rule: What an agent recommends. It needs `predict(contexts)`, which gives a mean for
                each context in the simulator's own sign and units.

        Returns:
            A score, whose `metrics` are a dict. "imse" is the squared error, averaged over the
            population. If the truth is estimated, "truth_error" is its standard error. With scoring
            off there are no metrics.
        """
        return Score({}) if self.truth is None else self.truth.score_fit(rule)

    def _loss(self, truth: Truth) -> float:
        candidates = self.task.candidates
        moments = self._tally.moments
        seen = moments.counts > 0
        nearest = ContextSet(candidates.schema, candidates.points[seen]).nearest(candidates.points)
        return truth.imse(moments.means[seen][nearest][truth.regions])
