"""What the columns of a context mean, apart from how they are distributed."""

import math
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import lru_cache
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.tables import cells, sources, values
from allocgym.simmodels.tables.frames import read_table
from allocgym.simmodels.tables.notation import Notation


@dataclass(frozen=True)
class Field:
    """One column. `lower` and `upper` bound its support, and are `None` where it has no bound."""

    name: str
    labels: tuple[str, ...] | None
    centre: float
    scale: float
    lower: float | None
    upper: float | None

    def read(
        self,
        column: Any,
        where: cells.Where,
        notation: Notation | None = None,
        unseen: bool = False,
    ) -> FloatArray:
        """Its cells in a table as numbers. A missing one is NaN, as with `unseen` is a stranger."""
        if self.labels:
            return values.codes(column, where, self.labels, unseen)
        return values.numbers(column, where, notation, (self.lower, self.upper) == (0, 1))

    def decode(self, encoded: float) -> float:
        """A number within rounding of an end is put just inside, where its logarithm is defined."""
        value = encoded * self.scale + self.centre
        rounding = 2.0**-24 * abs(encoded) * self.scale
        if self.lower is not None:
            value = max(value, self.lower + rounding)
        return value if self.upper is None else min(value, self.upper - rounding)


class Schema:
    """Reads contexts as users write them, and puts their columns on one scale."""

    def __init__(self, fields: Iterable[Field]) -> None:
        self.fields = tuple(fields)
        self.names = tuple(field.name for field in self.fields)
        # `encode` gives a number one column, and a category one column for each label.
        widths = [len(field.labels) if field.labels else 1 for field in self.fields]
        self._starts = np.cumsum([0, *widths]).tolist()
        self.width: int = self._starts[-1]
        self._has_categories = any(field.labels for field in self.fields)
        self._flags = [f.name for f in self.fields if f.labels and {*f.labels} <= {"False", "True"}]

    def parse(self, contexts: Any) -> FloatArray:
        """Make a (contexts, covariates) array from rows, one context, or any table.

        Whatever has names is matched by them. Categories may be given by label or by index. `None`
        is the one context of a problem without covariates.
        """
        size = len(self.fields)
        if contexts is None:
            if size:
                raise ValueError(f"give contexts, each with {self._wanted()}")
            return np.empty((1, 0))
        numeric = isinstance(contexts, np.ndarray) and contexts.dtype.kind in "fiu"
        if not numeric and (named := self._named(contexts)) is not None:
            return self._by_name(named)
        table = np.asarray(contexts, dtype=None if numeric else object)
        if table.ndim < 2:
            table = table.reshape(-1, 1) if size == 1 else table.reshape(1, -1)
        if table.ndim != 2 or table.shape[1] != size:
            raise ValueError(f"a context has {self._wanted()}; got shape {np.shape(contexts)}")
        if numeric and not self._has_categories and np.isfinite(table).all():
            return table.astype(np.float64) + 0.0  # Adding zero turns -0.0 into 0.0.
        parsed = np.empty(table.shape)
        for position, field in enumerate(self.fields):
            parsed[:, position] = _parse_column(field, table[:, position], named=False)
        return parsed + 0.0

    def one(self, context: Any) -> FloatArray:
        """Read a single context."""
        plain = type(context) is np.ndarray and context.dtype == np.float64
        if plain and context.ndim == 1 and self._fits(context.tolist()):
            return context + 0.0
        contexts = self.parse(context)
        if len(contexts) != 1:
            raise ValueError(f"give one context, with {self._wanted()}; got {len(contexts)}")
        return contexts[0]

    def named(self, context: Iterable[float], truths: bool = False) -> dict[str, Any]:
        """One context as a dict by name, with each category as its label.

        With `truths`, the labels "True" and "False" become bools, as a table had them.
        """
        fields = zip(self.fields, context, strict=True)
        found = {f.name: f.labels[int(value)] if f.labels else value for f, value in fields}
        return found | {name: found[name] == "True" for name in self._flags} if truths else found

    def check(self, context: FloatArray) -> None:
        """Refuse a row of finite numbers that is not a context. It is quick where it is one."""
        if not self._fits(context.tolist()):
            self.parse(context[None])

    def _fits(self, row: list[float]) -> bool:
        if len(row) != len(self.fields) or not math.isfinite(sum(row)):
            return False
        return not self._has_categories or all(
            not field.labels or (value % 1 == 0 and 0 <= value < len(field.labels))
            for field, value in zip(self.fields, row, strict=True)
        )

    def encode(self, contexts: FloatArray) -> FloatArray:
        """Numbers in standard deviations from their mean, and categories as indicators."""
        encoded = np.zeros((len(contexts), self.width))
        for field, start, column in zip(self.fields, self._starts, contexts.T, strict=False):
            if field.labels:
                encoded[np.arange(len(contexts)), start + column.astype(np.int64)] = 1.0
            else:
                encoded[:, start] = (column - field.centre) / field.scale
        return encoded

    def decode(self, encoded: list[float]) -> list[float]:
        """Undo `encode` for one context that has been through float32, staying in the support."""
        try:
            return [
                encoded.index(1.0, start, end) - start
                if field.labels
                else field.decode(encoded[start])
                for field, (start, end) in zip(self.fields, pairwise(self._starts), strict=True)
            ]
        except ValueError:
            raise ValueError(
                "the observation names no category: pass it on as the environment gave it, with "
                "no wrapper that rescales it"
            ) from None

    def to_json(self) -> list[dict[str, Any]]:
        return [asdict(field) for field in self.fields]

    @classmethod
    def from_json(cls, entries: list[dict[str, Any]]) -> "Schema":
        def bound(value: Any) -> float | None:
            return None if value is None else checks.number("a bound", value)

        return cls(
            Field(
                str(entry["name"]),
                None if entry["labels"] is None else checks.labels("labels", [*entry["labels"]]),
                checks.number("centre", entry["centre"]),
                checks.number("scale", entry["scale"], above=0),
                bound(entry["lower"]),
                bound(entry["upper"]),
            )
            for entry in entries
        )

    def _wanted(self) -> str:
        if not self.fields:
            return "no values, as this problem has no covariates"
        return f"{len(self.fields)} value(s): {', '.join(self.names)}"

    def _named(self, contexts: Any) -> Any:
        """The columns by name, if they have names."""
        labels = {field.name: field.labels for field in self.fields if field.labels}
        if sources.is_path(contexts):
            is_label = any(contexts in own for own in labels.values())
            is_file = not isinstance(contexts, str) or (os.path.isfile(contexts) and not is_label)
            return read_table(contexts, self.names, labels) if is_file else None
        if not (hasattr(contexts, "to_frame") and hasattr(contexts, "keys")):
            return sources.columns_of(contexts)
        # A Series is the only covariate's column, or one row.
        if len(self.names) == 1 and self.names[0] not in contexts:
            return {self.names[0]: contexts}
        named = any(isinstance(key, str) for key in contexts.index)
        return contexts.to_dict() if named else None

    def _by_name(self, table: Any) -> FloatArray:
        if not self.fields:
            columns = [] if sources.is_frame(table) else table.values()
            sizes = [len(own) for own in columns if np.ndim(own)]
            return np.empty((len(table) if sources.is_frame(table) else max(sizes, default=1), 0))
        if sources.is_frame(table):
            table = sources.with_index(table, self.names)
        keys = list(table.keys())
        parsed = []
        for field in self.fields:
            column = table[keys[cells.position_of(field.name, keys, "the table of contexts")]]
            if not hasattr(column, "iloc") and not (isinstance(column, np.ndarray) and column.ndim):
                column = np.array(column, dtype=object, ndmin=1)
            parsed.append(_parse_column(field, column, named=True))
        return np.stack(np.broadcast_arrays(*parsed), axis=1) + 0.0


