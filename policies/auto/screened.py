"""A guarantee among thousands of arms, whose cost for each does not grow with their number.

Arms are sampled in step. Each new replication of an arm is set against that of the *benchmarks*,
a few arms that led before it was drawn. An arm is dropped once its differences show that it is not
better than they are by the slack, a part of δ. The rest and all who were ever benchmarks then meet
in a final, on fresh samples, with what is left of δ.

If the best arm is in the final, the winner is good unless the final errs. If it was dropped though
it leads every benchmark by the slack, its own test erred. Otherwise some benchmark is within the
slack of it, and the winner is near enough to that one unless the final errs. So only two tests
matter, and each has half of α. No other arm's test does, which is why α is not divided among them.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.auto.sequential import SequentialTest
from allocgym.policies.base import Procedure
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.many_arms.rounds import Final, batch_for, replication_numbers
from allocgym.policies.rules import FixedRule, assumptions
from allocgym.simmodels.statistics.betting import BETS, betting_wealth, mixed
from allocgym.simmodels.statistics.sequences import half_widths
from allocgym.simmodels.statistics.shape import COCHRAN, Shapes
from allocgym.simmodels.support import FloatArray, IntArray

_SLACK = 0.6  # Of delta. Screening has many more arms to pay for than the final.
_BENCHMARKS, _FINALISTS = 8, 32
_GROWTH = 1.25  # Of the samples, from one look to the next.


class ScreenedTest(Procedure):
    """Screens the arms against the leaders, and runs a `SequentialTest` on those that are left."""

    models = ("table",)
    belief: TableBelief
    max_samples = SequentialTest.max_samples

    def __init__(self, delta: float | None, alpha: float, rarest: float) -> None:
        super().__init__(delta, alpha)
        self.rarest = rarest

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        self.survivors = self.belief.turns.arms
        self._slack, arms = _SLACK * self._delta, len(task.arms)
        self._noise_free = task.noise_sd is not None and not task.noise_sd.any()
        self._start, self._level = 0, 1 if self._noise_free else 2
        self._benchmarks, self._protected = self.survivors[:0], np.zeros(arms, dtype=bool)
        self._standard = np.empty(0)  # The benchmarks' mean in each of this round's replications.
        self._shortfalls, self._wealth = Shapes(arms), np.zeros((BETS, arms if task.width else 0))
        self._final: Final | None = None

    def act(self, observation: Any = None) -> Batch:
        room = self._room()
        if self._final:
            self._test.max_samples = self.max_samples
            return self._final.act(room)
        missing = self._level - self.belief.moments.counts[self.survivors]
        ahead = 0 if self._noise_free else max(self.n0 - self._level, 0) * len(missing)
        self._refuse_beyond(self.max_samples, self.belief.samples + int(missing.sum()) + ahead)
        return batch_for(self.task, self.survivors, missing, room)

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        if self._final:
            self._final.observe(outcomes)
            self._finished = self._test._finished
        else:
            self._compare(outcomes.arms, outcomes.values)
            counts = self.belief.moments.counts
            while not self._final and counts[self.survivors].min() >= self._level:
                self._next_round()
        self.done = self._finished or self._out_of_budget()

    def findings(self) -> str:
        dropped = len(self.task.arms) - len(self.survivors)
        return f"Screening against the leaders has dropped {dropped:,} arms." * bool(dropped)

    def _compare(self, arms: IntArray, values: FloatArray) -> None:
        """Note how far each outcome falls short of the benchmarks', which are asked for first."""
        counts = self.belief.moments.counts
        places = replication_numbers(arms, counts) - self._start
        current = (places >= 0) & (places < len(self._standard))
        own = current & np.isin(arms, self._benchmarks)
        np.add.at(self._standard, places[own], values[own] / len(self._benchmarks))
        current &= places < counts[self._benchmarks].min(initial=self._level) - self._start
        arms, shortfalls = arms[current], self._standard[places[current]] - values[current]
        self._shortfalls.add(arms, shortfalls)
        if width := self.task.width:
            gains = betting_wealth(shortfalls, self._slack, width, self._slack)
            for wealth, own_gains in zip(self._wealth, gains, strict=True):
                np.add.at(wealth, arms, own_gains)

    def _next_round(self) -> None:
        arms, level = self.survivors, self._level
        _, squares, _ = self._shortfalls.moments(arms)
        variances = squares / self._shortfalls.counts[arms].clip(min=1)
        usual = float(np.minimum(variances, np.quantile(variances, 0.99)).mean())
        if level >= self.n0:
            arms = arms[self._protected[arms] | ~self._beaten(arms, usual)]
        means = self.belief.moments.means[arms]
        leaders = np.argsort(-means, kind="stable")[:_BENCHMARKS]
        if self._noise_free or np.count_nonzero(~self._protected[arms]) <= _FINALISTS:
            return self._begin_final(arms[leaders] if self._noise_free else arms)
        # Several benchmarks have less noise than one, but a clearly worse one would be no test.
        leaders = leaders[means[leaders] >= means.max() - math.sqrt(usual / level)]
        self._benchmarks = arms[leaders]
        self._protected[self._benchmarks] = True
        self.survivors = np.concatenate([self._benchmarks, np.delete(arms, leaders)])
        early = min(2 * level + 1, self.n0)
        self._start, self._level = level, early if level < self.n0 else math.ceil(_GROWTH * level)
        self._standard = np.zeros(self._level - level)

    def _beaten(self, arms: IntArray, usual: float) -> np.ndarray:
        """Whose shortfalls rule out a mean of minus the slack, at half of alpha.

        Without bounds, no variance is taken for less than the `usual` one, since a rare gain shows
        in some arms before it does in each. A long tail counts as it does in the final.
        """
        if self.task.width:
            return mixed(self._wealth[:, arms]) >= math.log(2 / self.alpha)
        counts = self._shortfalls.counts[arms]
        means, squares, skewnesses = self._shortfalls.moments(arms)
        variances = np.maximum(squares / counts.clip(min=1), usual)
        # The half_widths are for two sides, and only one is at stake.
        reach = half_widths(counts, variances, False, np.array([-math.log(self.alpha)]))[:, 0]
        tailed = (skewnesses < 0) & (counts < COCHRAN * skewnesses**2)
        hidden = (means - self._shortfalls.lowest[arms]) * (COCHRAN / counts.clip(min=COCHRAN))
        return means + self._slack - tailed * hidden > reach

    def _begin_final(self, arms: IntArray) -> None:
        self.survivors, seed = arms, int(self.rng.integers(1 << 62))
        if len(arms) == 1:  # A final takes two.
            arms = np.array([arms[0], self._runner_up(arms[0])])
        self._test = SequentialTest(
            self._delta - self._slack, max(self.alpha / 2, 1e-9), self.rarest
        )
        self._final = Final(self._test, self.task, arms, self.belief.samples, seed)

    def _runner_up(self, winner: int) -> int:
        """One of the arms that were dropped last, which are still in step with the winner."""
        counts = self.belief.moments.counts.copy()
        counts[winner] = -1
        return int(self.belief.turns.best(counts))

    def _rule(self) -> FixedRule:
        if self._final and (self._finished or self._test.belief.counts.max() > self._level):
            return FixedRule(self.task, self._final.winner())
        scores = self.belief.scores()[0, self.survivors]
        return FixedRule(self.task, self.survivors[scores.argmax()])

    def _statement(self) -> str:
        return (
            f"The selected arm is within {self._delta:g} of the best with probability at least "
            f"{1 - self.alpha:.10g}."
        )

    def _assumes(self) -> list[str]:
        if self.task.width:
            return [assumptions.bounded(self.task)]
        counts = self.belief.moments.counts
        return assumptions.about_noise(self.task, counts[self._rule().arm], counts.min())

    def _doubts(self) -> Iterable[assumptions.Doubt]:
        return self._test._doubts() if self._final else ()
