"""What a run's calls show: the answer, its value, and what is still at stake."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from allocgym.policies import Guarantee
from allocgym.policies.auto.question import undeclared
from allocgym.policies.beliefs.pooled.belief import series_of
from allocgym.runners.answers.beliefs import Believed, believed
from allocgym.runners.answers.snapshot import Snapshot
from allocgym.runners.answers.stakes import stakes_of
from allocgym.simmodels.statistics.intervals import Estimate
from allocgym.simmodels.statistics.series import Series
from allocgym.simmodels.statistics.simultaneous import fewest_samples
from allocgym.simmodels.support import FloatArray, IntArray

STATUSES = "chosen", "close", "screened out", "ruled out"
_MOST_LEADERS = 10  # Against which the rest are tested. Each paired test reads the whole log.
# Heuristics.
_SLIGHT = 0.1  # An option whose chance is under this share of alpha is not called close.
_WIDER = 0.5  # The answer's interval is widened by this, times the chance that it won by luck.


class Findings:
    """Arrays over the options. Those with a row for each of the goal's outputs have its signs.

    The data alone give the `contenders`, and the intervals from `lows` to `highs`, which are
    infinite where the calls are too few. The pooled model gives the `estimates` of the options that
    it has `weighed`, and shares the `chances` among the contenders. So the two cannot disagree: an
    option that is ruled out has no chance, and an interval is widened to hold its estimate.

    Attributes:
        chosen: The answer.
        order: All the options, the best first.
        informed: Whether there were calls enough to say how sure the answer is.
        chance: That the answer is just right.
        close: The other options that may really belong in it, the best first.
        value: The answer's mean in the user's sign, if the answer is one option.
        gap: The most by which the true best is better than that option, at 1 − alpha.
        more_calls: About how many would settle it: zero if it is settled, or infinity.
    """

    gap: float | None

    def __init__(
        self, snapshot: Snapshot, alpha: float, recommended: int, guarantee: Guarantee | None
    ) -> None:
        goal = snapshot.goal
        question = self._question = goal.question
        self._alpha = alpha
        series = [_series(snapshot, output) for output in range(len(goal.names))]
        self.grounds = [each.grounds for each in series]
        self.counts = series[0].own.counts
        self.means = np.array([each.own.means for each in series])
        self.informed = self.grounds[0] == "flat" or self.counts.max() >= fewest_samples(alpha / 2)
        is_open = ~np.isin(np.arange(len(self.counts)), snapshot.dropped)

        belief = believed(snapshot, series, recommended)
        self.weighed = belief.options
        self.estimates = np.where(is_open, self.means, np.nan)
        self.estimates[:, belief.options] = belief.means
        self.lows, self.highs = self._limits(series, belief)
        self.surely_feasible = question.feasible(self.lows, self.highs)
        self.chances_feasible = np.zeros(len(self.counts))
        self.chances_feasible[belief.options] = question.feasible(belief.draws).mean(axis=0)

        # An answer must have been tried, and be within the limits by its own samples too.
        self.able = (self.counts > 0) & is_open & question.feasible(self.means)
        self.able &= question.feasible(self.estimates)
        self.chosen = [recommended] if goal.plain and self.able[recommended] else self._best()
        self.contenders = is_open & ~self._ruled_out(series)
        self.contenders[self.chosen] = True
        self._weigh(belief, snapshot.made)
        self.order = self._ranking()

        self.value = None
        if goal.several or not self.chosen:
            self.gap = None
        else:
            self.value = self._value(series[0], belief, goal.signs[0])
            if guarantee and guarantee.alpha <= alpha and self.gap is not None:
                self.gap = min(self.gap, guarantee.delta)

    @property
    def shown(self) -> FloatArray:
        """The estimates of the options that were tried, and NaN for the rest."""
        return np.where(self.counts > 0, self.estimates, np.nan)

    @property
    def statuses(self) -> IntArray:
        """Each option's place in `STATUSES`."""
        statuses = np.where(self.contenders, 2, 3)
        statuses[self.close] = 1
        statuses[self.chosen] = 0
        return statuses

    def _limits(self, series: list[Series], belief: Believed) -> tuple[FloatArray, FloatArray]:
        share = self._alpha / (2 * np.count_nonzero(self.counts))
        lows, highs = np.stack([each.limits(share) for each in series], axis=1)
        half_widths = -ndtri(self._alpha / 2) * belief.sds
        least, most = np.transpose([each.bounds for each in series])[..., None]
        options = belief.options
        lows[:, options] = np.minimum(lows[:, options], belief.means - half_widths)
        highs[:, options] = np.maximum(highs[:, options], belief.means + half_widths)
        return lows.clip(least, most), highs.clip(least, most)

    def _best(self, among: np.ndarray | bool = True) -> list[int]:
        """The answer by the estimates, among these of the options that are able."""
        options = self.weighed[(self.able & among)[self.weighed]]
        members = options[self._question.answer(self.estimates[:, options])]
        return members[np.argsort(-self.estimates[0, members], kind="stable")].tolist()

    def _ruled_out(self, series: list[Series]) -> np.ndarray:
        """Those that are surely infeasible, or beaten by enough that are surely feasible."""
        question = self._question
        count = len(self.counts)
        out = np.zeros(count, dtype=bool)
        for output, (least, most) in enumerate(question.limits, question.objectives):
            out |= (self.highs[output] < least) | (self.lows[output] > most)
        leaders = set(self._best(self.surely_feasible))
        if question.objectives > 1:
            leaders = set(sorted(leaders)[:: math.ceil(len(leaders) / _MOST_LEADERS) or 1])
        elif self.surely_feasible[deepest := series[0].deepest] and self.able[deepest]:
            leaders.add(deepest)
        # Any option that belongs in the answer could be wrongly beaten by any other.
        wanted = count if question.objectives > 1 else question.top
        alpha = self._alpha / (wanted * count)
        defeats = np.zeros(count, dtype=np.int64)
        for leader in leaders:
            if question.top > _MOST_LEADERS:
                defeats += self.lows[0, leader] > self.highs[0]
            else:
                objectives = series[: question.objectives]
                defeats += np.all([each.most_gained(leader, alpha) < 0 for each in objectives], 0)
        return out | (defeats >= question.top)

    def _weigh(self, belief: Believed, calls: int) -> None:
        """Share the chances among the contenders, and work out what is at stake."""
        kept = self.contenders[belief.options]
        options = belief.options[kept]
        chosen = np.isin(options, self.chosen)
        stakes = stakes_of(self._question, belief.draws[..., kept], chosen, self._alpha)
        self.chances = np.zeros(len(self.counts))
        self.chances[options] = stakes.chances
        stood_for = self.contenders.copy()
        stood_for[np.setdiff1d(belief.options, belief.stand_ins)] = False
        if stood_for.any():
            self.chances[stood_for] = self.chances[stood_for].mean()
        close = options[stakes.close & (self.chances[options] >= _SLIGHT * self._alpha)]
        self.close = close[np.argsort(-self.estimates[0, close], kind="stable")].tolist()
        self.chance = stakes.chance
        self.gap = stakes.gap if self.informed else math.inf
        self.more_calls = calls * (stakes.growth - 1) if self.informed else math.inf

    def _ranking(self) -> IntArray:
        """Options that the model has not weighed come last, as some look good by luck alone."""
        groups = self.chosen, self.close, self.weighed[self.able[self.weighed]], self.weighed
        ranks = np.full(len(self.counts), len(groups))
        for rank in reversed(range(len(groups))):
            ranks[groups[rank]] = rank
        return np.lexsort((-np.nan_to_num(self.estimates[0], nan=-np.inf), ranks))

    def _value(self, series: Series, belief: Believed, sign: int) -> Estimate:
        """The model allows for the choice, and the option's own calls for its noise's shape."""
        (option,) = self.chosen
        mean = self.estimates[0, option]
        error = belief.sds[0, belief.options == option].item() if self.informed else math.inf
        half_width = -ndtri(self._alpha / 2) * (1 + _WIDER * (1 - self.chance)) * error
        ends = [mean - half_width, mean + half_width]
        ends += series.plain_limits(option, self._alpha / 2, self.close) or ()
        low, high = sorted((sign * np.clip([min(ends), max(ends)], *series.bounds) + 0.0).tolist())
        return Estimate(float(sign * mean) + 0.0, low, high, error, int(self.counts[option]))


def _series(snapshot: Snapshot, output: int) -> Series:
    name = snapshot.goal.names[output]
    sign = snapshot.goal.signs[output]

    def parts() -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
        for options, replications, values in snapshot.log.outcomes(name):
            yield options, replications, sign * values

    objective = name == snapshot.goal.names[0]
    return series_of(snapshot.task if objective else undeclared(snapshot.task), parts, sign)
