"""One cell as a name, a label, a truth value or a missing value."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from allocgym.simmodels.support import checks

Where = Callable[[int], str]
"""Names the row and column of the cell at a position."""

MARKERS = {"na", "n/a", "#n/a", "nan", "null", "<na>", "nat", ".", "?"}
"""The words that programs write for a missing value."""

_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1", "wahr", "vrai", "verdadero"), True)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "faux", "falso"), False)
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_HARMLESS = re.compile(r"-[\d.,]*")
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ Tt]00:00(:00(\.0+)?)?$")


def where_in(source: str, rows: Any, name: Any) -> Where:
    return lambda place: f"{source}, row {checks.show(rows[place])}, column {name!r}"


def key(name: Any) -> str:
    """A name with its letter case and spacing ironed out."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


def header_key(name: Any) -> str:
    return key(str(name).replace("_", " "))


def label_key(label: str) -> str:
    """Also the same for 02 and 2.0, for (0,40] and (0, 40], and for a day and its midnight."""
    text = re.sub(r"^(\d{4}-\d\d-\d\d)t", r"\1 ", _MIDNIGHT.sub("", key(label)))
    if re.fullmatch(r"[(\[][^,]+,[^,]+[)\]]", text):
        return re.sub(r"\.0(?!\d)| ", "", text)
    return re.sub(r"^(-?)0*(\d+)([.,]0{1,2})?$", r"\1\2", text)


def position_of(name: str, header: Sequence[Any], source: str) -> int:
    """The one column that has this name, in any letter case or spacing."""
    exact = [place for place, other in enumerate(header) if other == name]
    wanted = header_key(name)
    found = exact or [place for place, other in enumerate(header) if header_key(other) == wanted]
    if not found:  # R puts a point for each space or sign in a name.
        found = [n for n, other in enumerate(header) if re.sub(r"\W", ".", name) == other]
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(
            f"{source} has {name!r} in columns {found[0] + 1} and {found[1] + 1}: rename one"
        )
    raise ValueError(
        f"{source} has no column {name!r}, only {checks.show(list(header))}: add it or rename one"
    )


def name_list(what: str, names: Iterable[str]) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names)
    return list(checks.labels(what, listed)) if listed else []


def text_of(cell: Any) -> str:
    """A cell of any type as a label. It is empty if the cell is."""
    if isinstance(cell, str):
        text = cell.strip()
        guarded = text[:1] == "'" and (inert(text[1:]) == text or key(text[1:]) in MARKERS)
        return _MIDNIGHT.sub("", text[1:] if guarded else text)
    if is_null(cell):
        return ""
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]").item()
    return _MIDNIGHT.sub("", str(cell)) if isinstance(cell, datetime.date) else str(cell)


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which `text_of` drops."""
    runs = isinstance(cell, str) and _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell)
    return f"'{cell}" if runs else cell


def written(text: str, separator: str) -> str:
    """A label as a cell of a delimited file, from which it is read back the same."""
    unclear = re.search(f'["\r\n{separator}]|^ ', text) or key(text) in MARKERS
    return quoted(text) if unclear else inert(text)


def quoted(text: str) -> str:
    return '"' + inert(text).replace('"', '""') + '"'


def truth_of(text: str) -> bool | None:
    """What a word such as yes, FALSE, 1 or 0_no says, or `None` if it is no such word."""
    parts = re.fullmatch(r"(?:([01])[-_ :=.]+(?=[a-z]))?(.*)", label_key(text))
    truth = _TRUTHS.get(parts[2]) if parts else None
    return truth if parts and parts[1] in (None, str(int(bool(truth)))) else None


def is_null(cell: Any) -> bool:
    """Whether it is `None`, a NaN, or the missing value or time of pandas."""
    if cell is None or type(cell).__name__ == "NAType":
        return True
    differs = cell != cell
    return isinstance(differs, bool | np.bool_) and bool(differs)


def is_missing(cell: Any) -> bool:
    """A word with an apostrophe before it is meant as it stands, as in a spreadsheet."""
    if not isinstance(cell, str):
        return is_null(cell)
    return (text := key(cell)) in MARKERS or not text
