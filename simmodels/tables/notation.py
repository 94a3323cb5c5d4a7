"""How a table writes its numbers, and reading them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.tables.cells import Where, is_missing, text_of

_SPACERS = " '\u00a0\u2009\u202f\u2019"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+)"
        rf"(\{mark}\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
# A band such as <65 is no broken number, and nor is a date such as 24.12.2026.
_LIKE_A_NUMBER = re.compile(
    r"(?!\s*\d\d?\.\d\d?\.\d)[^\w<>≤≥]*\d[\d\s.,'\u2019]*([eE][-+]?\d+)?[%\s€$£]*"
)


class NotANumber(ValueError):
    """A column of numbers has a cell of text."""


def number(cell: str, mark: str) -> float | None:
    """The cell's value with this decimal mark, if it is a finite number."""
    text = cell.strip().replace("\u2212", "-")
    if not _NUMBER[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def look_numeric(cells: Iterable[str]) -> bool:
    """Whether a column is meant as numbers, though some may be wrong or have a unit's sign."""
    present = [cell for cell in cells if not is_missing(text_of(cell))]
    return 2 * sum(bool(_LIKE_A_NUMBER.fullmatch(cell)) for cell in present) >= len(present)


class Notation:
    """Worked out when first needed, from `scan()`, which goes through the file's numeric cells.

    `usual` is the decimal mark if no cell shows one. `given` is the user's word on it.
    """

    def __init__(self, scan: Callable[[], Iterator[str]], usual: str, given: str | None) -> None:
        self._scan = scan
        self._usual = usual
        self._given = None if given is None else checks.one_of("decimal mark", given, ".,")

    @cached_property
    def mark(self) -> str:
        """The first number that can be read in only one way decides. 1,234 and 1.234 cannot."""
        return self._given or next((mark for _, mark in self._clear_cells()), self._usual)

    @cached_property
    def groups_thousands(self) -> bool:
        """Whether the other mark is known to part thousands, as in 1.234,5, and is not a slip."""
        return bool(self._given) or any(
            mark == self.mark and {".", ","} - {mark} <= set(cell)
            for cell, mark in self._clear_cells()
        )

    def numbers(self, cells: Sequence[str], where: Where) -> FloatArray:
        """The values of a column's cells: NaN for a missing one. Any other text is refused."""
        joined = "\t".join(cells)
        mark = self.mark if "." in joined or "," in joined else "."
        if not re.search(rf"[^-+\deE\t{mark}]", joined, re.ASCII):  # The usual case, at C's speed.
            try:
                values = np.array(joined.replace(",", ".").split("\t"), dtype=np.float64)
                if len(values) == len(cells) and np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        parsed = {cell: number(cell, mark) for cell in dict.fromkeys(cells)}
        for cell, value in parsed.items():
            if value is None and not is_missing(text_of(cell)):
                raise NotANumber(
                    f"{where(cells.index(cell))}: {checks.show(cell)} is not a number. Write it "
                    f"like 1234{mark}5, as in the rest of the table"
                )
        for cell, value in parsed.items():
            if value and {".": ",", ",": "."}[mark] in cell and not self.groups_thousands:
                raise ValueError(
                    f"{where(cells.index(cell))}: {cell.strip()!r} could be a decimal or in the "
                    "thousands. Name the decimal mark, with decimal='.' or ',' (--decimal on the "
                    "command line)"
                )
        return np.array([parsed[cell] for cell in cells], dtype=np.float64)

    def _clear_cells(self) -> Iterator[tuple[str, str]]:
        for cell in self._scan():
            if "." in cell or "," in cell:
                fits = [mark for mark in ".," if number(cell, mark) is not None]
                if len(fits) == 1:
                    yield cell, fits[0]
