"""What a run's calls show about each option: its place, its interval and its chances."""

from typing import Any

import numpy as np

from allocgym.policies.auto.pooled import PooledAllocation
from allocgym.runners.decisions.selecting import intervals
from allocgym.runners.decisions.selecting.progress import Progress
from allocgym.simmodels.support import FloatArray

_NUMBERS = 1 << 21  # Of posterior draws, in all.
_MOST_LEADERS = 10  # Of a Pareto set, against which the rest are tested.


class Findings:
    """Arrays over the options. Those with a row for each of the goal's outputs have its signs.

    `estimates` are what options are ranked by: the agent's own if it pools them, and otherwise
    sample means. `lows`, `highs` and `contenders` rest on no model, and hold together but for a
    chance of `alpha` each. `chosen` is the answer, and `order` all the options, the best first.
    """

    def __init__(self, progress: Progress, alpha: float, recommended: int) -> None:
        self._goal, self._task, self._alpha = progress.goal, progress.history.task, alpha
        question, count = progress.goal.question, len(self._task.arms)
        self._open = ~np.isin(np.arange(count), list(progress.dropped))
        self._aligned = [
            [sign * values for values in series_of(progress, name)]
            for name, sign in zip(progress.goal.names, progress.goal.signs, strict=True)
        ]
        self._series = [[own[~np.isnan(own)] for own in output] for output in self._aligned]
        summaries = [intervals.Means.of(output) for output in self._series]
        self.counts, self.means = summaries[0].counts, np.array([s.means for s in summaries])
        self.grounds: list[str] = []
        """For each output, what its intervals rest on: "binary", "bounded", "flat" or "normal"."""
        self.lows, self.highs = np.transpose([*map(self._limits, range(len(summaries)))], (1, 0, 2))
        self.estimates, draws = self._posterior(progress, summaries)
        self.chances = question.answer(draws).mean(axis=0)
        self.chances_feasible = (question.feasible(draws) & ~np.isnan(draws[0])).mean(axis=0)

        # An answer must have been tried, and be within the limits by its own samples too.
        self.able = (self.counts > 0) & self._open & question.feasible(self.means)
        self.able &= question.feasible(self.estimates)
        members = question.answer(np.where(self.able, self.estimates, np.nan))
        if progress.goal.plain and self.able[recommended]:
            members = np.arange(count) == recommended
        scores = np.nan_to_num(self.estimates[0], nan=-np.inf)
        # An option that looks just infeasible is a closer rival than most that look feasible.
        close = self.able | (self.chances >= 0.01) & (self.counts > 0)
        self.order = np.lexsort((-scores, self.counts == 0, ~close, ~members))
        self.shown = np.where(self.counts > 0, self.estimates.clip(self.lows, self.highs), np.nan)
        """The estimates as a reader sees them: within their intervals, and NaN if never tried."""
        self.chosen: list[int] = self.order[: members.sum()].tolist()
        self.surely_feasible = question.feasible(self.lows, self.highs)
        self.contenders = members | (self._open & ~self._ruled_out())

    def _limits(self, output: int) -> tuple[FloatArray, FloatArray]:
        series, sign, task = self._series[output], self._goal.signs[output], self._task
        values = sign * np.concatenate(series)
        own = self._goal.names[output] == self._goal.names[0]
        bounds = task.bounds if own else None
        binary = (own and task.binary) or bool(np.isin(values, (0, 1)).all())
        flat = not any(np.ptp(each) for each in series if len(each))
        bounded = bounds is not None and np.isfinite(bounds).all()
        self.grounds.append(
            "binary" if binary else "bounded" if bounded else "flat" if flat else "normal"
        )
        share = self._alpha / (2 * np.count_nonzero(self.counts))
        paired = task.paired and self.grounds[-1] == "normal"
        share /= 1 + paired
        lows, highs = intervals.limits([sign * each for each in series], share, bounds, binary)
        lows, highs = (lows, highs) if sign > 0 else (-highs, -lows)
        if paired:  # The most sampled option's interval, less that of its lead, is often shorter.
            leader, means = self._most_sampled(), self.means[output]
            least, most = intervals.limits(intervals.leads_of(self._aligned[output], leader), share)
            lows = np.fmin(np.maximum(lows, lows[leader] - most), means)
            highs = np.fmax(np.minimum(highs, highs[leader] - least), means)
        return lows, highs

    def _most_sampled(self) -> int:
        return int(np.lexsort((self.means[0], self.counts))[-1])

    def _posterior(
        self, progress: Progress, summaries: list[intervals.Means]
    ) -> tuple[FloatArray, FloatArray]:
        """Estimates by output and option, and draws about them by output, draw and option."""
        rng, (outputs, count) = np.random.default_rng(0), self.means.shape
        size = int(np.clip(_NUMBERS // count, 20, 4000))
        estimates, draws = (
            np.full((outputs, count), np.nan),
            np.full((outputs, size, count), np.nan),
        )
        replay = progress.replay
        agent: Any = getattr(replay.agent, "choice", replay.agent)
        if isinstance(agent, PooledAllocation) and agent.belief.samples:
            estimates[:, replay.open], draws[..., replay.open] = agent.outlook(rng, size)
            return estimates, draws
        for output, found in enumerate(summaries):
            if self._task.paired and output < self._goal.question.objectives:
                found = self._from_leader(output, found)
            known = np.isfinite(found.errors)
            errors = np.where(known, found.errors, np.nanstd(found.means))
            estimates[output] = np.where(self._open, found.means, np.nan)
            draws[output] = estimates[output] + errors * rng.standard_t(
                found.freedoms, (size, count)
            )
        return estimates, draws

    def _from_leader(self, output: int, found: intervals.Means) -> intervals.Means:
        """Each paired mean as the most sampled option's, plus their mean difference."""
        leader = self._most_sampled()
        leads = intervals.Means.of(intervals.leads_of(self._aligned[output], leader))
        paired = leads.counts > 0
        errors = np.where(paired, leads.errors, found.errors)
        errors[leader] = 0
        means = np.where(paired, found.means[leader] - leads.means, found.means)
        return found._replace(means=means, errors=errors)

    def _ruled_out(self) -> np.ndarray:
        """Those that are surely infeasible, or beaten by enough that are surely feasible."""
        question, count = self._goal.question, len(self.counts)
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
        defeats = np.zeros(count, dtype=np.int64)
        for leader in leaders.tolist():
            beats = [self._beaten_by(leader, o, alpha) for o in range(question.objectives)]
            defeats += np.all(beats, axis=0)
        return out | (defeats >= question.top)

    def _beaten_by(self, leader: int, output: int, alpha: float) -> np.ndarray:
        apart = self.lows[output, leader] > self.highs[output]
        if self.grounds[output] in ("binary", "bounded"):
            return apart
        return intervals.beaten_by(self._aligned[output], leader, alpha, self._task.paired)


def series_of(progress: Progress, name: str) -> list[FloatArray]:
    """Each option's values of an output in the order of its replications, with NaN for none."""
    series: list[list[float]] = [[] for _ in progress.history.task.arms]
    for decision, (option, _) in enumerate(progress.history.samples):
        call = progress.good.get(decision)
        series[option].append(
            call.reply.outputs.get(name, np.nan) if call and call.reply else np.nan
        )
    return [np.array(values) for values in series]
