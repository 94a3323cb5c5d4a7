"""A user's table as a DataFrame, whether it came as one or as a file."""

import os
from collections.abc import Iterable
from typing import Any

from allocgym.simmodels.support import FloatArray, checks, pd
from allocgym.simmodels.support.text import FilePath, check_size
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.layout import TableFile
from allocgym.simmodels.tables.notation import Notation

_MEGABYTES = 200


def read_table(
    path: FilePath,
    columns: Iterable[str] | None = None,
    categories: Iterable[str] = (),
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    blanks: bool = False,
) -> "pd.DataFrame":
    """Read a CSV file as people save them, whatever its encoding, separator and decimal mark.

    A column holds numbers if most of its cells look like them, unless it is in `categories`.

    Args:
        path: The name of the file.
        columns: The names of the columns to read, in any letter case or spacing. By default all
            are read.
        categories: The names of columns to keep as text, though they may look like numbers.
        encoding: The file's encoding, such as "cp1251". By default it is worked out from the
            file. A byte-order mark overrules it.
        decimal: The decimal mark, "." or ",". By default it is worked out from the numbers.
        blanks: Whether a missing value is read as NaN or `None`. By default it is refused.

    Returns:
        A DataFrame whose index holds each row's number in the file, as a spreadsheet counts.

    Raises:
        ValueError: If a value is missing or cannot be read. The message gives its row and
            column.

    Example:
        >>> from pathlib import Path
        >>> from allocgym.simmodels import read_table
        >>> _ = Path("pilot.csv").write_text("Arm;Weight\\nold;70,5\\nnew;82,25\\n")
        >>> read_table("pilot.csv", ["arm", "weight"])
           arm  weight
        2  old   70.50
        3  new   82.25
    """
    check_size(path, _MEGABYTES)
    wanted = [] if columns is None else name_list("columns", columns)
    file = TableFile(path, wanted, encoding=encoding, decimal=decimal)
    rows = list(filter(file.is_data, file.rows()))
    if not rows:
        raise ValueError(f"{path} has no data below the names in row {file.header.number}")
    places = dict(zip(wanted, file.columns, strict=True))
    for place, name in enumerate(() if wanted else file.names):
        if name:
            places[name] = cells.position_of(name, file.names, file.name)
        elif "".join(file.column(rows, place)[0]).strip():
            raise ValueError(
                f"{path}, row {file.header.number}, column {place + 1}: it has values but no name. "
                "Name it, or list the columns to read"
            )
    labelled = {
        cells.position_of(n, file.names, file.name) for n in name_list("categories", categories)
    }
    found = {place: file.column(rows, place) for place in places.values()}
    numeric = [p for p in found if p not in labelled and cells.look_numeric(found[p][0][:10_000])]
    notation = file.notation(numeric)
    values = {}
    for name, place in places.items():
        read: Any = notation.numbers if place in numeric else cells.texts
        values[name] = _around_blanks(read, *found[place]) if blanks else read(*found[place])
    return pd.DataFrame(values, index=[row.number for row in rows])


def _around_blanks(read: Any, typed: list[str], where: cells.Where) -> Any:
    filled = [place for place, cell in enumerate(typed) if not cells.is_missing(cell)]
    values = read([typed[place] for place in filled], lambda place: where(filled[place]))
    return pd.Series(values, filled).reindex(range(len(typed))).array


def as_frame(
    data: Any, columns: Iterable[str] | None = None, categories: Iterable[str] = ()
) -> "pd.DataFrame":
    """A file's or a DataFrame's `columns`, under the names given, with no value missing."""
    if isinstance(data, str | os.PathLike):
        return read_table(data, columns, categories)
    frame = pd.DataFrame(data).infer_objects()
    if columns is not None:
        names = name_list("columns", columns)
        places = [cells.position_of(name, list(frame), "the table") for name in names]
        frame = frame.iloc[:, places].set_axis(names, axis=1)
    for name, column in frame.items():
        if column.isna().any():
            raise ValueError(
                f"{name!r} is missing in row {checks.show(column.isna().idxmax())}: fill the value "
                "in or drop the row"
            )
    return frame


def column_of(
    frame: "pd.DataFrame", name: str, labels: tuple[str, ...] | None = None
) -> FloatArray:
    """A column's numbers, or with `labels` its positions among them."""
    column = frame.iloc[:, cells.position_of(name, list(frame), "the table")]

    def where(place: int) -> str:
        return f"row {checks.show(frame.index[place])}, column {name!r}"

    if labels:
        return cells.codes(column.tolist(), where, labels).astype(float)
    if column.dtype.kind in "fiub":
        return checks.numbers(f"column {name!r}", column)
    typed = [str(cell) for cell in column]
    return Notation(typed.__iter__, ".", None).numbers(typed, where)


def name_list(what: str, names: Iterable[str]) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names)
    return list(checks.labels(what, listed)) if listed else []
