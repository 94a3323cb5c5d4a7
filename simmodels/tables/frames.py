"""Any table of a user's as a DataFrame, by one set of rules."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocgym.simmodels.support import FloatArray, checks, logger, pd
from allocgym.simmodels.support.text import check_size
from allocgym.simmodels.tables import cells, kinds, sources, values
from allocgym.simmodels.tables.cells import name_list
from allocgym.simmodels.tables.layout import TableFile
from allocgym.simmodels.tables.missing import Gaps
from allocgym.simmodels.tables.notation import Notation, look_numeric

Categories = Iterable[str] | Mapping[str, Iterable[str]]
_MEGABYTES = 200
_MOST_CELLS = 100_000_000
_MOST_RARE_LABELS = 1000
_LABELLED = "categories"  # Kept in `attrs`, so that a frame which is read again stays as it is.
# What R, pandas and their kin call the column of row names, if anything.
_ROW_NAMES = re.compile(r"|unnamed: 0|row\.?names|\.\.\.1")


def read_table(
    path: Any,
    columns: Iterable[str] | None = None,
    categories: Categories = (),
    *,
    sheet: str | None = None,
    missing: str = "refuse",
    encoding: str | None = None,
    decimal: str | None = None,
) -> "pd.DataFrame":
    """Read a table as people save them, in any format, encoding and notation.

    A column holds numbers if most of its cells look like them, truth values if all are TRUE or
    FALSE, and otherwise labels. Titles, row names, repeated headers and totals are passed over.

    Args:
        path: The name of a CSV file or one like it (compressed or not), a workbook or a Parquet
            file. A pandas, polars or Arrow table, a dict of columns or a list of named rows will
            also do.
        columns: The names of the columns to read, in any letter case or spacing. By default all
            are read.
        categories: The names of columns that hold labels, though they may look like numbers. As a
            dict it also lists, for each column, labels that are meant as they stand, as in
            `{"region": ["NA"]}`.
        sheet: The name of a workbook's sheet. By default it is the first that has the columns.
        missing: What a missing value does: "refuse" the table, "drop" its row, or "keep" it as NaN.
            Dropped rows are counted in a logged warning, and in the result's `attrs["dropped"]`.
        encoding: A text file's encoding, such as "cp1251". By default it is worked out from the
            file. A byte-order mark overrules it.
        decimal: The decimal mark, "." or ",". By default it is worked out from the numbers.

    Returns:
        A DataFrame. For a file its index holds each row's number, as a spreadsheet counts, or its
        name if the rows have words for names.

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
    reading = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    return read_rows(path, columns, categories, missing, **reading)[0]


def read_rows(
    data: Any, columns: Iterable[str] | None, categories: Categories, missing: str, **reading: Any
) -> tuple["pd.DataFrame", NDArray[np.bool_]]:
    """What `read_table` gives, and which of the table's rows were whole."""
    checks.one_of("choice for missing", missing, ("refuse", "drop", "keep"))
    wanted = [] if columns is None else name_list("columns", columns)
    meant = with_labels(categories)
    table = _open(data, wanted, meant, reading)
    earlier = data.attrs.get(_LABELLED, {}) if isinstance(data, pd.DataFrame) else {}
    meant = {n: own for n, own in earlier.items() if n in table.names} | {
        name: own or earlier.get(name, []) for name, own in meant.items()
    }
    labelled = {cells.position_of(n, table.names, table.name): own for n, own in meant.items()}
    rows, typed = table.read(table.columns or range(len(table.names)))
    if wanted:
        places = dict(zip(wanted, table.columns, strict=True))
    else:
        places, rows = _named_columns(table, typed, rows)
    numeric = []
    for place in dict.fromkeys(places.values()):
        typed[place], are_numbers = kinds.sort_out(typed[place], place in labelled)
        if are_numbers:
            numeric.append(place)
    if isinstance(table, TableFile):
        notation = table.notation(numeric)
    else:
        notation = Notation(
            lambda: chain(*(typed[n] for n in numeric)), ".", reading.get("decimal")
        )

    found: dict[Any, Any] = {}
    spellings: dict[Any, dict[bool, str]] = {}
    for name, place in places.items():
        column = typed[place]
        where = cells.where_in(table.name, rows, table.names[place])
        if place in numeric:
            found[name] = kinds.as_numbers(column, where, notation, len(rows))
        elif isinstance(column, kinds.Texts):
            found[name], words = kinds.as_labels(column, where, len(rows), labelled.get(place))
            spellings |= {name: words} if words and isinstance(table, TableFile) else {}
        else:
            found[name] = column.array.copy()
    frame = pd.DataFrame(found, index=rows, copy=False)
    gaps = Gaps(table.name)
    whole = gaps.add(rows, {n: (frame[n].isna().to_numpy(), typed[p]) for n, p in places.items()})
    if missing != "keep":
        frame = _without_gaps(frame, whole, gaps, missing, table.name)
    kept = {name: labelled[place] for name, place in places.items() if place in labelled}
    frame.attrs |= {k: v for k, v in ((kinds.SPELLINGS, spellings), (_LABELLED, kept)) if v}
    return frame, whole


