"""A rule's choices added to a user's table, as a stream."""

import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from allocgym.policies import Rule, load_rule
from allocgym.policies.rules.base import FORMAT
from allocgym.runners.report.text import inert
from allocgym.simmodels.covariates.schema import Field
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.files import head, replacing, same_file
from allocgym.simmodels.support.text import Encoding, FilePath
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.layout import FileRow, TableFile

_ROWS_AT_ONCE = 4096
_STANDARD_DEVIATIONS = 4  # How far the range studied goes where a covariate has no bound.


def apply_rule(
    rule: Path, table: str, out: Path | None, column: str, **reading: str | None
) -> list[str]:
    """Write the table with its new column, whole or not at all. Returns any warnings.

    A file keeps the table's encoding, if the labels fit it. Standard output is UTF-8.
    """
    if out is not None and same_file(out, rule):
        raise ValueError(f"--out {out} would overwrite the rule: name another file")
    if out is not None and f'"format": "{FORMAT}"'.encode() in head(out):
        raise ValueError(f"--out {out} would overwrite a saved rule: name another file")
    with tempfile.TemporaryDirectory() as scratch:
        if table == "-":  # It may have to be read more than once.
            table, reading["name"] = str(Path(scratch, "input")), "the input"
            with open(table, "wb") as copy:
                shutil.copyfileobj(sys.stdin.buffer, copy)
        lines = _Application(load_rule(rule), table, column, **reading)
        encoding = Encoding("utf-8") if out is None else lines.encoding()
        with replacing(written := out or Path(scratch, "output"), encoding.name) as file:
            file.write("\ufeff" * encoding.marked)
            file.writelines(lines)
        if out is None:
            with written.open("rb") as whole:
                shutil.copyfileobj(whole, sys.stdout.buffer)
    return list(lines.warnings())


class _Application:
    """Iterating gives the file's text with one more column. Then `warnings` can be read."""

    def __init__(self, rule: Rule, path: FilePath, column: str, **reading: str | None) -> None:
        self._rule, self._fields = rule, rule.schema.fields
        labels = [label for field in self._fields for label in field.labels or ()]
        self.file = file = TableFile(path, rule.schema.names, labels, **reading)
        if cells.header_key(column) in map(cells.header_key, file.names):
            raise ValueError(f"{file.name} has a column {column!r}: name the new one with --column")
        self.words = [self._cell(text) for text in (*rule.arms, column)]
        pairs = zip(self._fields, file.columns, strict=True)
        self._notation = file.notation([place for field, place in pairs if not field.labels])
        self._outside: dict[Field, tuple[int, str]] = {}

    def __iter__(self) -> Iterator[str]:
        file, rows = self.file, self.file.rows()
        while chunk := list(islice(rows, _ROWS_AT_ONCE)):
            data = list(filter(file.is_data, chunk))
            added = {file.header.number: self.words[-1]}
            added.update(zip((row.number for row in data), self._choices(data), strict=True))
            yield "".join(
                self._extended(row, added[row.number]) if row.number in added else row.text
                for row in chunk
            )

    def encoding(self) -> Encoding:
        try:
            "".join(self.words).encode(self.file.encoding.name)
        except UnicodeEncodeError:
            return Encoding("utf-8", marked=True)
        return self.file.encoding

    def warnings(self) -> Iterator[str]:
        for field, (count, first) in self._outside.items():
            low, high = _range(field)
            yield (
                f"{count:,} row(s) have {field.name!r} outside the range studied, {low:.6g} to "
                f"{high:.6g}, where the rule is a guess. The first is {first}."
            )

    def _choices(self, rows: Sequence[FileRow]) -> list[str]:
        if not rows:
            return []
        contexts = np.empty((len(rows), len(self._fields)))
        for values, field, place in zip(contexts.T, self._fields, self.file.columns, strict=True):
            typed, where = self.file.column(rows, place)
            if field.labels:
                values[:] = cells.codes(typed, where, field.labels)
            else:
                values[:] = self._notation.numbers(typed, where)
                self._note_range(field, values, where)
        try:
            return [self.words[arm] for arm in self._rule.select(contexts)]
        except ValueError as error:  # A term such as a logarithm is not defined somewhere.
            if len(rows) == 1:
                raise ValueError(f"{self.file.name}, row {rows[0].number}: {error}") from None
            return self._choices(rows[: len(rows) // 2]) + self._choices(rows[len(rows) // 2 :])

    def _note_range(self, field: Field, values: FloatArray, where: Callable[[int], str]) -> None:
        low, high = _range(field)
        if len(outside := np.flatnonzero((values < low) | (values > high))):
            count, first = self._outside.get(field, (0, where(outside[0])))
            self._outside[field] = count + len(outside), first

    def _cell(self, text: str) -> str:
        quoted = '"' + inert(text).replace('"', '""') + '"'
        return quoted if re.search(f'["\r\n{self.file.separator}]|^ ', text) else inert(text)

    def _extended(self, row: FileRow, cell: str) -> str:
        """A row is filled up or trimmed of empty cells, to put the new one under its name."""
        body, separator = row.text.rstrip("\r\n"), self.file.separator
        end, spare = row.text[len(body) :], len(row.cells) - len(self.file.names)
        if spare > 0:
            body = body.rsplit(separator, spare)[0]
        return body + separator * max(1, 1 - spare) + cell + end


def _range(field: Field) -> tuple[float, float]:
    reach = _STANDARD_DEVIATIONS * field.scale
    return (
        field.centre - reach if field.lower is None else field.lower,
        field.centre + reach if field.upper is None else field.upper,
    )
