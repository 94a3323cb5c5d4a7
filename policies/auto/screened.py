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
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.auto.base import CheckedProcedure
from allocgym.policies.auto.sequential import SequentialTest
from allocgym.policies.many_arms.rounds import Final, batch_for, replication_numbers
from allocgym.policies.rules import FixedRule, assumptions
from allocgym.simmodels.statistics.betting import BETS, betting_wealth, mixed
from allocgym.simmodels.statistics.sequences import half_widths
from allocgym.simmodels.statistics.shape import COCHRAN, Shapes
from allocgym.simmodels.support import FloatArray, IntArray

# Heuristics. The guarantee does not rest on them.
_SLACK = 0.6  # Of delta. Screening has many more arms to pay for than the final.
_BENCHMARKS = 8
_FINALISTS = 32  # Besides those that were ever benchmarks.
_GROWTH = 1.25  # Of the samples, from one look to the next.


class ScreenedTest(CheckedProcedure):
    """Screens thousands of arms against the leaders, and runs a `SequentialTest` on the last few.

    The chance of error is not divided among the arms, so the cost of each does not grow with their
    number. Unless there is no noise, every arm gets at least 20 samples. It takes one context, and
    makes no use of factors.

    It is one of `Auto`'s own procedures, and is open to change: a later release may sample
    differently, or take other arguments.

    Args:
        delta: The indifference zone: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`.
        alpha: The probability of error allowed.
        rarest: The chance of the rarest loss that must not go unnoticed, as for `Auto`.

    Attributes:
        max_samples: A plan for more samples than this raises `TooManySamples`. Raise it to go on.
        survivors: The arms that have not been screened out.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import ScreenedTest
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms([0] * 1999 + [2]), None)
        >>> episode = run_episode(env, ScreenedTest(delta=1), seed=0)
        >>> episode.guarantee.holds, episode.rule.select().tolist()
        (True, [1999])
    """

    models = ("table",)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        arms = len(task.arms)
        self.survivors = self.belief.turns.arms
        self._slack = _SLACK * self._delta
        self._noise_free = assumptions.noise_free(task)
        # A round takes each survivor from the last depth, or number of samples, to this one.
        self._last_depth = 0
        self._depth = 1 if self._noise_free else 2
        self._benchmarks = self.survivors[:0]
        self._ever_benchmark = np.zeros(arms, dtype=bool)
        self._standard = np.empty(0)  # The benchmarks' mean in each of this round's replications.
        self._shortfalls = Shapes(arms)
        self._wealth = np.zeros((BETS, arms if task.width else 0))
        self._final: Final | None = None

    def act(self, observation: Any = None) -> Batch:
        room = self._room()
        if self._final:
            self._test.max_samples = self.max_samples
            return self._final.act(room)
        missing = self._depth - self.belief.moments.counts[self.survivors]
        ahead = 0 if self._noise_free else max(self.n0 - self._depth, 0) * len(missing)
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
            while not self._final and counts[self.survivors].min() >= self._depth:
                self._next_round()
        self._update_done()

    def findings(self) -> str:
        dropped = len(self.task.arms) - len(self.survivors)
        final = ", and left the rest to SequentialTest" if self._final else ""
        return (
            f"Screening against the leaders has dropped {dropped:,} arms{final}." if dropped else ""
        )

    def _compare(self, arms: IntArray, values: FloatArray) -> None:
        """Note how far each outcome falls short of the benchmarks', which are asked for first."""
        counts = self.belief.moments.counts
        places = replication_numbers(arms, counts) - self._last_depth
        usable = (places >= 0) & (places < len(self._standard))
        benchmark = usable & np.isin(arms, self._benchmarks)
        np.add.at(self._standard, places[benchmark], values[benchmark] / len(self._benchmarks))
        # The standard is complete only for the replications that every benchmark has had.
        usable &= places < counts[self._benchmarks].min(initial=self._depth) - self._last_depth
        arms = arms[usable]
        shortfalls = self._standard[places[usable]] - values[usable]
        self._shortfalls.add(arms, shortfalls)
        if width := self.task.width:
            gains = betting_wealth(shortfalls, self._slack, width, self._slack)
            for wealth, own_gains in zip(self._wealth, gains, strict=True):
                np.add.at(wealth, arms, own_gains)

    def _next_round(self) -> None:
        """Drop the arms that are beaten. Then choose new benchmarks, or begin the final."""
        arms = self.survivors
        depth = self._depth
        _, squares, _ = self._shortfalls.moments(arms)
        variances = squares / self._shortfalls.counts[arms].clip(min=1)
        usual_variance = float(np.minimum(variances, np.quantile(variances, 0.99)).mean())
        if depth >= self.n0:
            arms = arms[self._ever_benchmark[arms] | ~self._beaten(arms, usual_variance)]
        means = self.belief.moments.means[arms]
        leaders = np.argsort(-means, kind="stable")[:_BENCHMARKS]
        if self._noise_free:
            return self._begin_final(arms[leaders])
        if np.count_nonzero(~self._ever_benchmark[arms]) <= _FINALISTS:
            return self._begin_final(arms)
        # Several benchmarks have less noise than one, but a clearly worse one would be no test.
        leaders = leaders[means[leaders] >= means.max() - math.sqrt(usual_variance / depth)]
        self._benchmarks = arms[leaders]
        self._ever_benchmark[self._benchmarks] = True
        self.survivors = np.concatenate([self._benchmarks, np.delete(arms, leaders)])
        self._last_depth = depth
        self._depth = min(2 * depth + 1, self.n0) if depth < self.n0 else math.ceil(_GROWTH * depth)
        self._standard = np.zeros(self._depth - depth)

    def _beaten(self, arms: IntArray, usual_variance: float) -> np.ndarray:
        """Which arms' shortfalls rule out a mean of minus the slack, at half of alpha.

        Without bounds, no variance is taken for less than the usual one, since a rare gain shows
        in some arms before it does in each. A long tail counts as it does in the final.
        """
        if self.task.width:
            return mixed(self._wealth[:, arms]) >= math.log(2 / self.alpha)
        counts = self._shortfalls.counts[arms]
        means, squares, skewnesses = self._shortfalls.moments(arms)
        variances = np.maximum(squares / counts.clip(min=1), usual_variance)
        # An interval at alpha has two sides, and only one is at stake.
        half_width = half_widths(counts, variances, False, np.array([-math.log(self.alpha)]))[:, 0]
        long_tailed = (skewnesses < 0) & (counts < COCHRAN * skewnesses**2)
        hidden = (means - self._shortfalls.lowest[arms]) * (COCHRAN / counts.clip(min=COCHRAN))
        return means + self._slack - long_tailed * hidden > half_width

    def _begin_final(self, arms: IntArray) -> None:
        self.survivors = arms
        if len(arms) == 1:  # A final takes two. The last arm to be dropped is still in step.
            counts = self.belief.moments.counts.copy()
            counts[arms] = -1
            arms = np.append(arms, self.belief.turns.best(counts))
        alpha = max(self.alpha / 2, 1e-9)
        self._test = SequentialTest(self._delta - self._slack, alpha, self.rarest)
        seed = int(self.rng.integers(1 << 62))
        self._final = Final(self._test, self.task, arms, self.belief.samples, seed)

    def _rule(self) -> FixedRule:
        if self._final and (self._finished or self._test.belief.counts.max() > self._depth):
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

    def _doubts(self) -> list[assumptions.Doubt]:
        return self._test._doubts() if self._final else []