def refuse_or_drop(missing: str) -> str:
    """The choices of a reader that has no use for incomplete rows."""
    return checks.one_of("choice for missing", missing, ("refuse", "drop"))


def with_labels(categories: Categories, *others: str) -> dict[str, list[str]]:
    """Each column of labels, the `others` too, with those of its labels that the user listed."""
    found: dict[str, list[str]] = {name: [] for name in others}
    if not isinstance(categories, Mapping):
        return found | {name: [] for name in name_list("categories", categories)}
    return found | {str(name): name_list("categories", own) for name, own in categories.items()}


def read_with(
    reader: Callable[..., FloatArray], frame: Any, name: str, gaps: bool = False
) -> FloatArray:
    """What `reader(column, where)` makes of a column. With `gaps`, a missing value may stay NaN."""
    column = frame.iloc[:, cells.position_of(name, list(frame), "the table")]
    found = reader(column, where := cells.where_in("the table", frame.index, name))
    if not gaps and (empty := np.isnan(found)).any():
        raise ValueError(
            f"{where(int(empty.argmax()))}: the value is missing. Fill it in, or delete the row"
        )
    return found


def column_of(frame: Any, name: str, labels: tuple[str, ...] | None = None) -> FloatArray:
    """A column's numbers, or with `labels` its positions among them."""
    return read_with(
        partial(values.codes, labels=labels) if labels else values.numbers, frame, name
    )


def outcomes_of(frame: Any, name: str, success: Any, gaps: bool = False) -> FloatArray:
    return read_with(partial(values.outcomes, success=success), frame, name, gaps)


def refuse_identifier(
    name: str, labels: int, rows: int, remedy: str, most: float = math.inf
) -> None:
    """Refuse a column of very many labels, if they hardly repeat or are more than `most`."""
    if labels > most or labels > max(_MOST_RARE_LABELS, rows / 2):
        raise ValueError(
            f"the column {name!r} has {labels:,} different labels in {rows:,} rows, as an id or a "
            f"date would: {remedy}"
        )


def _open(
    data: Any, wanted: Sequence[str], meant: dict[str, list[str]], reading: dict[str, Any]
) -> TableFile | sources.Frame:
    if not sources.is_path(data):
        sources.refuse_sheet(reading.get("sheet"), "the table")
        return sources.Frame(data, wanted)
    check_size(data, _MEGABYTES)
    if not sources.is_parquet(data):
        return sources.open_file(data, wanted, meant, **reading)
    sources.refuse_sheet(reading.get("sheet"), str(data))
    with sources.open_parquet(data, str(data)) as file:
        if (size := file.metadata.num_rows * file.metadata.num_columns) > _MOST_CELLS:
            raise ValueError(f"{data} has {size:,} cells, and the limit is {_MOST_CELLS:,}")
        return sources.Frame(file.read().to_pandas(), wanted, str(data))


def _named_columns(table: Any, typed: dict[int, Any], rows: Any) -> tuple[dict[Any, int], Any]:
    """Every column but the empty ones and the row names, and what the rows are called."""
    places = {}
    for place, name in enumerate(table.names):
        if not place and len(table.names) > 1 and _ROW_NAMES.fullmatch(cells.key(name)):
            own = list(map(cells.text_of, typed[place]))
            if len(set(own)) == len(own) or (all(own) and look_numeric(own[: kinds.BLOCK])):
                rows = rows if look_numeric(own[: kinds.BLOCK]) else pd.Index(own)
                continue
        if name != "":
            places[name] = cells.position_of(name, table.names, table.name)
        elif any(map(cells.text_of, typed[place])):
            raise ValueError(
                f"{table.name}, column {place + 1}: it has values but no name. Name it, or list "
                "the columns to read"
            )
    return places, rows


def _without_gaps(
    frame: "pd.DataFrame", whole: NDArray[np.bool_], gaps: Gaps, missing: str, source: str
) -> "pd.DataFrame":
    if gaps.incomplete and (missing == "refuse" or not whole.any()):
        remedy = (
            'pass missing="drop" to leave those rows out' if whole.any() else "read fewer columns"
        )
        if gaps.word:
            remedy += f". If {gaps.word!r} is a label, pass categories={{COLUMN: [{gaps.word!r}]}}"
        gaps.refuse(remedy)
    if gaps.incomplete:
        logger.warning("Dropped %s of %s: %s.", gaps.share(), source, gaps.places())
        frame = frame[whole].infer_objects()
    if missing == "drop":
        frame.attrs["dropped"] = gaps.incomplete
    return frame
