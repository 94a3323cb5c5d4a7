"""A delimited file's separator, header and rows, read as a stream."""

import csv
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import NamedTuple

from allocgym.simmodels.support.text import FilePath, encoding_of, open_text
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.notation import Notation, number

LONGEST_LINE = 1_000_000
_SEPARATORS = ",;\t|"
_SAMPLED_ROWS = 200


class FileRow(NamedTuple):
    """`text` is the row as typed, with its line end. `number` counts as a spreadsheet does."""

    number: int
    text: str
    cells: list[str]

    @property
    def blank(self) -> bool:
        return not "".join(self.cells).strip()


class TableFile:
    """Finds the header by the `wanted` names if there are any, and else by the shape of the rows.

    `labels` are other words that the file may hold, which help to tell its code page.
    """

    def __init__(
        self,
        path: FilePath,
        wanted: Sequence[str] = (),
        labels: Iterable[str] = (),
        encoding: str | None = None,
        decimal: str | None = None,
        name: str | None = None,
    ) -> None:
        self._path, self.name = path, name or str(path)
        self._decimal = decimal
        self.encoding = encoding_of(path, encoding, [*wanted, *labels])
        layouts = {mark: self._layout(mark, wanted) for mark in _SEPARATORS}
        self.separator = max(layouts, key=lambda mark: layouts[mark][0])
        header = layouts[self.separator][1]
        if header is None:
            list(islice(self.rows(), _SAMPLED_ROWS))  # It may be that no row can be read.
            raise ValueError(f"{self.name} is empty: it needs a row of names, and then its data")
        self.header = header
        self.names = [cell.strip() for cell in header.cells]
        if not wanted and any(number(name, ".") is not None for name in self.names):
            raise ValueError(
                f"{self.name}, row {header.number}: add a row of names above the data, or if some "
                "names are numbers, list the columns to read"
            )
        with closing(self.rows()) as rows:
            sample = [row for row in islice(rows, _SAMPLED_ROWS) if row.number > header.number]
        # Empty cells beyond the names are a habit if all rows have them, and else a slip.
        lengths = [len(row.cells) for row in sample if not row.blank]
        self._longest = max(len(self.names), min(lengths, default=0))
        self.columns = [cells.position_of(name, self.names, self.name) for name in wanted]

    def rows(self, separator: str | None = None) -> Generator[FileRow, None, None]:
        """Every row, with any title, the header and the blank ones."""
        typed: list[str] = []
        count = 0
        with open_text(self._path, self.encoding) as file:

            def lines() -> Iterator[str]:
                while line := file.readline(LONGEST_LINE + 1):
                    if len(line) > LONGEST_LINE:
                        raise csv.Error(f"the limit for a line is {LONGEST_LINE:,} characters")
                    typed.append(line)
                    yield line
                typed.append("")

            delimiter = separator or self.separator
            try:
                for row in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
                    if not typed[-1]:
                        raise csv.Error("a quotation mark is opened and never closed")
                    count += 1
                    yield FileRow(count, "".join(typed), row)
                    typed.clear()
            except csv.Error as error:
                raise ValueError(f"{self.name}, row {count + 1}: {error}") from None
            except UnicodeError:
                raise ValueError(
                    f"{self.name} is not valid {self.encoding.name} after row {count}: save it "
                    "as UTF-8"
                ) from None

    def is_data(self, row: FileRow) -> bool:
        """Refuses a row whose cells cannot be matched to the columns."""
        if row.number <= self.header.number or row.blank:
            return False
        width = len(self.names)
        lines = row.text.splitlines()
        if len(lines) > 1 and min(line.count(self.separator) for line in lines) >= width - 1 > 0:
            raise ValueError(
                f"{self.name}, row {row.number}: a quotation mark joins {len(lines)} lines that "
                "look like rows. Delete it, or write it twice within quotation marks"
            )
        if len(row.cells) > self._longest or "".join(row.cells[width:]).strip():
            raise ValueError(
                f"{self.name}, row {row.number}, column {width + 1}: there are more cells than the "
                f"{width} names. Put quotation marks around a value that holds {self.separator!r}"
            )
        return True

    def column(self, rows: Sequence[FileRow], place: int) -> tuple[list[str], cells.Where]:
        """A column's cells, and how to name one of them."""
        name = repr(self.names[place]) if self.names[place] else place + 1
        found = [row.cells[place] if place < len(row.cells) else "" for row in rows]
        return found, lambda index: f"{self.name}, row {rows[index].number}, column {name}"

    def notation(self, places: Sequence[int]) -> Notation:
        """That of these numeric columns."""

        def scan() -> Iterator[str]:
            with closing(self.rows()) as rows:
                for row in filter(self.is_data, rows):
                    yield from (row.cells[place] for place in places if place < len(row.cells))

        return Notation(scan, "," if self.separator == ";" else ".", self._decimal)

    def _layout(
        self, separator: str, wanted: Sequence[str]
    ) -> tuple[tuple[float, ...], FileRow | None]:
        """How well a separator fits the first rows, and the header that it gives."""
        rows: list[FileRow] = []
        with suppress(ValueError), closing(self.rows(separator)) as every:
            for row in islice(every, _SAMPLED_ROWS):
                if not row.blank and not re.fullmatch(r'"?sep=.[\s",;]*', row.text):
                    rows.append(row)
        if not rows:
            return (-1,), None
        keys = set(map(cells.header_key, wanted))
        matches = [len(keys.intersection(map(cells.header_key, row.cells))) for row in rows]
        # A title has fewer filled cells than the rows below it usually have.
        filled = [sum(map(bool, map(str.strip, row.cells))) for row in rows]
        usual = max(Counter(filled).items(), key=lambda item: item[::-1])[0]
        start = next(n for n, count in enumerate(filled) if count >= usual - (not rows[n].cells[0]))
        if max(matches):
            start = matches.index(max(matches))
        header, body = rows[start], rows[start:]
        width = len(header.cells)
        even = sum(len(row.cells) == width for row in body) / len(body)
        # Split at decimal commas, another separator's file would seem to have numbers for names.
        named = not all(re.fullmatch(r"[-+\d.,;|\s]*", cell) for cell in header.cells)
        return (max(matches), named, width > 1, even, -start, width), header
