"""What a run's calls show about each option: its place, its interval and its chances."""

from typing import Any

import numpy as np

from allocgym.envs.messages.task import MANY_ARMS
from allocgym.policies import Auto, Narrowing, PooledAllocation
from allocgym.runners.answers.series import Series
from allocgym.runners.answers.snapshot import Snapshot
from allocgym.simmodels.statistics.simultaneous import Limits, Means
from allocgym.simmodels.support import FloatArray, IntArray

_NUMBERS = 1 << 21  # Of posterior draws, in all.
_MOST_LEADERS = 10  # Of a Pareto set, against which the rest are tested.
_CLOSE = 256  # The most options whose chances are weighed, where they are many.
_LONG_RUN = 16  # An option got far if the leader has at most so many times its samples.


class Findings:
    """Arrays over the options. Those with a row for each of the goal's outputs have its signs.

    `estimates` are what options are ranked by: the agent's own if it pools them, and otherwise
    sample means. `lows`, `highs` and `contenders` rest on no model, and hold together but for a
    chance of `alpha` each. `chosen` is the answer, and `order` all the options, the best first.

    Among thousands of options, some that had few samples look best by luck alone. So the ranking
    then goes first by how far an option got, and `chances` are shared among the `weighed` only.
    """

    def __init__(self, snapshot: Snapshot, alpha: float, recommended: int) -> None:
        self._goal = snapshot.goal
        self._task = snapshot.task
        self._alpha = alpha
        question = snapshot.goal.question
        count = len(self._task.arms)
        agent = snapshot.agent.choice if isinstance(snapshot.agent, Auto) else snapshot.agent
        self._open = ~np.isin(np.arange(count), snapshot.dropped)
        log = snapshot.log
        signed = zip(self._goal.names, self._goal.signs, strict=True)
        series = [Series(log, name, sign, count) for name, sign in signed]
        self.counts = series[0].own.counts
        self.means = np.array([s.own.means for s in series])
        self._most_sampled = np.lexsort((self.means[0], self.counts))[::-1]
        self.grounds = [self._grounds(output, own) for output, own in enumerate(series)]
        """For each output, what its intervals rest on: "binary", "bounded", "flat" or "normal"."""
        self.lows, self.highs = np.stack([*map(self._limits, range(len(series)), series)], axis=1)

        finalists = np.arange(count)
        if isinstance(agent, Narrowing) and len(agent.finalists):
            finalists = finalists[snapshot.open][agent.finalists]
        self.weighed = np.arange(count)
        self._far = 1
        if self._task.crowded or isinstance(agent, Narrowing):
            deep = self._most_sampled[: max(_CLOSE, 4 * question.top)]
            self._far = max(self.counts[deep[: question.top]].min() // _LONG_RUN, 1)
            self.weighed = np.union1d(deep[self.counts[deep] >= self._far], [recommended])
        # A user's own PooledAllocation has a model of the first output only.
        if (
            isinstance(agent, PooledAllocation)
            and agent.belief.samples
            and len(agent.beliefs) == len(series)
        ):
            self.estimates, draws = self._agents_posterior(agent, snapshot.open)
        else:
            self.estimates, draws = self._plain_posterior(series)
        self.chances, self.chances_feasible = np.zeros((2, count))
        self.chances[self.weighed] = question.answer(draws).mean(axis=0)
        feasible = question.feasible(draws) & ~np.isnan(draws[0])
        self.chances_feasible[self.weighed] = feasible.mean(axis=0)

        # An answer must have been tried, and be within the limits by its own samples too.
        self.able = (self.counts > 0) & self._open & question.feasible(self.means)
        self.able &= question.feasible(self.estimates)
        self.chosen, self.order = self._ranking(finalists, recommended)
        self.shown = np.where(self.counts > 0, self.estimates.clip(self.lows, self.highs), np.nan)
        """The estimates as a reader sees them: within their intervals, and NaN if never tried."""
        self.surely_feasible = question.feasible(self.lows, self.highs)
        self.contenders = self._open & ~self._ruled_out(series)
        self.contenders[self.chosen] = True

    def _grounds(self, output: int, series: Series) -> str:
        task = self._task
        own = self._goal.names[output] == self._goal.names[0]
        if (own and task.binary) or series.binary:
            return "binary"
        return "bounded" if own and task.width else "flat" if series.flat else "normal"

    def _limits(self, output: int, series: Series) -> Limits:
        sign = self._goal.signs[output]
        grounds = self.grounds[output]
        task = self._task
        declared = task.bounds if self._goal.names[output] == self._goal.names[0] else None
        ends = (0, 1) if grounds == "binary" else declared or (-np.inf, np.inf)
        least, most = sorted(sign * end for end in ends)
        paired = task.paired and grounds == "normal"
        share = self._alpha / (2 * np.count_nonzero(self.counts) * (1 + paired))
        if grounds == "binary":
            lows, highs = series.own.binomial(share, least)
        elif grounds == "bounded":
            whole = series.values_of(self._most_sampled[:MANY_ARMS])
            lows, highs = series.own.bounded(share, (least, most), whole)
        else:
            lows, highs = series.own.student(share)
        lows = lows.clip(min=least)
        highs = highs.clip(max=most)
        if paired:  # The most sampled option's interval, less that of its lead, is often shorter.
            leader = self._most_sampled.item(0)
            means = self.means[output]
            smallest, largest = series.leads(leader).student(share)
            lows = np.fmin(np.maximum(lows, lows[leader] - largest), means)
            highs = np.fmax(np.minimum(highs, highs[leader] - smallest), means)
        return lows, highs

    def _agents_posterior(
        self, agent: PooledAllocation, known: Any
    ) -> tuple[FloatArray, FloatArray]:
        """Estimates by output and option, and draws about them by output, draw and option."""
        estimates = np.full(self.means.shape, np.nan)
        draws = np.full((len(estimates), self._draws, len(self.weighed)), np.nan)
        estimates[:, known], draws[..., known] = agent.means_and_draws(
            np.random.default_rng(0), self._draws
        )
        return estimates, draws

    def _plain_posterior(self, series: list[Series]) -> tuple[FloatArray, FloatArray]:
        rng = np.random.default_rng(0)
        weighed = self.weighed
        estimates = []
        draws = []
        for output, each in enumerate(series):
            paired = self._task.paired and output < self._goal.question.objectives
            found = self._from_leader(each) if paired else each.own
            errors = np.where(np.isfinite(found.errors), found.errors, np.nanstd(found.means))
            noise = rng.standard_t(found.degrees_of_freedom[weighed], (self._draws, len(weighed)))
            estimates.append(np.where(self._open, found.means, np.nan))
            draws.append(estimates[-1][weighed] + errors[weighed] * noise)
        return np.array(estimates), np.array(draws)

    @property
    def _draws(self) -> int:
        return int(np.clip(_NUMBERS // len(self.weighed), 20, 4000))

    def _from_leader(self, series: Series) -> Means:
        """Each paired mean as the most sampled option's, less their mean difference."""
        leader = self._most_sampled.item(0)
        found = series.own
        leads = series.leads(leader)
        paired = leads.counts > 0
        errors = np.where(paired, leads.errors, found.errors)
        errors[leader] = 0
        means = np.where(paired, found.means[leader] - leads.means, found.means)
        return found._replace(means=means, errors=errors)

    def _ranking(self, finalists: IntArray, recommended: int) -> tuple[list[int], IntArray]:
        members = np.zeros(len(self.counts), dtype=bool)
        counts = self.counts
        if self._goal.plain and self.able[recommended]:
            members[recommended] = True
        else:
            among = finalists if self.able[finalists].any() else np.arange(len(counts))
            estimates = np.where(self.able[among], self.estimates[:, among], np.nan)
            members[among] = self._goal.question.answer(estimates)
        scores = np.nan_to_num(self.estimates[0], nan=-np.inf)
        # An option that looks just infeasible is a closer rival than most that look feasible.
        close = self.able | (self.chances >= 0.01) & (counts > 0)
        depths = np.where(members, self._far, counts.clip(max=self._far))
        order = np.lexsort((-scores, -depths, ~close, ~members))
        return order[: members.sum()].tolist(), order

    def _ruled_out(self, series: list[Series]) -> np.ndarray:
        """Those that are surely infeasible, or beaten by enough that are surely feasible."""
        question = self._goal.question
        count = len(self.counts)
        out = np.zeros(count, dtype=bool)
        for output, (least, most) in enumerate(question.limits, question.objectives):
            out |= (self.highs[output] < least) | (self.lows[output] > most)
        sure = self.surely_feasible & self.able
        leaders = self.order[sure[self.order]][: question.top + 2]
        if question.objectives > 1:
            front = self.order[question.answer(np.where(sure, self.estimates, np.nan))[self.order]]
            leaders = front[:: -(-len(front) // _MOST_LEADERS) or 1]
        # Any option that belongs in the answer could be wrongly beaten by any other.
        wanted = count if question.objectives > 1 else question.top
        alpha = self._alpha / (wanted * max(int(np.count_nonzero(self.counts)) - 1, 1))
        plainly = self._task.crowded and question.top > _MOST_LEADERS  # Each leader reads the log.
        defeats = np.zeros(count, dtype=np.int64)
        for leader in leaders.tolist():
            beaten = np.ones(count, dtype=bool)
            for output, own in enumerate(series[: question.objectives]):
                if plainly or self.grounds[output] in ("binary", "bounded"):
                    beaten &= self.lows[output, leader] > self.highs[output]
                elif self._task.paired:
                    beaten &= own.leads(leader).student(alpha)[0] > 0
                else:
                    beaten &= own.own.below(leader, alpha)
            defeats += beaten
        return out | (defeats >= question.top)