def _parse_column(field: Field, column: Any, named: bool) -> FloatArray:
    what = f"covariate {field.name!r}"
    if column.ndim != 1:
        raise ValueError(f"{what} must have 1 dimension, got shape {column.shape}")
    if not field.labels:
        rows = getattr(column, "index", range(len(column)))
        found = field.read(column, lambda place: f"{what} in row {checks.show(rows[place])}")
    elif column.dtype.kind in "fiu" and not named:
        found = column.astype(np.float64)
    else:
        given = [(type(cell), cell) for cell in values.listed(column)]  # True is equal to 1.
        codes = {own: _code(field.labels, what, own[1], named) for own in dict.fromkeys(given)}
        found = np.fromiter(map(codes.__getitem__, given), np.float64, len(given))
    if np.isnan(found).any():
        empty = np.flatnonzero(np.isnan(found))
        raise ValueError(
            f"{what} must be finite, but is missing in {len(empty):,} of {len(found):,} contexts, "
            f"first at position {empty[0]}. Fill it in, or leave those out"
        )
    if field.labels:
        wrong = (found != np.floor(found)) | (found < 0) | (found >= len(field.labels))
        if wrong.any():
            raise ValueError(
                f"{what} = {found[wrong][0]:g} is outside the support: use a label or an index "
                f"from 0 to {len(field.labels) - 1}"
            )
    return found


def _code(labels: tuple[str, ...], what: str, cell: Any, named: bool) -> float:
    """A number is an index, unless it is in a named column whose labels are numbers too."""
    known = values.among(labels)
    if cells.is_null(cell):
        return np.nan
    if isinstance(cell, Real) and not isinstance(cell, bool) and not (named and _numbered(labels)):
        said = known.truths.get(cells.truth_of(str(cell))) if named else None
        if said is not None and said != cell:
            raise ValueError(
                f"{what} = {cell} could mean {labels[said]!r}, or be an index of "
                f"{list(labels)}: give the label, or True or False"
            )
        return float(cell)
    if (code := known.find(cell)) is None and not cells.is_missing(cell):
        checks.one_of(f"category of {what}:", cells.text_of(cell), labels)
    return np.nan if code is None else code


@lru_cache(maxsize=64)
def _numbered(labels: tuple[str, ...]) -> bool:
    return any(label.lstrip("-").replace(".", "", 1).isdigit() for label in labels)
