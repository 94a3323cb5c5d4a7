"""A DataFrame in every form that a table can come in, each made by another library's writer."""

import csv

import numpy as np
import polars
import pyarrow


def _as_r(frame, path, separator=",", mark=".", corner='"",'):
    """As write.csv, write.csv2 and write.table do: quoted text, bare NA and TRUE, and row names."""

    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', '""') + '"'
        if isinstance(value, bool):
            return str(value).upper()
        return "NA" if value is None or value != value else str(value).replace(".", mark)

    rows = enumerate(frame.astype(object).to_numpy().tolist(), 1)
    lines = [separator.join(map(cell, [str(n), *row])) for n, row in rows]
    path.write_text("\n".join([corner + separator.join(map(cell, frame)), *lines, ""]), "utf-8")


def _columns(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


FILES = {
    "t.csv": lambda frame, path: frame.to_csv(path, index=False),
    "index.csv": lambda frame, path: frame.to_csv(path),
    "t.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "t.tsv.xz": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "german.csv": lambda frame, path: frame.to_csv(
        path, sep=";", decimal=",", index=False, encoding="utf-8-sig"
    ),
    "quoted.csv": lambda frame, path: frame.to_csv(path, index=False, quoting=csv.QUOTE_ALL),
    "r.csv": _as_r,
    "r2.csv": lambda frame, path: _as_r(frame, path, ";", ",", '"";'),
    "r.txt": lambda frame, path: _as_r(frame, path, " ", corner=""),
    "t.xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "inset.xlsx": lambda frame, path: frame.to_excel(
        path, startrow=2, startcol=1, engine="openpyxl"
    ),
    "t.ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "t.parquet": lambda frame, path: frame.to_parquet(path),
    "polars.parquet": lambda frame, path: polars.DataFrame(_columns(frame)).write_parquet(path),
}
IN_MEMORY = {
    "pandas": lambda frame: frame,
    "objects": lambda frame: frame.astype(object),
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda frame: polars.DataFrame(_columns(frame)),
    "lazy": lambda frame: polars.LazyFrame(_columns(frame)),
    "arrow": lambda frame: pyarrow.table(_columns(frame)),
    "columns": _columns,
    "dicts": lambda frame: frame.to_dict("records"),
    "named tuples": lambda frame: list(frame.itertuples(index=False)),
    "records": lambda frame: np.asarray(frame.to_records(index=False)),
}
FORMS = [*FILES, *IN_MEMORY]


def in_form(frame, form, folder):
    if form in IN_MEMORY:
        return IN_MEMORY[form](frame)
    FILES[form](frame, folder / form)
    return folder / form
