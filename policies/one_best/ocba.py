"""Optimal computing budget allocation."""

from allocgym.envs.messages import Task
from allocgym.policies.first_stage import FirstStageAgent
from allocgym.simmodels.support.lazy import LazyModule

_compiled = LazyModule("allocgym.policies.one_best.ocba_compiled")


class OCBA(FirstStageAgent):
    """After `n0` samples of each arm, samples the arm that is furthest below its optimal share.

    The shares (Chen, Lin, Yücesan and Chick 2000) maximise an approximation of the probability of
    correct selection for independent normal arms, and are estimated again after every sample. There
    is no guarantee at a finite budget.
    """

    def __init__(self, n0: int = 10) -> None:
        super().__init__(n0)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()

    def _choose(self) -> tuple[int, int]:
        moments = self.belief.moments
        return _compiled.most_starving(moments.means, self.belief.variances(), moments.counts), 0
