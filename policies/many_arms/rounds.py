"""What agents share that bring a set of arms up to the same number of samples."""

from dataclasses import replace
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import Agent
from allocgym.simmodels.support import IntArray, LazyModule

_compiled = LazyModule("allocgym.policies.many_arms.rounds_compiled")
_LARGEST_BATCH = 1 << 20


def batch_for(task: Task, arms: IntArray, missing: IntArray, room: int | None) -> Batch:
    """The samples that these arms are `missing`, in their order, as far as there is `room`."""
    room = min(room or _LARGEST_BATCH, _LARGEST_BATCH)
    missing = missing.clip(0, room)
    missing = np.minimum(missing, room - (missing.cumsum() - missing))
    rows = missing > 0
    return Batch.from_columns(arms[rows], task.contexts.repeat(rows.sum(), axis=0), missing[rows])


def replication_numbers(arms: IntArray, counts: IntArray) -> IntArray:
    """Which replication of its arm each outcome is, from 0. `counts` include these outcomes."""
    return _compiled.replication_numbers(arms, counts)


class Final:
    """An `agent` that decides among the few `arms` that are left, from fresh samples.

    Paired arms must have had equally many samples, so that their next ones are paired too.
    """

    def __init__(self, agent: Agent, task: Task, arms: IntArray, spent: int, seed: int) -> None:
        self.agent = agent
        self.arms = np.sort(arms)
        self._places = {arm: place for place, arm in enumerate(self.arms.tolist())}
        budget = task.budget and max(task.budget - spent, 1)
        few = replace(task.among(self.arms), budget=budget, checkpoints=(), utility=task.utility)
        agent.reset(few, seed)

    def act(self, room: int | None) -> Batch:
        wanted: Any = self.agent.act()
        batch = Batch.from_columns(self.arms[wanted.arms], wanted.contexts, wanted.replications)
        return batch.split(room or batch.size)[0]

    def observe(self, outcomes: Outcomes) -> None:
        self.agent.observe(self.renumbered(outcomes))

    def renumbered(self, outcomes: Outcomes) -> Outcomes:
        places = self._places
        runs = [(n, places[arm], x, values) for n, arm, x, values in outcomes.runs if arm in places]
        return Outcomes.from_runs(runs, outcomes.dropped, outcomes.boolean)

    def winner(self) -> int:
        return self.arms.item(self.agent.recommend().select(self.agent.task.contexts)[0])
