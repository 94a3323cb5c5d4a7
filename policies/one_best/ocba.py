"""Optimal computing budget allocation."""

from typing import Any

from allocgym.envs.messages import Task
from allocgym.policies.agent import BeliefAgent
from allocgym.policies.allocation import table_batch
from allocgym.policies.beliefs import TableBelief
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.lazy import LazyModule

_compiled = LazyModule("allocgym.policies.one_best.ocba_compiled")


class OCBA(BeliefAgent):
    """After `n0` samples of each arm, samples the arm that is furthest below its optimal share.

    The shares (Chen, Lin, Yücesan and Chick 2000) maximise an approximation of the probability of
    correct selection for independent normal arms, and are estimated again after every sample. There
    is no guarantee at a finite budget.
    """

    kinds = ("selection",)
    needs_budget = True
    belief: TableBelief

    def __init__(self, n0: int = 10) -> None:
        self.n0 = checks.whole("n0", n0, 2)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        self.belief = TableBelief(task, self.rng)
        self._started = False

    def act(self, observation: Any = None) -> Any:
        task, belief = self.task, self.belief
        if not self._started:
            missing = (self.n0 - belief.counts).clip(min=0)
            if missing.any():
                return table_batch(missing, task.contexts, task.room(belief.samples))
            self._started = True
        moments = belief.moments
        return task.action(
            _compiled.most_starving(moments.means, belief.variances(), moments.counts)
        )
