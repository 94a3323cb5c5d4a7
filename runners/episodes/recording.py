"""Keeping a simulated trial's log, and enrolling its subjects in blocks where that is the same."""

import math
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from allocgym.envs import Outcomes, Task, TrialEnv
from allocgym.policies import AdaptiveRandomization
from allocgym.policies.base.conclusion import Conclusion
from allocgym.runners.episodes.trial_log import TrialLog, stacked
from allocgym.runners.episodes.wrappers import layers
from allocgym.runners.text import marked
from allocgym.simmodels.support import FloatArray, pd

_MOST_IN_BLOCKS = 1_000_000  # The calendar is drawn for the whole budget, however soon it stops.


class TrialRecord(NamedTuple):
    """`drift` is how far the means had moved for the average subject."""

    task: Task
    log: TrialLog
    contexts: FloatArray
    conclusion: Conclusion | None
    drift: float

    def table(self) -> "pd.DataFrame":
        log = self.log
        schema = self.task.covariates.schema
        first = {"id": np.arange(len(log.arms)), "arm": np.array(log.labels, object)[log.arms]}
        subjects = [schema.named(context) for context in self.contexts.tolist()]
        covariates = {
            marked(name, "covariate", (*first, "outcome")): [s[name] for s in subjects]
            for name in schema.names
        }
        return log.described(pd.DataFrame(first | covariates | {"outcome": log.outcomes}))


class Recorder:
    """Follows one episode from just after its reset."""

    def __init__(self, env: gymnasium.Env, core: TrialEnv, agent: Any, task: Task) -> None:
        self._core = core
        self._agent = agent
        self._task = task
        self._ask = getattr(agent, "probabilities", None)
        self._actions: list[Any] = []
        self._chances: list[Any] = []
        self._sizes: list[int] = []
        self.in_blocks = (
            not any(layers(env))
            and 0 < (core.task.budget or 0) <= _MOST_IN_BLOCKS
            and _keeps(core, TrialEnv, "step", "reset")
            and _keeps(agent, AdaptiveRandomization, "act", "observe")
        )
        if self.in_blocks:
            self._blocks = core._go_in_blocks()

    def note(self, action: Any) -> None:
        if self._ask:
            self._actions.append(action)
            self._chances.append(chances := self._ask())
            if chances is None:
                self._ask = None

    def enrol_block(self, most: int) -> Outcomes:
        """The subjects up to the agent's next look."""
        size = min(self._blocks.until(self._agent.next_look or math.inf), most)
        outcomes = self._core._enrol(self._agent.assign(size))
        self._chances.append(self._agent.probabilities())
        self._sizes.append(size)
        return outcomes

    def finish(self) -> TrialRecord:
        contexts, arms, outcomes, drift = self._core._subjects()
        chances = stacked(self._chances, self._sizes)
        if not (self.in_blocks or np.array_equal(self._actions, arms)):
            chances = None  # A wrapper changed the actions.
        log = TrialLog.of(self._task, self._agent, arms, outcomes, chances)
        return TrialRecord(
            self._task, log, contexts, getattr(self._agent, "conclusion", None), drift
        )


def _keeps(value: Any, base: type, *methods: str) -> bool:
    """Whether it is of that class, and nothing has replaced these methods."""
    return isinstance(value, base) and all(
        getattr(getattr(value, name), "__func__", None) is getattr(base, name) for name in methods
    )
