"""What the columns of a context mean, apart from how they are distributed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from allocgym.simmodels.support import FloatArray, checks


@dataclass(frozen=True)
class Field:
    """One column. `lower` and `upper` bound its support, and are `None` where it has no bound."""

    name: str
    labels: tuple[str, ...] | None
    centre: float
    scale: float
    lower: float | None
    upper: float | None

    def decode(self, encoded: float) -> float:
        """A number within rounding of an end is put just inside, where its logarithm is defined."""
        value, rounding = encoded * self.scale + self.centre, 2.0**-24 * abs(encoded) * self.scale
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

    def parse(self, contexts: Any) -> FloatArray:
        """Make a (contexts, covariates) array from rows, one context, a DataFrame or a dict.

        Categories may be given by label or by index. `None` is the one context of a problem
        without covariates.
        """
        size = len(self.fields)
        if contexts is None:
            if size:
                raise ValueError(f"give contexts, each with {self._wanted()}")
            return np.empty((1, 0))
        if hasattr(contexts, "keys"):
            contexts = self._by_name(contexts)
        numeric = isinstance(contexts, np.ndarray) and contexts.dtype.kind in "fiu"
        table = np.asarray(contexts, dtype=None if numeric else object)
        if table.ndim < 2:
            table = table.reshape(-1, 1) if size == 1 else table.reshape(1, -1)
        if table.ndim != 2 or table.shape[1] != size:
            raise ValueError(f"a context has {self._wanted()}; got shape {np.shape(contexts)}")
        if numeric and not self._has_categories and np.isfinite(table).all():
            return table.astype(np.float64) + 0.0  # Adding zero turns -0.0 into 0.0.
        parsed = np.empty(table.shape)
        for position, field in enumerate(self.fields):
            parsed[:, position] = _parse_column(field, table[:, position])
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

    def named(self, context: Iterable[float]) -> dict[str, Any]:
        """One context as a dict by name, with each category as its label."""
        fields = zip(self.fields, context, strict=True)
        return {f.name: f.labels[int(value)] if f.labels else value for f, value in fields}

    def check(self, context: FloatArray) -> None:
        """Refuse a row of finite numbers that is not a context. It is quick where it is one."""
        if not self._fits(context.tolist()):
            self.parse(context[None])

    def _fits(self, values: list[float]) -> bool:
        if len(values) != len(self.fields) or not math.isfinite(sum(values)):
            return False
        return not self._has_categories or all(
            not field.labels or (value % 1 == 0 and 0 <= value < len(field.labels))
            for field, value in zip(self.fields, values, strict=True)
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

    def _by_name(self, table: Any) -> Any:
        if hasattr(table, "to_frame"):  # A Series is one row, or the only covariate's column.
            if len(self.names) == 1 and self.names[0] not in table:
                table = {self.names[0]: table}
            elif not any(isinstance(key, str) for key in table.index):
                return table.to_numpy()
            else:
                table = table.to_dict()
        for name in self.names:
            if name not in table:
                raise ValueError(
                    f"the contexts have no column {name!r}: they have {checks.show(list(table))}"
                )
        if not self.fields:
            return np.empty((1 if isinstance(table, Mapping) else len(table), 0))
        columns = []
        for field in self.fields:
            column = np.array(table[field.name], dtype=object, ndmin=1)
            if field.labels and any(map(_reads_as_number, field.labels)):
                # Here a number could be a label or an index. In a named column it is the label.
                column = np.array([_as_label(value, field.labels) for value in column], object)
            columns.append(column)
        return np.stack(np.broadcast_arrays(*columns), axis=1)


def _reads_as_number(label: str) -> bool:
    return label in ("True", "False") or label.lstrip("-").replace(".", "", 1).isdigit()


def _as_label(value: Any, labels: tuple[str, ...]) -> str:
    """The text of a value, allowing for a table that has turned 2 into 2.0."""
    text = str(value)
    return text if text in labels else text.removesuffix(".0")


def _parse_column(field: Field, column: np.ndarray) -> FloatArray:
    what = f"covariate {field.name!r}"
    if field.labels and column.dtype == object:
        codes = {label: code for code, label in enumerate(field.labels)}
        for label in {value for value in column if isinstance(value, str)}:
            checks.one_of(f"category of {what}:", label, codes)
        column = np.array([codes[v] if isinstance(v, str) else v for v in column], dtype=object)
    values = checks.numbers(what, column)
    if field.labels:
        wrong = (values != np.floor(values)) | (values < 0) | (values >= len(field.labels))
        if wrong.any():
            raise ValueError(
                f"{what} = {values[wrong][0]:g} is outside the support: use a label or an index "
                f"from 0 to {len(field.labels) - 1}"
            )
    return values
