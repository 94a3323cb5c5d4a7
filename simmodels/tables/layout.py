"""Which rows of a file are its header and its data, whether it is text or a workbook's sheet."""

import re
from array import array
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from allocgym.simmodels.support import logger, pd
from allocgym.simmodels.tables import cells, summaries
from allocgym.simmodels.tables.kinds import BLOCK, Texts
from allocgym.simmodels.tables.notation import Notation, number

SAMPLED_ROWS = 200
_NOTE = re.compile(r"[*#†]|(source|notes?)\b.*:", re.IGNORECASE)


class FileRow(NamedTuple):
    """`text` is a line as typed, with its end. `number` counts as a spreadsheet does."""

    number: int
    text: str
    cells: list[str]

    @property
    def blank(self) -> bool:
        return not "".join(self.cells).strip()


def find_header(rows: Sequence[FileRow], wanted: Sequence[str]) -> tuple[int, int]:
    """The header's place among the first rows that are not blank, and the `wanted` names in it."""
    keys = set(map(cells.header_key, wanted))
    matches = [len(keys.intersection(map(cells.header_key, row.cells))) for row in rows]
    if max(matches):
        return matches.index(max(matches)), max(matches)
    # A title has fewer filled cells than the rows below it usually have.
    filled = [sum(map(bool, map(str.strip, row.cells))) for row in rows]
    usual = max(Counter(filled).items(), key=lambda item: item[::-1])[0]
    start = next(n for n, count in enumerate(filled) if count >= usual - (not rows[n].cells[0]))
    if start and filled[start - 1] >= usual - 1:  # These may be names that are one too few.
        before, own = rows[start - 1 : start + 1]
        several = filled[start - 1] > 1
        quoted = before.text[:1] == own.text[:1] == '"'
        as_long = len(before.cells) == len(own.cells)
        start -= (several or quoted or as_long) if _has_numbers(own) else several and quoted
    return start, 0


class TableFile:
    """A subclass gives the `rows`, and settles on a header. `columns` are the places wanted."""

    name: str
    header: FileRow
    names: list[str]
    columns: list[int]

    def rows(self) -> Generator[FileRow, None, None]:
        """Every row, with any title, the header and the blank ones."""
        raise NotImplementedError

    def notation(self, places: Sequence[int]) -> Notation:
        """That of these numeric columns."""
        raise NotImplementedError

    def blocks(self) -> Iterator[tuple[list[FileRow], list[FileRow]]]:
        """Every row, a block at a time, and those of them that are data."""
        marked = self._marked()
        while True:
            every = []
            data = []
            for row, is_data in marked:
                every.append(row)
                if is_data:
                    data.append(row)
                    if len(data) == BLOCK:
                        break
            if not every:
                return
            yield every, data

    def column(self, rows: Sequence[FileRow], place: int) -> list[str]:
        return [row.cells[place] if place < len(row.cells) else "" for row in rows]

    def read(self, places: Sequence[int]) -> tuple[Any, dict[int, Any]]:
        """The data's row numbers, and these columns."""
        numbers = array("i")
        found = {place: Texts() for place in places}
        for _, data in self.blocks():
            numbers.extend(row.number for row in data)
            for place, texts in found.items() if data else ():
                texts.add(self.column(data, place))
        if not numbers:
            raise ValueError(f"{self.name} has no data below the names in row {self.header.number}")
        if numbers[-1] - numbers[0] + 1 == len(numbers):
            return pd.RangeIndex(numbers[0], numbers[-1] + 1), found
        return pd.Index(np.array(numbers, dtype=np.int64)), found

    def is_header(self, row: FileRow) -> bool:
        """It comes again where files were joined, or pages were printed."""
        named = self.header.cells
        if len(row.cells) < len(named) or row.cells[len(named) - 1] != named[-1]:
            return False
        return list(map(cells.key, row.cells[: len(named)])) == list(map(cells.key, named))

    def _settle(self, header: FileRow, wanted: Sequence[str], row_names: bool = False) -> None:
        self.header = header
        self.names = list(map(cells.text_of, header.cells))
        if row_names:
            self.names.insert(0, "")
        if not wanted and _has_numbers(header):
            raise ValueError(
                f"{self.name}, row {header.number}: add a row of names above the data, or if some "
                "names are numbers, list the columns to read"
            )
        self.columns = [cells.position_of(name, self.names, self.name) for name in wanted]

    def _check(self, row: FileRow) -> None:
        """Refuse a row whose cells cannot be matched to the columns."""

    def _is_data(self, row: FileRow) -> bool:
        return row.number > self.header.number and not row.blank and not self.is_header(row)

    def _data(self) -> Iterator[FileRow]:
        with closing(self.rows()) as rows:
            yield from filter(self._is_data, rows)

    def _marked(self) -> Iterator[tuple[FileRow, bool]]:
        """The last few rows of data are held back, since they may be totals or notes."""
        held: deque[tuple[FileRow, bool]] = deque()
        waiting = count = 0
        for row in self.rows():
            if is_data := self._is_data(row):
                self._check(row)
                waiting += 1
                count += 1
            held.append((row, is_data))
            while waiting > 2 * summaries.MOST:
                waiting -= held[0][1]
                yield held.popleft()
        last = [row for row, is_data in held if is_data]
        notes = self._count_notes(last)
        last = last[: len(last) - notes]
        count -= notes
        sums = summaries.count_summaries(
            [(row.number, row.cells) for row in last[-summaries.MOST :]],
            lambda leaving: (row.cells for row in islice(self._data(), count - leaving)),
            self.name,
        )
        kept = last[: len(last) - sums]
        self._check_end(kept)
        yield from ((row, is_data and row in kept) for row, is_data in held)

    def _check_end(self, last: Sequence[FileRow]) -> None:
        """Refuse a file whose last row of data was cut short."""

    def _count_notes(self, last: Sequence[FileRow]) -> int:
        """A note is words in a row's first cell alone, below a blank row or with a note's mark."""
        count = 0
        for place in range(len(last) - 1, 0, -1) if len(self.names) > 1 else ():
            first, *rest = last[place].cells
            if "".join(rest).strip() or not re.search(r"[^\W\d]{2}.* ", first):
                break
            if last[place].number > last[place - 1].number + 1 or _NOTE.match(first):
                count = len(last) - place
        if count:
            logger.warning(
                "%s, row %d is left out, as a note below the table.", self.name, last[-count].number
            )
        return count


def _has_numbers(row: FileRow) -> bool:
    return any(number(cell, ".") is not None for cell in row.cells)
