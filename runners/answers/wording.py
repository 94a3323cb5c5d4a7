"""Options and numbers as a reader gets them: with the digits that tell them apart, and no more."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from allocgym.runners.experiment.options import Options
from allocgym.simmodels.support import FloatArray

_NAMED = 5  # Options in a sentence.
_LONGEST_LIST = 100
_NUMBER = re.compile(r"(?<![\w.])\d+\.\d+(?:e[-+]\d+)?(?![\w.])")
_COMPUTED = 10  # A number with so many digits was computed, and not typed.
_FEWEST_DIGITS = 3
_MOST_DECIMALS = 6  # Beyond these, numbers are written with an exponent.


class OptionNames:
    """The options' labels, with long numbers such as those of `linspace` cut short."""

    def __init__(self, options: Options) -> None:
        self._options = options

    def __getitem__(self, place: int) -> str:
        return self.shortened(self._options.labels[place])

    def listed(self, places: Sequence[int] | np.ndarray) -> str:
        """The first few, and how many more there are."""
        labels = [self[place] for place in places[:_NAMED]]
        while len(labels) > 1 and len("".join(labels)) > _LONGEST_LIST:
            labels.pop()
        more = f"; and {len(places) - len(labels):,} more" if len(places) > len(labels) else ""
        return "; ".join(labels) + more

    def shortened(self, label: str) -> str:
        return _NUMBER.sub(lambda match: self._short(match[0], self._digits), label)

    @cached_property
    def _digits(self) -> int:
        """The fewest that keep apart the levels of each factor of a grid, or else all numbers."""
        names = self._options.names
        groups = names.values() if isinstance(names, dict) else [names]
        numbers = [set(_NUMBER.findall("\n".join(labels))) for labels in groups]
        for digits in range(_FEWEST_DIGITS, _COMPUTED):
            if all(len({self._short(n, digits) for n in own}) == len(own) for own in numbers):
                return digits
        return 17

    @staticmethod
    def _short(number: str, digits: int) -> str:
        whole, _, fraction = number.partition("e")[0].partition(".")
        if len((whole + fraction).lstrip("0")) < _COMPUTED:
            return number
        return f"{float(number):#.{max(digits, len(whole) + 1)}g}"


class Digits:
    """Writes one output's numbers alike, to two digits of an interval's `width`.

    It takes up to two more if those tell the `estimates` apart. Paired options can be known to
    differ by far less than the width of either's interval.
    """

    def __init__(self, width: float, estimates: FloatArray) -> None:
        distinct = np.unique(estimates[np.isfinite(estimates)])
        self._size = float(np.abs(distinct).min(initial=np.inf, where=distinct != 0))
        if not 0 < width < math.inf:  # There is no noise, or no measure of it.
            width = self._size / 100 if math.isfinite(self._size) else 1.0
        self._decimals = 1 - math.floor(math.log10(width))
        for _ in range(2):
            if len(set(map(self.number, distinct))) < len(distinct):
                self._decimals += 1

    def number(self, value: float) -> str:
        if self._decimals > _MOST_DECIMALS and value and math.isfinite(value):
            return f"{value:.{max(self._decimals + math.floor(math.log10(abs(value))), 0)}e}"
        return f"{value:z,.{max(self._decimals, 0)}f}"

    def interval(self, mean: float, ends: Iterable[float], between: str = ", ") -> str:
        """An interval that is a point, or has no finite end, is left out."""
        low, high = sorted(ends)
        if low == high or not (math.isfinite(low) or math.isfinite(high)):
            return self.number(mean)
        return f"{self.number(mean)} ({self.number(low)}{between}{self.number(high)})"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
