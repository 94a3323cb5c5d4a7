"""Knockout tournaments, in which an arm meets only a few others."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import OneBest, Procedure
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.kn import KN, reach_factor
from allocgym.policies.many_arms.rounds import Final, batch_for, replication_numbers
from allocgym.policies.rules import FixedRule
from allocgym.policies.rules.assumptions import Doubt
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule, checks

_compiled = LazyModule("allocgym.policies.many_arms.rounds_compiled")


class Knockout(Procedure):
    """The knockout tournament, which selects the best of very many arms with a guarantee.

    Each round deals the remaining arms at random into matches of `group`. A match is a run of `KN`
    on fresh samples, and only its winner goes on. Round r is allowed a chance of error of `alpha`
    / 2^r. The best arm meets few rivals, so the samples grow in step with the number of arms, where
    KN's grow faster (Zhong and Hong 2022). A round's matches all share its batches.

    If outcomes are normal and the best arm leads by `delta` or more, it is selected with
    probability at least 1 − `alpha`. That holds with common random numbers too. A match's arms must
    then begin at the same count, so they are dealt by their counts, and brought level with samples
    that are not used.

    It takes selection tasks with one context and two or more arms, and selects by the mean. It
    stops by itself, so give the environment `budget=None`. If a budget ends first, or outcomes are
    binary, the rule's `guarantee` does not hold. Nor does it if the last match's samples clearly
    contradict an assumption.

    Args:
        delta: The indifference zone δ: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`, which must then be above zero.
        alpha: The probability of error allowed. With k arms it must be below 1 − 1/k.
        n0: The samples of each arm with which a match begins, at least 2.
        group: The most arms in a match, from 2 to 100. Memory is that times the number of arms.

    Attributes:
        survivors: The indices of the arms that have reached the current round.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import Knockout
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Slippage-v0", arms=200, sd=1, budget=None)
        >>> rule = run_episode(env, Knockout(delta=1), seed=0).rule
        >>> rule.select().tolist(), rule.guarantee.holds
        ([0], True)
    """

    models = ("table",)
    belief: TableBelief

    def __init__(
        self, delta: float | None = None, alpha: float = 0.05, n0: int = 20, group: int = 20
    ) -> None:
        super().__init__(delta, alpha, n0)
        self.group = int(checks.number("group", checks.whole("group", group, 2), most=100))

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        self.survivors = np.arange(len(task.arms))
        self._alpha = self.alpha
        self._final: Final | None = None
        self._begin_round()

    def act(self, observation: Any = None) -> Batch:
        room = self._room()
        arms, missing = self._missing()
        if self._final and not missing.any():
            return self._final.act(room)
        return batch_for(self.task, arms, missing, room)

    def observe(self, outcomes: Outcomes) -> None:
        level = not self._missing()[1].any()
        self.belief.observe(outcomes)
        if not self._final:
            self._matches.add(outcomes, self.belief.moments.counts)
            while not (self._final or self._missing()[1].any()):
                self._matches.screen()
                if self._matches.over:
                    self.survivors = self._matches.winners()
                    self._begin_round()
        elif level:
            self._final.observe(outcomes)
            self._finished = self._kn._finished
        self._update_done()

    def _begin_round(self) -> None:
        self._alpha /= 2
        players = self.rng.permutation(self.survivors)
        counts = self.belief.moments.counts
        if len(players) > self.group:
            self._matches = _Matches(self, players, counts)
            return
        self._level = counts[players].max() * self.task.paired
        spent = self.belief.samples + int((self._level - counts[players]).clip(min=0).sum())
        self._kn = KN(self._delta, max(self._alpha, 1e-9), self.n0)
        self._final = Final(self._kn, self.task, players, spent, int(self.rng.integers(1 << 62)))

    def _missing(self) -> tuple[IntArray, IntArray]:
        arms, wanted = (self._final.arms, self._level) if self._final else self._matches.wanted
        return arms, (wanted - self.belief.moments.counts[arms]).clip(min=0)

    def _rule(self) -> FixedRule:
        if self._final and self._kn.belief.samples:
            return FixedRule(self.task, self._final.winner())
        return self.belief.best_of(self.survivors, self.belief.scores()[0])

    _statement = KN._statement
    _assumes = KN._assumes

    def _doubts(self) -> Iterable[Doubt]:
        return self._kn._doubts(self.alpha) if self._final else ()


class _Matches:
    """One round: a table with a row of players for each match, in which KN runs in step."""

    def __init__(self, agent: Knockout, players: IntArray, counts: IntArray) -> None:
        self._delta = agent._delta
        self._alpha = agent._alpha
        self._n = agent.n0
        rows = math.ceil(len(players) / agent.group)
        sizes = len(players) // rows + (np.arange(rows) < len(players) % rows)
        self._playing = np.arange(sizes[0]) < sizes[:, None]
        self._arms = np.full(self._playing.shape, -1)
        if agent.task.paired:
            players = players[np.argsort(counts[players], kind="stable")]
        self._arms[self._playing] = players
        self._seats = np.full(len(counts), -1)
        self._seats[self._arms[self._playing]] = np.flatnonzero(self._playing)
        self._starts = counts[self._arms] * self._playing
        if agent.task.paired:
            self._starts[:] = self._starts.max(axis=1, keepdims=True)
        self._sums = np.zeros(self._arms.shape)
        self._first_stage: FloatArray | None = np.zeros((*self._arms.shape, agent.n0))
        self._open = np.arange(rows)
        self._list_wanted()

    @property
    def over(self) -> bool:
        return not len(self._open)

    def add(self, outcomes: Outcomes, counts: IntArray) -> None:
        arms = outcomes.arms
        seats = self._seats[arms]
        numbers = replication_numbers(arms, counts) - self._starts.ravel()[seats]
        fresh = (seats >= 0) & (numbers >= 0) & (numbers < self._n)
        seats = seats[fresh]
        numbers = numbers[fresh]
        values = outcomes.values[fresh]
        np.add.at(self._sums.ravel(), seats, values)
        if self._first_stage is not None:
            self._first_stage.reshape(-1, self._n)[seats, numbers] = values

    def screen(self) -> None:
        if (values := self._first_stage) is not None:
            variances = [
                (values - own[:, None]).var(axis=2, ddof=1) for own in values.swapaxes(0, 1)
            ]
            rivals = (self._playing.sum(axis=1) - 1).clip(min=1)
            factors = reach_factor(self._alpha, self._n, rivals, self._delta)
            self._reach = np.stack(variances, axis=1) * factors[:, None, None]
            self._first_stage = None
        _compiled.screen_matches(
            self._open, self._playing, self._sums, self._reach, self._n, self._delta
        )
        self._n += 1
        self._list_wanted()

    def winners(self) -> IntArray:
        return self._arms[self._playing]

    def _list_wanted(self) -> None:
        """The arms that play on, and the count that each must reach for the next screening."""
        rows = self._open = self._open[self._playing[self._open].sum(axis=1) > 1]
        playing = self._playing[rows]
        self.wanted = self._arms[rows][playing], self._starts[rows][playing] + self._n


class FixedBudgetKnockout(OneBest):
    """The knockout tournament on a budget: arms meet in pairs, and the better sample mean goes on.

    Round r gets the share r (1 − 1/φ)^r / (φ (φ − 1)) of the budget, split evenly among its arms,
    and is decided on its own samples (Hong, Jiang and Zhong 2022). Each arm gets at least one while
    the budget lasts, and the last round gets all that is left. An odd arm out is sampled with the
    rest, so that paired arms stay in step, and goes on unbeaten.

    With a fixed budget per arm, its probability of correct selection stays above zero however many
    arms there are. It assumes no distribution for the outcomes. It takes selection tasks that have
    one context and a budget, and gives no guarantee.

    Args:
        phi: φ, at least 2. A larger one keeps more of the budget for later rounds.
        seeding: The share of the budget, from 0 to below 1, that is first spread evenly to rank the
            arms. The highest ranked then meets the lowest in each round, so that good arms meet
            late. With 0, pairs are drawn at random.

    Attributes:
        survivors: The indices of the arms that have not been beaten.
    """

    def __init__(self, phi: float = 3.0, seeding: float = 0.0) -> None:
        self.phi = checks.number("phi", phi, least=2)
        self.seeding = checks.number("seeding", seeding, least=0, below=1)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.budget, "needs a budget to split into rounds")
        self._budget = task.budget or 0
        arms = len(task.arms)
        self.survivors = self.rng.permutation(arms)  # In the order of their seeds.
        self._level = int(self.seeding * self._budget) // arms
        self._shared_out = self._budget - self._level * arms
        self._round = 0
        self._start = 0
        self._sums = np.zeros(arms)
        if not self._level:
            self._begin_round()

    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(self.belief.samples)
        counts = self.belief.moments.counts
        return batch_for(self.task, self.survivors, self._level - counts[self.survivors], room)

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        arms = outcomes.arms
        counts = self.belief.moments.counts
        fresh = replication_numbers(arms, counts) >= self._start
        np.add.at(self._sums, arms[fresh], outcomes.values[fresh])
        while self.belief.samples < self._budget and counts[self.survivors].min() >= self._level:
            means = self._round_means()
            pairs = len(self.survivors) // 2
            if self._round:
                upper = np.arange(pairs) + len(means) % 2  # The top seed has any bye.
                lower = np.arange(len(means) - 1, len(means) - 1 - pairs, -1)
                losers = np.where(means[upper] < means[lower], upper, lower)
                self.survivors = np.delete(self.survivors, losers)
            else:
                self.survivors = self.survivors[np.argsort(-means, kind="stable")]
            self._begin_round()

    def recommend(self) -> FixedRule:
        means = self._round_means()
        scores = self.belief.scores()[0, self.survivors] if np.isnan(means).any() else means
        return FixedRule(self.task, self.survivors[scores.argmax()])

    def _round_means(self) -> FloatArray:
        counts = self.belief.moments.counts[self.survivors] - self._start
        return self._sums[self.survivors] / np.where(counts > 0, counts, np.nan)

    def _begin_round(self) -> None:
        self._round += 1
        size = len(self.survivors)
        phi = self.phi
        left = self._budget - self.belief.samples
        share = self._round * (1 - 1 / phi) ** self._round / (phi * (phi - 1))
        each = math.ceil(left / size) if size <= 2 else int(share * self._shared_out / size)
        if self._shared_out == self._budget:
            self.survivors = self.rng.permutation(self.survivors)
        self._start = self._level
        self._level += max(each, 1)
        self._sums[self.survivors] = 0
