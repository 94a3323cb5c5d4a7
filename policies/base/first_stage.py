"""Agents that begin with the same few samples of everything."""

from typing import Any

from allocgym.envs.messages import Task
from allocgym.policies.base.agent import BeliefAgent
from allocgym.policies.base.allocation import table_batch
from allocgym.policies.beliefs import TableBelief
from allocgym.simmodels.support import checks


class FirstStageAgent(BeliefAgent):
    """Takes `n0` samples of each arm in each context of the menu, and then one at a time."""

    kinds = ("selection",)
    needs_budget = takes_warm_start = True
    belief: TableBelief

    def __init__(self, n0: int = 2) -> None:
        self.n0 = checks.whole("n0", n0, 2)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief = TableBelief(task, self.rng)
        self._first_stage, self._started = self.n0, False

    def act(self, observation: Any = None) -> Any:
        task, belief = self.task, self.belief
        if not self._started:
            missing = (self._first_stage - belief.counts).clip(min=0)
            if missing.any():
                return table_batch(missing, task.contexts, task.room(belief.spent))
            self._started = True
        return task.action(*self._choose())

    def _choose(self) -> tuple[int, int]:
        """An arm, and a position in the menu."""
        raise NotImplementedError
