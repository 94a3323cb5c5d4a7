"""The rows of totals and averages that people put below a table."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

from allocgym.simmodels.support import checks, logger
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.notation import number

MOST = 4
_WORD = re.compile(
    r"(grand |overall )?(totals?|totale|totaal|sum|summe|somme|gesamt|insgesamt|合計|合计|итого"
    r"|mean|average|avg|mittelwert|moyenne|all|overall)( \(.*\))?:?"
)
_VAGUE = ("all", "overall")
Row = Sequence[Any]


def count_summaries(
    last: Sequence[tuple[Any, Row]], above: Callable[[int], Iterable[Row]], source: str
) -> int:
    """How many of the `last` rows, each with its number, sum up the others.

    `above(n)` goes through all rows but the last n. A word such as Total may be a real label, so it
    must be new to its column, beside the sum or mean of another, or beside empty cells.
    """
    suspects = []
    for name, row in reversed(last):
        texts = list(map(cells.text_of, row))
        word = next((n for n, text in enumerate(texts) if _WORD.fullmatch(cells.key(text))), None)
        if word is None:
            break
        suspects.append((name, texts, word))
    if not suspects:
        return 0
    tally = _Tally(above(len(suspects)))
    for count, (name, texts, word) in enumerate(suspects):
        place = f"{source}, row {checks.show(name)}"
        said = texts[word]
        vague = cells.key(said) in _VAGUE
        if not tally.rows or (word, cells.key(said)) in tally.words:
            return count
        if tally.has(texts, 1) or (not vague and (tally.has(texts) or tally.lacks(texts))):
            logger.warning("%s is left out, since %r sums up the rows above it.", place, said)
        elif tally.subtotals and tally.has(texts, 2):
            raise ValueError(f"{place}: {said!r} shows that some rows are subtotals. Delete them")
        else:
            if not vague:
                logger.warning(
                    "%s is read as data. If %r sums up the others, delete it.", place, said
                )
            return count
    return len(suspects)


class _Tally:
    """What each column adds up to, with either decimal mark."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.rows = 0
        self.subtotals = False
        self.words: set[tuple[int, str]] = set()
        self._sums: dict[tuple[int, str], float] = defaultdict(float)
        self._filled: Counter[int] = Counter()
        for row in rows:
            self.rows += 1
            for place, text in enumerate(map(cells.text_of, row)):
                self._filled[place] += bool(text)
                found = {mark: number(text, mark) for mark in ".,"}
                for mark, value in found.items():
                    self._sums[place, mark] += value or 0.0
                if set(found.values()) == {None}:
                    self.subtotals |= "total" in (word := cells.key(text))
                    if _WORD.fullmatch(word):
                        self.words.add((place, word))

    def has(self, texts: Sequence[str], times: int | None = None) -> bool:
        """Whether a cell goes so many `times` into its column's sum. By default it is the mean."""
        for (place, mark), total in self._sums.items():
            value = number(texts[place], mark) if place < len(texts) else None
            if value and self._filled[place] > 1:
                digits = min(0, int(Decimal(repr(value)).normalize().as_tuple().exponent))
                slack = 0.51 * 10.0**digits + 1e-9 * abs(value)
                if abs(total / (times or self._filled[place]) - value) <= slack:
                    return True
        return False

    def lacks(self, texts: Sequence[str]) -> bool:
        """Whether a cell is empty in a column that is otherwise full."""
        full = [place for place, count in self._filled.items() if count == self.rows]
        return any(place >= len(texts) or not texts[place] for place in full)
