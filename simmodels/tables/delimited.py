"""CSV and its kin: a text file's separator and rows, read as a stream."""

import csv
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice

from allocgym.simmodels.support.text import DAMAGED, FilePath, encoding_of, open_text
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.layout import SAMPLED_ROWS, FileRow, TableFile, find_header
from allocgym.simmodels.tables.notation import Notation, look_numeric, number

LONGEST_LINE = 1_000_000
_SEPARATORS = ",;\t| "
_QUOTED = r'"(?:[^"]|"")*"'
_QUOTED_MARKER = re.compile(f'"({"|".join(map(re.escape, cells.MARKERS))})"', re.IGNORECASE)


class Delimited(TableFile):
    """Finds the header by the `wanted` names if there are any, and else by the shape of the rows.

    `labels` are other words that the file may hold, which help to tell its code page. `labelled`
    names columns that are known to hold labels.
    """

    def __init__(
        self,
        path: FilePath,
        name: str,
        wanted: Sequence[str],
        labels: Iterable[str],
        labelled: Iterable[str],
        encoding: str | None,
        decimal: str | None,
    ) -> None:
        self._path = path
        self.name = name
        self._decimal = decimal
        self.encoding = encoding_of(path, encoding, [*wanted, *labels])
        layouts = {mark: self._layout(mark, wanted) for mark in _SEPARATORS}
        self.separator = max(layouts, key=lambda mark: layouts[mark][0])
        if not (rows := layouts[self.separator][1]):
            list(islice(self.rows(), SAMPLED_ROWS))  # It may be that no row can be read.
            raise ValueError(f"{self.name} is empty: it needs a row of names, and then its data")
        header, *sample = rows
        self._settle(header, wanted, _have_row_names(header, sample, self.separator))
        self._labelled = {cells.position_of(n, self.names, self.name) for n in labelled}
        # Empty cells beyond the names are a habit if all rows have them, and else a slip.
        self._longest = max(len(self.names), min((len(row.cells) for row in sample), default=0))

    def rows(self, separator: str | None = None) -> Generator[FileRow, None, None]:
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

            mark = separator or self.separator
            try:
                for row in csv.reader(lines(), delimiter=mark, skipinitialspace=mark != " "):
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
            except DAMAGED as error:
                raise ValueError(f"{self.name} is damaged after row {count}: {error}") from None

    def notation(self, places: Sequence[int]) -> Notation:
        """If they leave the decimal mark open, the file's other numbers settle it."""

        def scan() -> Iterator[str]:
            sample = list(islice(self._data(), SAMPLED_ROWS))
            others = [n for n in range(len(self.names)) if n not in places]
            for some in (places, [n for n in others if look_numeric(self.column(sample, n))]):
                for row in self._data() if some else ():
                    self._check(row)
                    yield from (row.cells[place] for place in some if place < len(row.cells))

        return Notation(scan, "," if self.separator == ";" else ".", self._decimal)

    def _check(self, row: FileRow) -> None:
        width = len(self.names)
        if '"' in row.text:
            self._check_quotation(row)
            self._guard_quoted_markers(row)
        if len(row.cells) > width and (
            len(row.cells) > self._longest or "".join(row.cells[width:]).strip()
        ):
            raise ValueError(
                f"{self.name}, row {row.number}, column {width + 1}: there are more cells than the "
                f"{width} names. Put quotation marks around a value that holds {self.separator!r}"
            )

    def _check_quotation(self, row: FileRow) -> None:
        """A cell may have several lines, but not ones that are each a row like the whole."""
        if len(lines := row.text.splitlines()) == 1 or len(self.names) == 1:
            return
        pattern = _numeric_places(row.cells)
        width = len(self.names)
        split = [line.split(self.separator) for line in lines]
        alike = all(len(own) == width and _numeric_places(own) == pattern for own in split)
        if alike and (pattern or '"' in split[0]):
            raise ValueError(
                f"{self.name}, row {row.number}: a quotation mark joins {len(lines)} lines that "
                "look like rows. Delete it, or write it twice within quotation marks"
            )

    def _guard_quoted_markers(self, row: FileRow) -> None:
        """R writes a missing value as NA and the label as "NA". Some programs quote everything."""
        if _QUOTED_MARKER.search(row.text):
            bare = re.sub(_QUOTED, '"', row.text).split(self.separator)
            quoted = [cell.strip() == '"' for cell in bare]
            for place, text in enumerate(row.cells[: len(quoted)]):
                meant = quoted[place] and (not all(quoted) or place in self._labelled)
                if meant and cells.key(text) in cells.MARKERS:
                    row.cells[place] = f"'{text}"

    def _check_end(self, last: Sequence[FileRow]) -> None:
        """Some programs leave out the empty cells that end a row, but then other rows are short."""
        if not last or last[-1].text.endswith(("\n", "\r")):
            return
        end = last[-1]
        others = (row for row in self._data() if row.number < end.number)
        if len(end.cells) < len(self.names) and all(len(r.cells) > len(end.cells) for r in others):
            raise ValueError(
                f"{self.name}, row {end.number}: the file seems cut off, since it ends after "
                f"{len(end.cells)} of this row's {len(self.names)} cells. Copy it again or, if the "
                "row is whole, end its line"
            )

    def _layout(
        self, separator: str, wanted: Sequence[str]
    ) -> tuple[tuple[float, ...], list[FileRow]]:
        """How well a separator fits the first rows, and those rows from the header on."""
        rows: list[FileRow] = []
        with suppress(ValueError), closing(self.rows(separator)) as every:
            for row in islice(every, SAMPLED_ROWS):
                if not row.blank and not re.fullmatch(r'"?sep=.[\s",;]*', row.text):
                    rows.append(row)
        if not rows:
            return (-1,), []
        start, matches = find_header(rows, wanted)
        header, *sample = body = rows[start:]
        if separator == " " and not re.fullmatch(rf"{_QUOTED}( {_QUOTED})*\s*", header.text):
            return (-1,), []  # Only R's write.table parts its cells by spaces.
        width = len(header.cells) + _have_row_names(header, sample, separator)
        even = (1 + sum(len(row.cells) == width for row in sample)) / len(body)
        # Split at decimal commas, another separator's file would seem to have numbers for names.
        named = not all(re.fullmatch(r"[-+\d.,;|\s]*", cell) for cell in header.cells)
        return (matches, named, width > 1, even, -start, width), body


def _have_row_names(header: FileRow, rows: Sequence[FileRow], separator: str) -> bool:
    """R's write.table begins each row with a name of its own, and puts nothing above those."""
    if not rows or any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return False
    quoted = all(row.text.startswith('"') for row in (header, *rows))
    distinct = len({row.cells[0] for row in rows}) == len(rows)
    return distinct and any(row.cells[-1] for row in rows) and (quoted or separator == "\t")


def _numeric_places(texts: Sequence[str]) -> list[int]:
    return [place for place, text in enumerate(texts) if number(text, ".") is not None]
