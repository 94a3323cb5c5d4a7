"""Whether a guarantee was borne out."""

import re
from collections import Counter
from typing import Any

import numpy as np

from allocgym.simmodels.statistics.intervals import Estimate, estimate, proportion

FIRST_COLUMNS = ["delta", "promised", "worst_case", "claimed", "mean", "low", "high", "verdict"]
"""All that the files of the first release have."""
SENTENCES = ["assumes", "doubts"]
COLUMNS = [*FIRST_COLUMNS, "wrong", "wrong_low", "wrong_high", "design_only", *SENTENCES]
_HARDLY_EVER = 0.1
_NUMBER = re.compile(r"\d[\d,]*")


class GuaranteeTally:
    """One agent's guarantees in one environment, gathered a replication at a time."""

    def __init__(self) -> None:
        self._stated: dict[str, Any] = {}
        self._holds: list[bool] = []
        self._narrow: list[bool] = []
        self._shares: list[float] = []
        self._good: Any = 0  # Replications with a good choice, by scoring context.
        self._missed: Any = 0  # Those without, that stood by a guarantee for the population.
        self._sentences: dict[str, str] = {}  # One of each kind.
        self._doubted: Counter[str] = Counter()

    def add(self, guarantee: dict[str, Any], share: float | None, good: Any) -> None:
        """`share` of the population was served as guaranteed. `good` marks the scoring contexts."""
        holds = bool(guarantee["holds"])
        narrow = bool(guarantee.get("design_only"))
        # An agent such as Auto may guarantee more in some replications, and is then held to that.
        if not self._stated or _strength(guarantee) > _strength(self._stated):
            self._stated = guarantee
        self._holds.append(holds)
        self._narrow.append(narrow)
        if share is not None:
            self._shares.append(share)
            self._good = self._good + good.astype(np.int64)
            self._missed = self._missed + (good == 0) * int(holds and not narrow)
        doubts = guarantee.get("doubts", ())
        for sentence in (*guarantee.get("assumes", ()), *doubts):
            shown = self._sentences.setdefault(kind := _kind(sentence), sentence)
            self._sentences[kind] = min(shown, sentence, key=_numbers)  # It claims the least.
        self._doubted.update(dict.fromkeys(map(_kind, doubts), 1))

    def row(self, confidence: float) -> tuple[Any, ...]:
        """The values of `COLUMNS`."""
        stated = self._stated
        count = len(self._holds)
        holds = np.array(self._holds)
        narrow = np.array(self._narrow)
        alpha = stated["alpha"]
        claimed = float(holds.mean())
        # What is claimed for design points alone cannot be judged on the population.
        judged = ~(holds & narrow) if (holds & ~narrow).any() else ~narrow.any() & ~holds
        good = wrong = Estimate(np.nan, np.nan, np.nan, np.nan, 0)
        if scored := len(self._shares) == count:
            shares = np.array(self._shares)
            good = self._estimate(shares, self._good, confidence)
            if judged.any():
                sound = np.where(holds, shares, 1.0)[judged]
                right = self._estimate(sound, len(sound) - self._missed, confidence)
                wrong = Estimate(1 - right.mean, 1 - right.high, 1 - right.low, *right[3:])
        if wrong.low > alpha:
            verdict = "broken"
        elif claimed <= max(_HARDLY_EVER, alpha) and claimed < 1:
            verdict = "not claimed"
        elif (holds & narrow).any():
            verdict = "partly design only" if (holds & ~narrow).any() else "design only"
        elif not scored:
            verdict = "not scored"
        else:
            verdict = "held" if wrong.high <= alpha else "unclear"
        doubts = {self._sentences[kind]: n / count for kind, n in self._doubted.most_common()}
        return (
            *(stated["delta"], 1 - alpha, stated["worst_case"], claimed, *good[:3], verdict),
            *(*wrong[:3], bool(narrow.any()), tuple(self._sentences.values()), doubts),
        )

    def _estimate(self, shares: Any, by_context: Any, confidence: float) -> Estimate:
        """The mean share of the population or, for a worst-case guarantee, the worst context's."""
        if not self._stated["worst_case"]:
            return estimate(shares, confidence, share=True)
        share = int(by_context.min()) / len(shares)
        # The lowest of many estimates is low by chance, so the upper end allows for all of them.
        high = proportion(share, len(shares), 1 - (1 - confidence) / len(by_context)).high
        return proportion(share, len(shares), confidence)._replace(high=high)


def _strength(guarantee: dict[str, Any]) -> tuple[bool, bool]:
    return bool(guarantee["holds"]), not guarantee.get("design_only")


def _kind(sentence: str) -> str:
    """What a sentence has in common with itself in other replications, where its numbers differ."""
    first, *rest = _NUMBER.split(sentence)
    return " ".join([first, *rest[-1].split()[-3:]]) if rest else first


def _numbers(sentence: str) -> list[int]:
    return [int(number.replace(",", "")) for number in _NUMBER.findall(sentence)]
