"""What the outcomes at a point say about a chosen arm against one rival."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from allocgym.envs.messages import Outcomes
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.numerics.pairing import Replicates
from allocgym.policies.rules import assumptions
from allocgym.policies.rules.assumptions import Doubt
from allocgym.simmodels.statistics.shape import Shape, hidden_by_flatness, shape_of, skew_score
from allocgym.simmodels.support import FloatArray

KEPT = 1 << 21  # The outcomes that a procedure keeps one by one, to see their shape.
CLEAR_SKEW = 4.0  # A skew score that normal outcomes all but never reach.


class Hiding(NamedTuple):
    """A sample that may hide `amount` of a lead. It is an arm's, or the differences of two."""

    amount: float
    arms: tuple[int, ...]
    values: FloatArray
    shape: Shape


class Comparison(NamedTuple):
    """The chosen arm's `lead`, with that estimate's `variance` and its degrees of freedom."""

    lead: float
    variance: float
    freedom: float
    samples: list[Hiding]

    @property
    def hidden(self) -> float:
        return sum(sample.amount for sample in self.samples)

    def risk(self, delta: float) -> float:
        """The p-value of the rival's being better by `delta`, with all that may be hidden."""
        margin = self.lead + delta - self.hidden
        if not self.variance:
            return float(margin <= 0)
        return float(stdtr(self.freedom, -margin / math.sqrt(self.variance)))


class Comparisons:
    """Compares arms on the outcomes in `replicates`, whose moments are in `table`."""

    def __init__(self, table: TableBelief, delta: float, kept: float = math.inf) -> None:
        self.table = table
        self.replicates = Replicates(table.contexts, len(table.task.arms), kept)
        self._delta = delta
        task = table.task
        sds = np.ones(len(task.arms)) if task.noise_sd is None else task.noise_sd
        self.noise_free = sds == 0
        """Which arms are declared to have no noise."""
        self._shapes: dict[tuple[int, int], Shape] = {}

    def observe(self, outcomes: Outcomes) -> None:
        """Add outcomes to the table, and keep up to `kept` of each arm at each point."""
        self.table.observe(outcomes)
        self.replicates.add(outcomes)

    def shape(self, point: int, arm: int) -> Shape:
        shape = self._shapes.get((point, arm))
        count = self.table.counts.item(point, arm)
        if shape is None or shape.size != count:
            shape = shape_of(self.replicates.of(point, arm))
            if shape.size < count:  # There were too many to keep, but the moments have them all.
                mean = self.table.means[point, arm]
                squares = self.table.squares[point, arm]
                shape = shape._replace(size=count, mean=mean, variance=squares / (count - 1))
            if shape.flat and (declared := self.table.task.noise_sd) is not None:
                shape = shape._replace(variance=declared.item(arm) ** 2)
            self._shapes[point, arm] = shape
        return shape

    def pairs(self, first: int, second: int) -> bool:
        """Whether two arms are compared by their differences."""
        return self.table.task.paired and not (self.noise_free[first] or self.noise_free[second])

    def differences(self, point: int, chosen: int, rival: int) -> tuple[FloatArray, Shape]:
        own = self.shape(point, chosen)
        other = self.shape(point, rival)
        values = self.replicates.differences(point, chosen, rival)
        return values, shape_of(values, abs(own.mean) + own.spread + abs(other.mean) + other.spread)

    def apart(self, point: int, chosen: int, rival: int) -> list[Hiding]:
        """What each arm's own sample may hide of the chosen one's lead."""
        spread = max(self.shape(point, arm).spread for arm in (chosen, rival))
        return [self._hiding(point, chosen, -1, spread), self._hiding(point, rival, 1, spread)]

    def compare(self, point: int, chosen: int, rival: int) -> Comparison:
        own = self.shape(point, chosen)
        other = self.shape(point, rival)
        apart = self.apart(point, chosen, rival)
        spread = max(own.spread, other.spread)
        if not self.pairs(chosen, rival):
            first = own.variance / own.size
            second = other.variance / other.size
            # Welch's degrees of freedom, from the two arms' shares of the variance.
            share = first / (first + second) if first else 0.0
            inverse = share**2 / max(own.size - 1, 1) + (1 - share) ** 2 / max(other.size - 1, 1)
            return Comparison(own.mean - other.mean, first + second, 1 / inverse, apart)
        values, shape = self.differences(point, chosen, rival)
        samples = [Hiding(shape.hidden_by_skew(-1), (chosen, rival), values, shape)]
        if shape.flat and shape.mean:  # Noise that is only added on cancels exactly.
            samples = apart
        elif shape.flat:
            samples = [samples[0]._replace(amount=self.hidden_if_flat(shape.size, spread))]
        if own.size > shape.size and skew_score(apart[0].values, own) < -CLEAR_SKEW:
            # The chosen arm has losses, perhaps in replications that the rival has not had.
            amount = own._replace(size=shape.size).hidden_by_skew(-1)
            samples = [*samples, apart[0]._replace(amount=amount)]
        return Comparison(shape.mean, shape.variance / shape.size, max(shape.size - 1, 1), samples)

    def hidden_if_flat(self, size: int, spread: float = 0.0) -> float:
        """What so many equal values may hide, beside outcomes with this `spread` or any others."""
        if self.table.task.normal:  # Normal outcomes are equal only if they have no noise.
            return 0.0
        varied = [] if spread else np.argwhere(self.table.squares > 0)[:64].tolist()
        spread = max((self.shape(*cell).spread for cell in varied), default=spread)
        return hidden_by_flatness(size, spread, self._delta)

    def doubts(self, point: int, chosen: int, alpha: float, checks: int = 1) -> Iterator[Doubt]:
        """The departures from normality that are both clear and large enough to matter.

        A departure matters if, allowing for it, the data no longer rule out at `alpha` that some
        rival is better by delta. `checks` is the number of points at which this is asked.
        """
        for rival in set(range(len(self.noise_free))) - {chosen}:
            comparison = self.compare(point, chosen, rival)
            if comparison.risk(self._delta) > alpha:
                yield from filter(None, (self.doubt(s, point, checks) for s in comparison.samples))

    def doubt(self, sample: Hiding, point: int, checks: int) -> Doubt | None:
        """What is clearly not normal about a sample, if anything."""
        shape = sample.shape
        task = self.table.task
        if shape.flat:
            what = self.describe(sample.arms, point)
            return assumptions.flat(what, shape.size) if sample.amount else None
        if abs(skew_score(sample.values, shape)) < assumptions.critical_score(
            len(task.arms) * checks
        ):
            return None
        skewness = task.sign * shape.skewness
        return assumptions.skewed(self.describe(sample.arms, point), skewness, shape.size)

    def describe(self, arms: tuple[int, ...], point: int | None = None) -> str:
        labels = " and ".join(repr(self.table.task.arms[arm]) for arm in arms)
        context = [] if point is None else self.table.contexts.points[point].round(6).tolist()
        what = "the outcomes of arm" if len(arms) == 1 else "the differences between arms"
        where = f" in context {context}" if context else ""
        return f"{what} {labels}{where}"

    def _hiding(self, point: int, arm: int, side: int, spread: float) -> Hiding:
        shape = self.shape(point, arm)
        amount = shape.hidden_by_skew(side)
        if shape.flat and not self.noise_free[arm]:
            amount = self.hidden_if_flat(shape.size, spread)
        return Hiding(amount, (arm,), self.replicates.of(point, arm), shape)
