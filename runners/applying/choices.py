"""A rule's choice for each row of a table, a block of rows at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from allocgym.policies import Rule
from allocgym.simmodels.covariates.schema import Field
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.tables import cells, values
from allocgym.simmodels.tables.layout import FileRow, TableFile
from allocgym.simmodels.tables.missing import Gaps
from allocgym.simmodels.tables.notation import Notation

_STANDARD_DEVIATIONS = 4  # How far the range studied goes where a covariate has no bound.
_SKIP = "add --missing skip to leave such rows without an arm"


class Chooser:
    """Call `begin`, then `arms` for each block, and then `finish`. Or go through `in_file`.

    With `skip`, a row that lacks a value or has an unseen category gets no arm.
    """

    def __init__(self, rule: Rule, column: str, skip: bool) -> None:
        self.rule = rule
        self.column = column
        self._skip = skip
        self._outside: dict[Field, tuple[int, str]] = {}

    def begin(self, source: str, names: Sequence[str], notation: Notation | None = None) -> None:
        if cells.header_key(self.column) in map(cells.header_key, names):
            raise ValueError(
                f"{source} has a column {self.column!r}: name the new one with --column"
            )
        self._source = source
        self._notation = notation
        self._gaps = Gaps(source)

    def in_file(self, file: TableFile) -> Iterator[tuple[FileRow, str | None]]:
        """Every row with its new cell, which is `None` if it is neither a header nor data."""
        pairs = zip(self.rule.schema.fields, file.columns, strict=True)
        self.begin(file.name, file.names, file.notation([n for f, n in pairs if not f.labels]))
        for every, data in file.blocks():
            numbers = [row.number for row in data]
            arms = self.arms(numbers, [file.column(data, place) for place in file.columns])
            added = dict(zip(numbers, arms, strict=True))
            for row in every:
                named = row.number not in added and file.is_header(row)
                yield row, self.column if named else added.get(row.number)

    def arms(self, rows: Sequence[int], columns: Sequence[Any]) -> list[str]:
        """The label for each row, or "". There is a column for each of the rule's covariates."""
        contexts = np.empty((len(rows), len(columns)))
        empty = {}
        for own, field, column in zip(contexts.T, self.rule.schema.fields, columns, strict=True):
            where = cells.where_in(self._source, rows, field.name)
            try:
                own[:] = field.read(column, where, self._notation, self._skip)
            except values.UnseenLabel as error:
                raise ValueError(f"{str(error).rstrip('.')} (or {_SKIP})") from None
            empty[field.name] = np.isnan(own), column
            self._note_range(field, own, where)
        whole = self._gaps.add(rows, empty)
        found = np.full(len(rows), "", dtype=object)
        found[whole] = self._select(contexts[whole], np.asarray(rows)[whole])
        return found.tolist()

    def finish(self) -> list[str]:
        """The warnings, unless missing values are to be refused."""
        gaps = self._gaps
        found = []
        if gaps.incomplete and not self._skip:
            gaps.refuse(_SKIP)
        if gaps.incomplete:
            found.append(f"{gaps.share()} have no arm: {gaps.places('missing or unseen')}.")
        for field, (count, first) in self._outside.items():
            low, high = _range(field)
            found.append(
                f"{count:,} row(s) have {field.name!r} outside the range studied, {low:.6g} to "
                f"{high:.6g}, where the rule is a guess. The first is {first}."
            )
        return found

    def _select(self, contexts: FloatArray, rows: Any) -> list[str]:
        try:
            return [self.rule.arms[arm] for arm in self.rule.select(contexts)] if len(rows) else []
        except ValueError as error:  # A term such as a logarithm is not defined somewhere.
            if len(rows) == 1:
                raise ValueError(f"{self._source}, row {rows[0]}: {error}") from None
            halves = slice(len(rows) // 2), slice(len(rows) // 2, None)
            return [arm for half in halves for arm in self._select(contexts[half], rows[half])]

    def _note_range(self, field: Field, numbers: FloatArray, where: cells.Where) -> None:
        low, high = _range(field)
        if not field.labels and len(outside := np.flatnonzero((numbers < low) | (numbers > high))):
            count, first = self._outside.get(field, (0, where(outside[0])))
            self._outside[field] = count + len(outside), first


def _range(field: Field) -> tuple[float, float]:
    reach = _STANDARD_DEVIATIONS * field.scale
    return (
        field.centre - reach if field.lower is None else field.lower,
        field.centre + reach if field.upper is None else field.upper,
    )
