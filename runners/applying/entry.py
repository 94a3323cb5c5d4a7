"""Opening the table, and writing it with its new column: whole, or not at all."""

import io
import shutil
import sys
import tempfile
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

from allocgym.policies import load_rule
from allocgym.policies.rules.base import FORMAT
from allocgym.runners.applying import parquet, text
from allocgym.runners.applying.choices import Chooser
from allocgym.simmodels.support.files import head, replacing, same_file
from allocgym.simmodels.support.text import COMPRESSIONS, Encoding
from allocgym.simmodels.tables import sources
from allocgym.simmodels.tables.delimited import Delimited

_TEXT = (".csv", ".tsv", ".txt", *COMPRESSIONS)
_NOT_TEXT = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")


def apply_rule(
    rule: Path, table: str, out: Path | None, column: str, missing: str, **reading: Any
) -> list[str]:
    """Write the table with its new column, and return any warnings.

    A workbook or a Parquet file is written as such, unless `out` is standard output or is named as
    a text file. A text file keeps its encoding, if the labels fit it. Standard output is UTF-8.
    """
    if out is not None and same_file(out, rule):
        raise ValueError(f"--out {out} would overwrite the rule: name another file")
    if out is not None and f'"format": "{FORMAT}"'.encode() in head(out):
        raise ValueError(f"--out {out} would overwrite a saved rule: name another file")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(table)
        name = table
        if table == "-":  # It may have to be read more than once.
            path = Path(scratch, "input")
            name = "the input"
            with path.open("wb") as copy:
                shutil.copyfileobj(sys.stdin.buffer, copy)
        chooser = Chooser(load_rule(rule), column, skip=missing == "skip")
        with replacing(written := out or Path(scratch, "output")) as file:
            _write(chooser, path, name, reading, out, file.buffer)
            warnings = chooser.finish()
        if out is None:
            with written.open("rb") as whole:
                shutil.copyfileobj(whole, sys.stdout.buffer)
    return warnings


def _write(
    chooser: Chooser, path: Path, name: str, reading: Any, out: Path | None, target: IO[bytes]
) -> None:
    ending = out.suffix.lower() if out else ".csv"
    encoding = Encoding("utf-8")
    if sources.is_parquet(path):
        sources.refuse_sheet(reading["sheet"], name)
        with sources.open_parquet(path, name) as source:
            if ending in _TEXT:
                return _write_text(parquet.lines(chooser, source, name), encoding, ending, target)
            _require(ending, ".parquet", name)
            return parquet.write(chooser, source, name, target)
    schema = chooser.rule.schema
    labels = {field.name: field.labels for field in schema.fields if field.labels}
    file = sources.open_file(path, schema.names, labels, name=name, **reading)
    if isinstance(file, Delimited):
        _require(ending, ".csv", name)
        encoding = text.encoding_for(chooser, file) if out else encoding
        return _write_text(text.extended(chooser, file), encoding, ending, target)
    if ending in _TEXT:
        return _write_text(text.converted(chooser, file), encoding, ending, target)
    from allocgym.runners.applying import workbooks

    _require(ending, workbooks.ending_of(path, name), name)
    return workbooks.write(chooser, file, path, target)


def _require(ending: str, own: str, name: str) -> None:
    if ending in _NOT_TEXT and ending != own:
        other = "" if own == ".csv" else " or .csv"
        raise ValueError(f"{name} cannot be written as {ending}: end --out in {own}{other}")


def _write_text(lines: Iterable[str], encoding: Encoding, ending: str, target: IO[bytes]) -> None:
    packer = COMPRESSIONS.get(ending)
    with packer.open(target, "wb") if packer else nullcontext(target) as packed:
        file = io.TextIOWrapper(packed, encoding.name, newline="")
        try:
            if encoding.marked:
                file.write("\ufeff")
            file.writelines(lines)
        finally:
            file.detach()
