"""The lines of a text file with the new column."""

from collections.abc import Iterable, Iterator

from allocgym.runners.applying.choices import Chooser
from allocgym.simmodels.support.text import Encoding
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.delimited import Delimited
from allocgym.simmodels.tables.layout import TableFile


def extended(chooser: Chooser, file: Delimited) -> Iterator[str]:
    """The file as it was typed. A row is filled up or trimmed, to put its arm under the name."""
    separator = file.separator
    words = {x: cells.written(x, separator) for x in (*chooser.rule.arms, chooser.column, "")}
    if separator == " ":  # Only names in quotation marks show that spaces part the cells.
        words[chooser.column] = cells.quoted(chooser.column)
    for row, cell in chooser.in_file(file):
        if cell is None:
            yield row.text
            continue
        body = row.text.rstrip("\r\n")
        width = len(file.header.cells if cell is chooser.column else file.names)
        end = row.text[len(body) :]
        spare = len(row.cells) - width
        if spare > 0:
            body = body.rsplit(separator, spare)[0]
        yield body + separator * max(1, 1 - spare) + words[cell] + end


def converted(chooser: Chooser, sheet: TableFile) -> Iterator[str]:
    """A sheet's header and data as CSV."""
    for row, cell in chooser.in_file(sheet):
        if cell is not None:
            yield line([*row.cells, cell], [False] * len(row.cells) + [True])


def line(texts: Iterable[str], labels: Iterable[bool]) -> str:
    """Where a cell is not known to be a label, a word such as NA is left to mean what it did."""
    pairs = zip(texts, labels, strict=True)
    kept = (x if not label and cells.is_missing(x) else cells.written(x, ",") for x, label in pairs)
    return ",".join(kept) + "\n"


def encoding_for(chooser: Chooser, file: Delimited) -> Encoding:
    try:
        "".join([*chooser.rule.arms, chooser.column]).encode(file.encoding.name)
    except UnicodeEncodeError:
        return Encoding("utf-8", marked=True)
    return file.encoding
