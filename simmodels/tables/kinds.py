"""Whether a column holds numbers, truth values or labels, and the column as such."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from numbers import Real
from typing import Any

import numpy as np

from allocgym.simmodels.support import pd
from allocgym.simmodels.tables import cells, values
from allocgym.simmodels.tables.cells import Where
from allocgym.simmodels.tables.notation import NotANumber, Notation, look_numeric

BLOCK = 4096
SPELLINGS = "spellings"
"""The key in a frame's `attrs` of the words that its columns of truth values had."""

_SAMPLED = 10_000
# A zero in front, or more digits than a float holds, shows a code.
_CODE = re.compile(r"(?<![^\0]) *(0\d+|\d{17,}) *(?![^\0])")


class Texts:
    """A column of text. A block of cells is kept as one string, which takes a byte a letter."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._blocks: list[str] = []
        rest = iter(texts)
        while block := list(islice(rest, BLOCK)):
            self.add(block)

    def add(self, block: Sequence[str]) -> None:
        """Every block but the last must be full."""
        joined = "\0".join(block)
        if joined.count("\0") >= len(block):
            joined = "\0".join(cell.replace("\0", "\ufffd") for cell in block)
        self._blocks.append(joined)

    def blocks(self) -> Iterator[list[str]]:
        return (block.split("\0") for block in self._blocks)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.blocks())

    def __getitem__(self, place: int) -> str:
        return self._blocks[place // BLOCK].split("\0")[place % BLOCK]

    def has(self, pattern: str | re.Pattern[str]) -> bool:
        return any(re.search(pattern, block) for block in self._blocks)

    def are_numbers(self) -> bool:
        present = (cell for cell in self if not cells.is_missing(cell))
        coded = self.has(_CODE) and not self.has(r"\d[.,]\d")
        return not coded and look_numeric(islice(present, _SAMPLED))


def sort_out(column: Any, labelled: bool) -> tuple[Any, bool]:
    """The column, as `Texts` if it has to be read, and whether those are numbers.

    A table in memory has types of its own. Its text is never a word for a missing label, and whole
    numbers that it keeps as text are codes.
    """
    if isinstance(column, Texts):
        return column, not labelled and column.are_numbers()
    if hasattr(column.dtype, "categories"):
        return _tidied(column), False
    if (column := column.infer_objects()).dtype.kind not in "OUT":
        return column, False
    given = column.tolist()
    kinds = {type(cell) for cell in given if not cells.is_null(cell)}
    if not all(issubclass(kind, str | Real | Decimal | np.bool_) for kind in kinds):
        return column, False
    texts = Texts(map(_guarded, given))
    only_text = bool(kinds) and all(issubclass(kind, str) for kind in kinds)
    coded = only_text and not texts.has(r"\d[.,]\d")
    return texts, not labelled and not coded and texts.are_numbers()


def as_numbers(texts: Texts, where: Where, notation: Notation, size: int) -> Any:
    found = np.empty(size)
    for start, block in zip(range(0, size, BLOCK), texts.blocks(), strict=True):
        try:
            found[start : start + BLOCK] = notation.numbers(block, _from(where, start))
        except NotANumber as error:
            raise ValueError(f"{error}, or list the column in categories") from None
    return found


def as_labels(
    texts: Texts, where: Where, size: int, meant: Collection[str] | None
) -> tuple[Any, dict[bool, str]]:
    """The labels, or the truth values with their words. `meant` are labels beyond doubt."""
    typed: dict[str, int] = {}
    places = np.fromiter((typed.setdefault(cell, len(typed)) for cell in texts), np.int32, size)
    sure = set(map(cells.text_of, meant or ()))
    labels = [
        None if cells.is_missing(cell) and cell.strip() not in sure else cells.text_of(cell)
        for cell in typed
    ]
    composed: dict[str, str] = {}  # An accent may be a character of its own, and looks the same.
    labels = [x and composed.setdefault(unicodedata.normalize("NFC", x), x) for x in labels]
    present = dict.fromkeys(label for label in labels if label is not None)
    if meant is None and present and all(cells.key(x) in ("true", "false") for x in present):
        truths = np.array([label and cells.truth_of(label) for label in labels])
        return truths[places], {bool(cells.truth_of(label)): label for label in present}
    spellings: dict[str, str] = {}
    for label in present:
        first = spellings.setdefault(cells.key(label), label)
        if first != label and not {first, label} <= sure:
            raise ValueError(
                f"{where(int((places == labels.index(label)).argmax()))}: {label!r} may or may not "
                f"be {first!r} above. Spell them alike or, if they differ, list them as in "
                f"categories={{COLUMN: [{first!r}, {label!r}]}}"
            )
    return pd.Series(labels).array.take(places), {}


def _guarded(cell: Any) -> str:
    if isinstance(cell, str):
        return f"'{cell.strip()}" if len(cell) < 9 and cells.key(cell) in cells.MARKERS else cell
    return cells.text_of(cell)


def _tidied(column: Any) -> Any:
    """A categorical column without stray spaces, whose categories keep their order."""
    given = values.listed(column.dtype.categories)
    tidy = [cells.text_of(label) if isinstance(label, str) else label for label in given]
    if tidy == given and "" not in tidy:
        return column
    kept = {label: code for code, label in enumerate(dict.fromkeys(x for x in tidy if x != ""))}
    codes = np.array([*(kept.get(label, -1) for label in tidy), -1])[column.cat.codes]
    return pd.Series(pd.Categorical.from_codes(codes, list(kept), column.dtype.ordered))


def _from(where: Where, start: int) -> Where:
    return lambda place: where(start + place)
