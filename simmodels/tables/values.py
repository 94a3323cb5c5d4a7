"""A column as numbers, as positions among known labels, or as outcomes. NaN is a missing value."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.cells import Where
from allocgym.simmodels.tables.notation import Notation, look_numeric


class Labels:
    """Finds a cell among the labels. Case and spacing matter only between labels."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = labels
        self._exact = {label: code for code, label in enumerate(labels)}

    def find(self, cell: Any) -> int | None:
        if isinstance(cell, str) and cell in self._exact:
            return self._exact[cell]
        if (text := cells.text_of(cell)) in self._exact:
            return self._exact[text]
        return self._loose.get(cells.label_key(text), self.truths.get(cells.truth_of(text)))

    @cached_property
    def truths(self) -> dict[bool | None, int]:
        """The positions of yes and no, if the labels are such words."""
        said = [cells.truth_of(label) for label in self._labels[:3]]
        lone_letter = len(said) == 1 and len(self._labels[0]) == 1  # F may be for female.
        if None in said or len(set(said)) < len(said) or lone_letter:
            return {}
        return {truth: code for code, truth in enumerate(said)}

    @cached_property
    def _loose(self) -> dict[str, int]:
        keys = list(map(cells.label_key, self._labels))
        times = Counter(keys)
        return {key: code for code, key in enumerate(keys) if times[key] == 1}


among = lru_cache(maxsize=64)(Labels)


def codes(column: Any, where: Where, labels: tuple[str, ...], unseen: bool = False) -> FloatArray:
    """Each cell's position among the labels. With `unseen`, a stranger counts as missing."""
    known = among(labels)
    given = listed(column)
    found: dict[Any, float] = {}
    texts = [cell if type(cell) is str else cells.text_of(cell) for cell in given]
    for text in dict.fromkeys(texts):
        code = known.find(text)
        if code is None and not unseen and not cells.is_missing(cells.text_of(text)):
            try:
                checks.one_of("category", text.strip(), labels)
            except ValueError as error:
                raise UnseenLabel(f"{where(texts.index(text))}: {error}") from None
        found[text] = np.nan if code is None else code
    return np.fromiter(map(found.__getitem__, texts), np.float64, len(texts))


class UnseenLabel(ValueError):
    """A cell is none of the labels."""


def numbers(
    column: Any, where: Where, notation: Notation | None = None, truths: bool = False
) -> FloatArray:
    """Each cell's number. With `truths`, a column of words such as yes and no is of 1 and 0."""
    if getattr(getattr(column, "dtype", None), "kind", "O") in "fiub":
        if hasattr(column, "iloc"):
            column = column.to_numpy(np.float64, na_value=np.nan)
        return _finite(np.asarray(column, dtype=np.float64), where)
    given = listed(column)
    kinds = set(map(type, given))
    if not any(issubclass(kind, str | bytes | np.datetime64 | np.timedelta64) for kind in kinds):
        with suppress(TypeError, OverflowError):
            return _finite(np.fromiter(map(_float, given), np.float64, len(given)), where)
    texts = given if kinds == {str} else list(map(cells.text_of, given))
    if truths and (said := _truths_in(texts)):
        return np.array([said.get(text, np.nan) for text in texts], dtype=np.float64)
    return (notation or Notation(texts.__iter__, ".", None)).numbers(texts, where)


def outcomes(column: Any, where: Where, success: Any = None) -> FloatArray:
    """Numbers or truth values, or with `success`, 1 for that value and 0 for the one other."""
    if success is None and column.dtype.kind in "fiub":
        return numbers(column, where)
    texts = list(map(cells.text_of, listed(column)))
    seen = tuple(text for text in dict.fromkeys(texts) if not cells.is_missing(text))
    if success is None:
        if 0 < len(seen) <= 2 and not look_numeric(seen) and not _truths_in(seen):
            raise ValueError(
                f"{where(texts.index(seen[0]))}: {seen[0]!r} is not a number. If the outcomes "
                f"are {' and '.join(map(repr, seen))}, name the one that counts as 1, as in "
                f"success={seen[0]!r}"
            )
        return numbers(column, where, truths=True)
    if len(seen) > 2:
        raise ValueError(
            f"{where(texts.index(seen[2]))}: {seen[2]!r} is a third outcome, after {seen[0]!r} and "
            f"{seen[1]!r}. With a success named, there must be just two"
        )
    if (code := Labels(seen).find(success)) is None:
        raise ValueError(
            f"no outcome is the success {checks.show(success)}: they are {checks.show(list(seen))}"
        )
    found = codes(texts, where, seen)
    return np.where(np.isnan(found), np.nan, found == code)


def listed(column: Any) -> list[Any]:
    """A column's cells. An array's `tolist` would turn times into counts of nanoseconds."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        return list(column)
    return column.tolist() if hasattr(column, "tolist") else list(column)


def _truths_in(texts: Sequence[str]) -> dict[str, bool]:
    said = {}
    for text in dict.fromkeys(texts):
        if (truth := cells.truth_of(text)) is not None:
            said[text] = truth
        elif not cells.is_missing(text):
            return {}
    return {} if set(map(cells.key, said)) == {"f"} else said  # It may be for female.


def _float(cell: Any) -> float:
    return np.nan if cells.is_null(cell) else float(cell)


def _finite(values: FloatArray, where: Where) -> FloatArray:
    if (endless := np.isinf(values)).any():
        place = int(endless.argmax())
        raise ValueError(f"{where(place)}: the value must be finite, got {values[place]}")
    return values
