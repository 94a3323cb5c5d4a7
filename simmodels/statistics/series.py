"""What the outcomes of many arms show by themselves, with no model of their means.

A sample can look certain only because its bad day has not come. So every limit allows for one more
value than was seen, and the work here is to say how far out that value may lie.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from allocgym.simmodels.statistics.shape import Shapes, is_binary, largest_jump
from allocgym.simmodels.statistics.simultaneous import Limits, Means, fewest_samples
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.bounds import Bounds

Parts = Callable[[], Iterable[tuple[IntArray, IntArray, FloatArray]]]
"""Gives the outcomes a part at a time: their arms, their replications' numbers, and the values."""

_MOST_WHOLE = 1024  # Only the most sampled arms' values are looked at one by one.
_UNSEEN_SDS = 3.0  # A heuristic: the least distance of the unseen value from a mean.
_FEWEST_FLAT = fewest_samples(0.05)  # Equal values, before outcomes are taken to have no noise.


class Series:
    """One output of some `arms`. Larger is better, and each limit errs with a chance of `alpha`.

    `bounds`, `binary` and `noise_free` are what is declared of the output.

    Attributes:
        own: Each arm's sample.
        deepest: The most sampled arm.
        bounds: The least and the most that a value can be.
        grounds: What the limits rest on: "binary", "bounded", "flat" or "normal".
    """

    def __init__(
        self,
        parts: Parts,
        arms: int,
        paired: bool,
        bounds: Bounds | None = None,
        binary: bool = False,
        noise_free: bool = False,
    ) -> None:
        self._parts = parts
        self._paired = paired
        shapes = Shapes(arms)
        seen_binary = True  # But for their sign.
        for own, _, values in parts():
            shapes.add(own, values)
            seen_binary &= is_binary(np.abs(values))
        self.own = Means.of(shapes)
        self.deepest = int(self.own.counts.argmax())
        self.bounds = bounds or (-np.inf, np.inf)
        least = min(shapes.lowest.min(), 0)
        never_varied = not self.own.squares.any() and self.own.counts.max() >= _FEWEST_FLAT
        if noise_free:
            self.grounds = "flat"
        elif binary:
            self.grounds = "binary"
        elif seen_binary and shapes.highest.max() <= least + 1:
            self.grounds = "binary"
            self.bounds = least, least + 1
        elif np.isfinite(self.bounds).all():
            self.grounds = "bounded"
        else:
            self.grounds = "flat" if never_varied else "normal"

    @cached_property
    def jumps(self) -> tuple[float, float]:
        """The sizes of the largest rare loss and the largest rare gain that any arm has shown."""
        arms, values = self._sorted
        deepest = values[arms == self.deepest]
        usual = 2 * (deepest[len(deepest) * 3 // 4] - deepest[len(deepest) // 4])
        return largest_jump(-arms[::-1], -values[::-1], usual), largest_jump(arms, values, usual)

    @property
    def tied(self) -> IntArray:
        """The arms of which half the values or more are the same extreme, as at a cap or a kink."""
        arms, values = self._sorted
        distinct, firsts, counts = np.unique(arms, return_index=True, return_counts=True)
        at_least = values[firsts] == values[firsts + (counts - 1) // 2]
        at_most = values[firsts + counts - 1] == values[firsts + counts // 2]
        repeats = np.bincount(arms[1:], (np.diff(values) == 0) & (np.diff(arms) == 0), arms[-1] + 1)
        return distinct[(at_least | at_most) & (repeats[distinct] > 0)]

    def limits(self, alpha: float) -> Limits:
        """For each arm's mean, whenever its sampling was stopped. Infinite if it had too little."""
        own = self.own
        if self.grounds == "binary":
            lows, highs = own.binomial(alpha, self.bounds[0])
        elif self.grounds == "bounded":
            lows, highs = own.bounded(alpha, self.bounds, self.values_of(self._most_sampled))
        elif self.grounds == "flat":
            lows = np.where(own.counts > 0, own.means, -np.inf)
            highs = np.where(own.counts > 0, own.means, np.inf)
        else:
            loss, gain = self.jumps
            lows = -own.negated().highs(alpha, self._unseen(own.negated(), loss), sides=2)
            highs = own.highs(alpha, self._unseen(own, gain), sides=2)
        return lows.clip(*self.bounds), highs.clip(*self.bounds)

    def plain_limits(
        self, arm: int, alpha: float, rivals: Sequence[int] = ()
    ) -> tuple[float, float] | None:
        """For one mean, as if its sample's size had been fixed. `None` if that is too small.

        An unpaired arm may have beaten its close `rivals` only because its bad day has not come.
        So its unseen loss is as large as any of theirs.
        """
        own = self.own
        if self.grounds == "flat":
            return own.means[arm], own.means[arm]
        borrowed = 0 if self._paired else own.below[list(rivals)].max(initial=0)
        if own.counts[arm] < fewest_samples(alpha) and not borrowed:
            return None
        mean = own.means[arm]
        least, most = self.bounds
        loss, gain = self.jumps if self.grounds == "normal" else (mean - least, most - mean)
        low = mean - own.negated().margins(arm, alpha, max(loss, borrowed))
        high = mean + own.margins(arm, alpha, gain)
        return max(float(low), least), min(float(high), most)

    def most_gained(self, leader: int, alpha: float) -> FloatArray:
        """An upper limit for each arm's mean less the leader's. Below zero, the arm is out."""
        own = self.own
        if not self._paired or self.grounds in ("flat", "bounded"):
            lows, highs = self.limits(alpha)
            margins = np.hypot(own.means[leader] - lows[leader], highs - own.means)
            return np.where(own.counts > 0, own.means - own.means[leader] + margins, np.inf)

        _, numbers, values = self._of(np.array([leader]))
        leaders = np.full(numbers.max(initial=0) + 2, np.nan)  # By replication.
        leaders[numbers] = values
        shapes = Shapes(len(own.counts))
        for arms, numbers, values in self._parts():
            shapes.add(arms, values - leaders[numbers.clip(max=len(leaders) - 1)])
        gains = Means.of(shapes)
        if self.grounds == "binary":
            return gains.highs(alpha, 1 - gains.means)
        # An arm may escape a rare loss that the leader has not yet met beside it. And however equal
        # the differences are, the pairing may fail on some day.
        loss, gain = self.jumps
        worst = np.fmin.accumulate(leaders)[own.counts.clip(1, len(leaders)) - 1]
        escaped = loss - (own.means[leader] - worst)
        unseen = np.fmax(escaped, max(gain, own.sds[leader]))
        return gains.highs(alpha, np.maximum(unseen, _UNSEEN_SDS * gains.sds))

    def values_of(self, arms: IntArray) -> dict[int, FloatArray]:
        """By arm, for those of these that have any, in the order of their replications."""
        found, numbers, values = self._of(arms)
        order = np.lexsort((numbers, found))
        distinct, starts = np.unique(found[order], return_index=True)
        return dict(zip(distinct.tolist(), np.split(values[order], starts[1:]), strict=True))

    @property
    def _most_sampled(self) -> IntArray:
        return np.argsort(-self.own.counts, kind="stable")[:_MOST_WHOLE]

    @cached_property
    def _sorted(self) -> tuple[IntArray, FloatArray]:
        """The most sampled arms' outcomes, in order of arm and then of value."""
        arms, _, values = self._of(self._most_sampled)
        order = np.lexsort((values, arms))
        return arms[order], values[order]

    def _unseen(self, own: Means, jump: float) -> FloatArray:
        """An arm may stray as far above its mean as the deepest has, in units or in deviations."""
        farthest = own.above[self.deepest]
        deviations = max(_UNSEEN_SDS, farthest / (own.sds[self.deepest] or 1))
        return np.maximum(deviations * own.sds, max(farthest, jump))

    def _of(self, arms: IntArray) -> tuple[np.ndarray, ...]:
        wanted = np.zeros(len(self.own.counts), dtype=bool)
        wanted[arms] = True
        parts = [[column[wanted[part[0]]] for column in part] for part in self._parts()]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))
