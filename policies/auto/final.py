"""The end of a narrowing, in which `PooledAllocation` takes over the last few hundred arms."""

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.auto.pooled import PooledAllocation
from allocgym.policies.auto.question import Question
from allocgym.policies.many_arms.rounds import Final
from allocgym.simmodels.support import FloatArray, IntArray


class PooledFinal(Final):
    """Goes on from the outcomes so far, which are the `values` of the `sampled` arms."""

    agent: PooledAllocation

    def __init__(
        self,
        task: Task,
        question: Question,
        arms: IntArray,
        sampled: IntArray,
        values: FloatArray,
        seed: int,
    ) -> None:
        agent = PooledAllocation()
        agent.question = question
        super().__init__(agent, task, arms, len(sampled), seed)
        if (kept := np.isin(sampled, arms)).any():
            places = self.arms.searchsorted(sampled[kept])
            agent.warm_start(Outcomes(arms=places, values=values[kept]))
        self._asked = arms[:0]  # The arm of each sample of the last batch.

    def act(self, room: int | None) -> Batch:
        batch = super().act(None)
        self._asked = np.sort(batch.arms.repeat(batch.replications))
        return batch.split(room or batch.size)[0]

    def asked_for(self, outcomes: Outcomes) -> bool:
        return np.array_equal(np.sort(outcomes.arms), self._asked)
