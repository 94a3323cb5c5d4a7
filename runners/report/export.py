"""Tables as CSV and LaTeX, in which a name stays text whatever it holds."""

from functools import lru_cache
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from allocgym.runners.analysis.guarantees import SENTENCES
from allocgym.runners.text import printable
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.files import replacing
from allocgym.simmodels.tables import cells

_LATEX = str.maketrans(
    {character: rf"\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # They would belong to the row above.
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def write_table(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a table of results as CSV, or as a LaTeX `tabular` for the booktabs package.

    In CSV, text that a spreadsheet would run as a formula gets an apostrophe before it.

    Args:
        table: Any table, such as `results.summary()`. Its index is written only if it has a name.
        path: The file to write, whose ending, `.csv` or `.tex`, chooses the format. One that exists
            is replaced, whole or not at all.

    Raises:
        ValueError: If `path` has another ending, or is a store or a live experiment.

    Example:
        >>> from pathlib import Path
        >>> import pandas as pd
        >>> from allocgym.runners import write_table
        >>> write_table(pd.DataFrame({"agent": ["=1+1"], "mean": [0.5]}), "table.csv")
        >>> Path("table.csv").read_text().splitlines()
        ['agent,mean', "'=1+1,0.5"]
    """
    checks.instance("table", table, pd.DataFrame, "a DataFrame such as results.summary()")
    suffix = checks.one_of("file ending", Path(path).suffix.lower(), (".csv", ".tex"))
    with replacing(path) as file:
        file.write(table_text(table, suffix))


def table_text(table: pd.DataFrame, suffix: str) -> str:
    if any(table.index.names):
        table = table.reset_index()
    sentences = [name for name in SENTENCES if name in table and "promised" in table]
    if suffix == ".tex":  # A guarantee's sentences would run off the page.
        return _tabular(table.drop(columns=sentences))
    table = table.assign(**{name: table[name].map(_run_together) for name in sentences})
    columns = [[_cell(name), *_cells(column)] for name, column in table.items()]
    return "".join((",".join(row) or '""') + "\r\n" for row in zip(*columns, strict=True))


def _cells(column: pd.Series) -> list[str]:
    if is_numeric_dtype(column):
        return column.astype(str).where(column.notna(), "").tolist()
    known = lru_cache(maxsize=None)(_cell)
    return [known(cell) if isinstance(cell, str) else _cell(cell) for cell in column]


def _cell(cell: Any) -> str:
    """The quoting of pandas would leave a label such as NA to be read as a missing value."""
    if cells.is_null(cell):
        return ""
    return str(cell) if isinstance(cell, Real) else cells.written(str(cell), ",")


def _run_together(sentences: Any) -> Any:
    """A guarantee's assumptions, or its doubts, each with its share of the replications."""
    if isinstance(sentences, dict):
        return " ".join(f"{sentence} ({share:.3g})" for sentence, share in sentences.items())
    return " ".join(sentences) if isinstance(sentences, tuple) else sentences


def _tabular(table: pd.DataFrame) -> str:
    columns = "".join("r" if is_numeric_dtype(kind) else "l" for kind in table.dtypes)
    header, *rows = (
        " & ".join(map(_latex, row)) + r" \\"
        for row in [table.columns, *table.itertuples(index=False)]
    )
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _latex(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, bool) or not isinstance(cell, Real):
        return printable(str(cell)).translate(_LATEX)
    value = float(cell)
    if isinstance(cell, Integral) or 1e4 <= abs(value) < 1e15:
        return f"${cell if isinstance(cell, Integral) else round(value)}$"
    digits, _, power = f"{value:.4g}".replace("inf", r"\infty").partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
