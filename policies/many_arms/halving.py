"""Two simple rules whose cost hardly grows with the number of arms."""

import heapq
import math
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import OneBest
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import checks

_Entry = tuple[float, int, int, int]  # Minus an arm's mean, its turn, the arm, and its count then.


class SequentialHalving(OneBest):
    """Splits the budget into rounds, after each of which the worse half of the arms drop out.

    For k arms there are ⌈log₂ k⌉ equal rounds (Karnin, Koren and Somekh 2013). The survivors share
    a round equally, so under common random numbers their replications stay paired. Each gets at
    least one sample while the budget lasts, and what rounding leaves goes to later rounds.

    It assumes no distribution for the outcomes, and suits thousands of arms. It takes selection
    tasks that have one context and a budget, and gives no guarantee on the probability of correct
    selection.

    Args:
        plain: Whether to rank the arms by the last round's samples alone, as in the paper's proof.
            By default it ranks them by the mean of all their samples so far.

    Attributes:
        survivors: The indices of the arms that have not dropped out.
    """

    def __init__(self, plain: bool = False) -> None:
        self.plain = checks.flag("plain", plain)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.budget, "needs a budget to split into rounds")
        self.survivors = self.rng.permutation(len(task.arms))  # The order breaks ties.
        self._begin_round()

    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(self.belief.samples)
        return self.belief.turns.batch((self._target - self.belief.counts).clip(min=0), room)

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        if self._ranked is not self.belief:
            self._ranked.observe(outcomes)
        left = (self.task.budget or 0) - self.belief.samples
        if left > 0 and (self.belief.counts >= self._target).all():
            order = np.argsort(-self._ranked.means[0, self.survivors], kind="stable")
            self.survivors = self.survivors[order[: math.ceil(len(order) / 2)]]
            self._begin_round()

    def recommend(self) -> Rule:
        ranked = self._ranked if self._ranked.counts[0, self.survivors].all() else self.belief
        scores = np.full((1, len(self.task.arms)), -np.inf)
        scores[:, self.survivors] = ranked.scores()[:, self.survivors]
        return self.belief.rule(scores)

    def _begin_round(self) -> None:
        size = len(self.survivors)
        left = (self.task.budget or 0) - self.belief.samples
        rounds = max(1, math.ceil(math.log2(size)))
        spend = left if rounds == 1 else min(left, size * max(1, left // (rounds * size)))
        self._target = self.belief.counts.copy()
        self._target[0, self.survivors] += spend // size + (np.arange(size) < spend % size)
        self._ranked = TableBelief(self.task, self.rng) if self.plain else self.belief


class ExploreFirstGreedy(OneBest):
    """Spreads part of the budget evenly, and then always samples the best sample mean.

    With a fixed budget per arm, its probability of correct selection stays above zero however many
    arms there are (Li, Fan and Hong 2025). For k arms, a step takes time of order log k.

    While samples are pending it spreads them over the leaders, in inverse proportion to their
    ranks: the second best gets half as many as the best, and the third a third.

    It assumes no distribution for the outcomes, and suits thousands of arms. It takes selection
    tasks that have one context and a budget, and gives no guarantee on the probability of correct
    selection.

    Args:
        share: The share of the budget, from 0 to 1, that is first spread evenly over the arms.
            Every arm gets at least one sample, so 0 gives the purely greedy rule.
    """

    takes_warm_start = counts_pending = True
    n0 = 2  # Released, and not used.
    _n0 = 0  # The size of the first stage, which depends on the budget.

    def __init__(self, share: float = 0.8) -> None:
        self.share = checks.probability("share", share)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.budget, "needs a budget to take its share of")
        self._n0 = max(1, int(self.share * (task.budget or 0) / len(task.arms) + 1e-9))
        self._heap: list[_Entry] = []
        self._turns: list[int] = self.belief.turns.ranks[0].tolist()

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        heap = self._heap
        if len(heap) > 2 * len(self._turns):  # Mostly out of date, so it is built again.
            heap.clear()
        if heap:
            runs = outcomes.runs
            for arm in (runs[0][1],) if len(runs) == 1 else {run[1] for run in runs}:
                # Any but the top arm leaves an old entry behind, which its count gives away.
                (heapq.heapreplace if arm == heap[0][2] else heapq.heappush)(heap, self._entry(arm))

    def act(self, observation: Any = None) -> Any:
        if batch := self._first_stage(self._n0):
            return batch
        if not self._heap:
            self._heap = list(map(self._entry, range(len(self._turns))))
            heapq.heapify(self._heap)
        return self._ask(self._leader() if self.belief.pipeline.size else self._top())

    def _entry(self, arm: int) -> _Entry:
        moments = self.belief.moments
        return -moments.means.item(arm), self._turns[arm], arm, moments.counts.item(arm)

    def _top(self) -> int:
        heap = self._heap
        counts = self.belief.moments.counts
        while heap[0][3] != counts.item(heap[0][2]):
            heapq.heappop(heap)
        return heap[0][2]

    def _leader(self) -> int:
        """The arm whose rank times its pending samples, with this one, is least."""
        pending = self.belief.pipeline.counts()[0]
        leaders: list[_Entry] = []
        loads: list[int] = []
        while len(leaders) < len(pending) and (not leaders or pending[leaders[-1][2]]):
            loads.append((len(leaders) + 1) * (pending.item(self._top()) + 1))
            leaders.append(heapq.heappop(self._heap))
        for entry in leaders:
            heapq.heappush(self._heap, entry)
        return leaders[loads.index(min(loads))][2]
