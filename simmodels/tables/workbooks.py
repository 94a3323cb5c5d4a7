"""A sheet of an Excel or OpenDocument workbook, as rows of text like those of a CSV file."""

from collections.abc import Generator, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from allocgym.simmodels.support import checks, logger
from allocgym.simmodels.support.text import FilePath
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.layout import SAMPLED_ROWS, FileRow, TableFile, find_header
from allocgym.simmodels.tables.notation import Notation


class Sheet(TableFile):
    """The sheet of that `title`, or else the first with most of the `wanted` names.

    A formula counts as the value that was saved with it. Its cells begin `offset` columns in.
    """

    def __init__(
        self,
        path: FilePath,
        name: str,
        wanted: Sequence[str],
        title: str | None,
        decimal: str | None,
    ) -> None:
        self._decimal = decimal
        self._mark = "."
        try:
            with Path(path).open("rb") as file:  # Its contents tell its kind, and not its name.
                book = CalamineWorkbook.from_filelike(file)
            titles = [_title_in(book, title)] if title is not None else _visible(book)
            fits = {each: self._open(book, each, wanted) for each in titles}
            best = [each for each, fit in fits.items() if fit == max(fits.values()) >= 0]
            if not best:
                raise ValueError(f"{name} is empty: it needs a row of names, and then its data")
            if best[0] != titles[-1]:
                self._open(book, best[0], wanted)
        except CalamineError as error:
            raise ValueError(
                f"cannot read {name} as a workbook ({error}): save it again, with no password, or "
                "unpack it if it is an archive"
            ) from None
        self.title = best[0]
        self.name = f"{name}, sheet {best[0]!r}"
        if len(best) > 1:
            logger.warning(
                "Of the sheets %s in %s, the first is read. To choose, name the sheet.", best, name
            )
        # Numbers are written out with the decimal mark of any that were saved as text.
        self._mark = self.notation(()).mark
        sample = self._sample()
        self._settle(sample[find_header(sample, wanted)[0]], wanted)
        self.names += [""] * (self._sheet.width - len(self.names))

    def rows(self) -> Generator[FileRow, None, None]:
        for count, row in enumerate(self._sheet.iter_rows(), 1):
            yield FileRow(count, "", list(map(self._text, row)))

    def notation(self, places: Sequence[int]) -> Notation:
        def scan() -> Iterator[str]:
            for row in self._sheet.iter_rows():
                yield from (cell for cell in row if isinstance(cell, str))

        return Notation(scan, ".", self._decimal)

    def _open(self, book: CalamineWorkbook, title: str, wanted: Sequence[str]) -> int:
        """How many of the names a sheet has, or -1 if it is empty."""
        self._sheet = book.get_sheet_by_name(title)
        if self._sheet.start is None or not (sample := self._sample()):
            return -1
        self.offset = self._sheet.start[1]
        return find_header(sample, wanted)[1]

    def _sample(self) -> list[FileRow]:
        return list(islice((row for row in self.rows() if not row.blank), SAMPLED_ROWS))

    def _text(self, cell: Any) -> str:
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", self._mark)
        return cell if isinstance(cell, str) else cells.text_of(cell)


def _visible(book: CalamineWorkbook) -> list[str]:
    return [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _title_in(book: CalamineWorkbook, title: str) -> str:
    alike = [name for name in book.sheet_names if cells.key(name) == cells.key(title)]
    return alike[0] if alike else checks.one_of("sheet", title, book.sheet_names)
