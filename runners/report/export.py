"""Tables as CSV and LaTeX, in which a name stays text whatever it holds."""

from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from allocgym.runners.report.text import inert, printable
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.files import replacing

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
    """Write a table of results to a `.csv` file, or to a `.tex` file as a booktabs `tabular`.

    In CSV, text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            f"table must be a DataFrame such as results.summary(), got {checks.show(table)}"
        )
    suffix = checks.one_of("file ending", Path(path).suffix.lower(), (".csv", ".tex"))
    with replacing(path) as file:
        file.write(table_text(table, suffix))


def table_text(table: pd.DataFrame, suffix: str) -> str:
    if any(table.index.names):
        table = table.reset_index()
    if suffix == ".tex":
        return _tabular(table)
    texts = {name: table[name].map(inert) for name in table if not is_numeric_dtype(table[name])}
    safe = pd.DataFrame(dict(table.items()) | texts).rename(columns=inert)
    return safe.to_csv(index=False, lineterminator="\r\n")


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
