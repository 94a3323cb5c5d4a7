"""Telling what kind of table was given, and getting at its columns by name."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from allocgym.simmodels.support import checks, pd
from allocgym.simmodels.support.files import head
from allocgym.simmodels.support.text import FilePath
from allocgym.simmodels.tables import cells, summaries
from allocgym.simmodels.tables.delimited import Delimited
from allocgym.simmodels.tables.kinds import Texts
from allocgym.simmodels.tables.layout import TableFile

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FOREIGN = {
    **dict.fromkeys((".rds", ".rda", ".rdata"), "R's own format: save it with write.csv()"),
    ".dta": "Stata's format: pass pandas.read_stata() of it, or save it as CSV",
    ".sav": "the format of SPSS: pass pandas.read_spss() of it, or save it as CSV",
    ".sas7bdat": "the format of SAS: pass pandas.read_sas() of it, or save it as CSV",
}


def is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def is_parquet(path: FilePath) -> bool:
    return head(Path(path)).startswith(b"PAR1\x15")


def is_frame(given: Any) -> bool:
    """Whether it is a table of pandas, polars, Arrow or the like, or an array with named fields."""
    if isinstance(given, np.ndarray):
        return bool(given.dtype.names)
    return hasattr(type(given), "columns") and not is_record(given)


def is_record(given: Any) -> bool:
    """Whether it is a dict, a named tuple, a dataclass or a row of a table."""
    if isinstance(given, np.void):
        return bool(given.dtype.names)
    named = isinstance(given, Mapping) or hasattr(type(given), "_fields")
    return named or (dataclasses.is_dataclass(given) and not isinstance(given, type))


def columns_of(given: Any) -> Any:
    """The columns by name of anything in memory that names them, and else `None`.

    A single row has a value in the place of each column.
    """
    if hasattr(given, "keys"):
        return given
    if hasattr(given, "_asdict"):
        return given._asdict()
    if isinstance(given, np.ndarray | np.void):
        return {name: given[name] for name in given.dtype.names} if given.dtype.names else None
    if is_record(given):
        return {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
    if is_frame(given):
        return _through_narwhals(given)
    if isinstance(given, list | tuple) and given and _is_row(given[0]):
        if stray := [row for row in given if not _is_row(row)]:
            raise ValueError(f"some rows have names, and {checks.show(stray[0])} has none")
        rows = [dict(columns_of(row)) for row in given]
        names = dict.fromkeys(chain.from_iterable(rows))
        return {name: [row.get(name) for row in rows] for name in names}
    return None


def open_file(
    path: FilePath,
    wanted: Sequence[str],
    labels: Mapping[str, Iterable[str]],
    *,
    name: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> TableFile:
    """A text file or a workbook. `labels` has those known of each column that holds some."""
    name = name or str(path)
    if kind := _FOREIGN.get(Path(path).suffix.lower()):
        raise ValueError(f"{name} is in {kind}")
    if head(Path(path)).startswith(_WORKBOOKS):
        from allocgym.simmodels.tables.workbooks import Sheet

        return Sheet(path, name, wanted, sheet, decimal)
    refuse_sheet(sheet, name)
    words = list(chain.from_iterable(labels.values()))
    return Delimited(path, name, wanted, words, labels, encoding, decimal)


def refuse_sheet(sheet: str | None, name: str) -> None:
    if sheet is not None:
        raise ValueError(f"{name} is not a workbook, so it has no sheet {sheet!r}: leave that out")


def open_parquet(path: FilePath, name: str) -> Any:
    try:
        parquet = import_module("pyarrow.parquet")
    except ImportError:
        raise ValueError(
            f"{name} is a Parquet file, which needs pyarrow: install allocgym's extra 'parquet', "
            "or run pip install pyarrow"
        ) from None
    try:
        return parquet.ParquetFile(path)
    except (ValueError, OSError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None


def with_index(frame: Any, wanted: Sequence[str]) -> Any:
    """A DataFrame with its index as columns, if that is where a `wanted` name is."""
    lacking = set(map(cells.header_key, wanted)) - set(map(cells.header_key, frame.columns))
    indexed = filter(None, getattr(getattr(frame, "index", None), "names", ()))
    return frame.reset_index() if lacking & set(map(cells.header_key, indexed)) else frame


class Frame:
    """A table in memory, with the same `names` and `read` as a file."""

    def __init__(self, given: Any, wanted: Sequence[str], name: str = "the table") -> None:
        self.name = name
        frame = with_index(_as_pandas(given), wanted)
        self.names = [cells.text_of(n) if isinstance(n, str) else n for n in frame.columns]
        self.columns = [cells.position_of(each, self.names, name) for each in wanted]
        self._frame = frame

    def read(self, places: Sequence[int]) -> tuple[Any, dict[int, Any]]:
        frame = self._frame
        if len(self.names) > 1 and all(kind.kind in "OUT" for kind in frame.dtypes):
            first = frame.iloc[:, 0].map(cells.text_of) == str(self.names[0])
            headers = [n for n in np.flatnonzero(first) if self._is_header(frame.iloc[n])]
            if headers:
                frame = frame.iloc[np.delete(np.arange(len(frame)), headers)]
        sums = summaries.count_summaries(
            [(row[0], row) for row in frame.tail(summaries.MOST).itertuples(name=None)],
            lambda leaving: frame.head(-leaving).itertuples(name=None),
            self.name,
        )
        frame = frame.head(len(frame) - sums)
        found = {place: frame.iloc[:, place] for place in places}
        if len(frame) + sums < len(self._frame):  # The headers made text of all its numbers.
            found = {place: Texts(map(cells.text_of, own)) for place, own in found.items()}
        return frame.index, found

    def _is_header(self, row: Iterable[Any]) -> bool:
        return list(map(cells.key, row)) == list(map(cells.key, self.names))


def _as_pandas(given: Any) -> "pd.DataFrame":
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, Iterator):
        given = list(given)
    columns = columns_of(given)
    if isinstance(columns, Mapping) and all(np.ndim(own) == 0 for own in columns.values()):
        one_row = not any(isinstance(own, Mapping) for own in columns.values())
        columns = [columns] if one_row else columns
    try:
        return pd.DataFrame(given if columns is None else columns)
    except (ValueError, TypeError) as error:
        raise ValueError(
            "a table must be a file's name, a pandas, polars or Arrow table, a dict of columns or "
            f"a list of named rows; got {checks.show(given)} ({error})"
        ) from None


def _is_row(given: Any) -> bool:
    if hasattr(given, "to_frame"):  # A Series with numbers for keys is a plain list.
        return any(isinstance(name, str) for name in getattr(given, "index", ()))
    return is_record(given)


def _through_narwhals(given: Any) -> dict[str, Any]:
    import narwhals

    try:
        frame = narwhals.from_native(given)
    except TypeError:
        raise ValueError(f"cannot read a {type(given).__name__}: make it a DataFrame") from None
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    found = {}
    for name in frame.columns:
        column = frame.get_column(name)
        plain = column.dtype.is_integer() or column.dtype.is_float()
        found[name] = column.to_numpy() if plain and not column.null_count() else column.to_list()
        if column.dtype in (narwhals.Enum, narwhals.Categorical) and (
            narwhals.is_ordered_categorical(column)
        ):
            order = column.cat.get_categories().to_list()
            found[name] = pd.Categorical(found[name], order, ordered=True)
    return found
