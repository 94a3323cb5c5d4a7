"""The text in a cell as a name, a category or a missing value."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from allocgym.simmodels.support import IntArray, checks

Where = Callable[[int], str]
"""Names the row and column of the cell at a position."""

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat", ".", "?"}


def key(name: Any) -> str:
    """A name with its letter case and spacing ironed out."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


def header_key(name: Any) -> str:
    return key(str(name).replace("_", " "))


def position_of(name: str, header: Sequence[Any], source: str) -> int:
    """The one column that has this name, in any letter case or spacing."""
    found = [place for place, other in enumerate(header) if header_key(other) == header_key(name)]
    exact = [place for place in found if header[place] == name]
    if len(found) == 1 or len(exact) == 1:
        return (exact or found)[0]
    if found:
        raise ValueError(
            f"{source} has {name!r} in columns {found[0] + 1} and {found[1] + 1}: rename one"
        )
    raise ValueError(
        f"{source} has no column {name!r}, only {checks.show(list(header))}: add it or rename one"
    )


def codes(cells: Sequence[Any], where: Where, labels: Sequence[str]) -> IntArray:
    """Each cell's position among the labels. Case and spacing matter only between labels."""
    known = {}
    for cell in dict.fromkeys(cells):
        text = str(cell).strip()
        found = [code for code, label in enumerate(labels) if label == text] or [
            code for code, label in enumerate(labels) if _label_key(label) == _label_key(text)
        ]
        if len(found) != 1:
            place = list(cells).index(cell)
            refuse_missing(text, where, place)
            try:
                checks.one_of("category", text, labels)
            except ValueError as error:
                raise ValueError(f"{where(place)}: {error}") from None
        known[cell] = found[0]
    return np.array([known[cell] for cell in cells], dtype=np.int64)


def texts(cells: Sequence[str], where: Where) -> list[str]:
    """Categories that are not known beforehand."""
    stripped = [cell.strip() for cell in cells]
    spellings: dict[str, str] = {}
    for text in dict.fromkeys(stripped):
        if key(text) in _MISSING or spellings.setdefault(key(text), text) != text:
            refuse_missing(text, where, place := stripped.index(text))
            raise ValueError(
                f"{where(place)}: {text!r} may or may not be {spellings[key(text)]!r} above. Spell "
                "them alike, or further apart"
            )
    return stripped


def look_numeric(cells: Iterable[str]) -> bool:
    """Whether a column is meant as numbers, though some may be wrong or have a unit's sign."""
    present = [cell for cell in cells if key(cell) not in _MISSING]
    hits = sum(
        bool(re.fullmatch(r"\W*\d[\d\s.,'\u2019]*([eE][-+]?\d+)?[%\s€$£]*", c)) for c in present
    )
    return 2 * hits >= len(present)


def is_missing(cell: str) -> bool:
    return key(cell) in _MISSING


def refuse_missing(cell: str, where: Where, place: int) -> None:
    if is_missing(cell):
        shown = f" ({cell.strip()!r})" if cell.strip() else ""
        raise ValueError(
            f"{where(place)}: the value is missing{shown}. Fill it in, or delete the row"
        )


def _label_key(label: str) -> str:
    """Also allows for a table that has turned 02 into 2.0."""
    return re.sub(r"^(-?)0*(\d+)([.,]0{1,2})?$", r"\1\2", key(label))
