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


class MetamodelEnv(SimulatedEnv):
    """Spend a budget of simulation runs on learning one arm's mean over all contexts.

    An action has a number from -1 to 1 for each covariate, which runs through its quantiles. It can
    also be a `Batch` of raw contexts. The observation sums up the outcomes nearest to each context
    of the menu `contexts`. The reward is minus the IMSE of predicting by the nearest of those
    sample means. The other arguments are as in `SelectionEnv`.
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
        render_mode: None = None,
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
        if not self._running:
            raise self._over()
        if isinstance(action, Batch):
            return self._step_batch(action)
        covariates = self.task.covariates
        point = checks.numbers("the action", action, least=-1, most=1)
        if len(point) != len(covariates):
            raise ValueError(
                f"the action must have {len(covariates)} number(s), one for each of "
                f"{', '.join(covariates.names)}; got {len(point)}"
            )
        return self._step_batch(Batch(0, covariates.quantiles((point + 1) / 2)))

    def score(self, rule: Any) -> Score:
        return Score({}) if self.truth is None else self.truth.score_fit(rule)

    def _loss(self, truth: Truth) -> float:
        menu, moments = self.task.candidates, self._tally.moments
        seen = moments.counts > 0
        nearest_seen = ContextSet(menu.schema, menu.points[seen]).nearest(menu.points)
        return truth.imse(moments.means[seen][nearest_seen][truth.regions])
