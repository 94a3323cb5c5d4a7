"""A Parquet file with the new column, as a stream of batches."""

from collections.abc import Iterator
from typing import IO, Any

from allocgym.runners.applying import text
from allocgym.runners.applying.choices import Chooser
from allocgym.simmodels.tables import cells

_ROWS_AT_ONCE = 65_536


def write(chooser: Chooser, source: Any, name: str, target: IO[bytes]) -> None:
    """The other columns keep their types. A row without an arm has a null."""
    import pyarrow
    import pyarrow.parquet

    schema = source.schema_arrow.append(pyarrow.field(chooser.column, pyarrow.string()))
    with pyarrow.parquet.ParquetWriter(target, schema) as writer:
        for batch, arms in _batches(chooser, source, name):
            added = pyarrow.array([arm or None for arm in arms], pyarrow.string())
            writer.write_batch(pyarrow.record_batch([*batch.columns, added], schema=schema))


def lines(chooser: Chooser, source: Any, name: str) -> Iterator[str]:
    """The same as CSV."""
    names = [*source.schema_arrow.names, chooser.column]
    labels = [True] * len(names)
    yield text.line(names, labels)
    for batch, arms in _batches(chooser, source, name):
        columns = [map(cells.text_of, _cells(column)) for column in batch.columns]
        yield from (text.line(row, labels) for row in zip(*columns, arms, strict=True))


def _batches(chooser: Chooser, source: Any, name: str) -> Iterator[tuple[Any, list[str]]]:
    names = source.schema_arrow.names
    first = 0
    places = [cells.position_of(each, names, name) for each in chooser.rule.schema.names]
    chooser.begin(name, names)
    for batch in source.iter_batches(_ROWS_AT_ONCE):
        rows = range(first, first := first + len(batch))
        yield batch, chooser.arms(rows, [_cells(batch.column(place)) for place in places])


def _cells(column: Any) -> list[Any]:
    """The bands of pandas are a type of its own, which Arrow would give as dicts."""
    own = getattr(column.type, "extension_name", "").startswith("pandas")
    return column.to_pandas().tolist() if own else column.to_pylist()
