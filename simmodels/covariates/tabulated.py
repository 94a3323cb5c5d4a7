"""A table's columns as covariates, and its distinct rows as contexts."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from allocgym.simmodels.covariates.columns import Categorical, Column, Discrete, Observed
from allocgym.simmodels.support import FloatArray, checks, logger, pd
from allocgym.simmodels.tables import cells
from allocgym.simmodels.tables.frames import refuse_identifier

_MOST_CATEGORIES = 5000  # A model has a column for each, and a matrix of all pairs.
_ROWS_AT_ONCE = 32_768
_SUSPECT_FROM = 30  # Rows. In a shorter table each may well be a kind of its own.
_ID = re.compile(r"(.*[ .])?id")


class Tabulated(NamedTuple):
    """The distinct `rows` are in the order in which they come, each with its weight."""

    columns: dict[str, Column]
    rows: FloatArray
    weights: FloatArray


def tabulate(frame: Any, weights: ArrayLike | None) -> Tabulated:
    if frame.empty:
        raise ValueError("a table of covariates needs at least one row and one column")
    names = checks.labels("the table's column names", frame.columns)
    given = None if weights is None else checks.shares("weights", weights, len(frame))
    coded = [_coded(name, series) for name, (_, series) in zip(names, frame.items(), strict=True)]
    parts = []
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        block = np.column_stack([numbers[part] for numbers, _ in coded]) + 0.0
        parts.append(_merged(block, np.ones(len(block)) if given is None else given[part]))
    rows, shares = (np.concatenate(own) for own in zip(*parts, strict=True))
    del parts
    columns: dict[str, Column] = {}
    for name, own, (_, labels) in zip(names, rows.T, coded, strict=True):
        if labels is None:
            column: Discrete = Observed(checks.numbers(f"covariate {name!r}", own), shares)
        else:
            column = Categorical(labels, np.bincount(own.astype(np.int64), shares, len(labels)))
        if weights is None and len(column.levels) == len(frame) >= _SUSPECT_FROM:
            _suspect(name, column)
        columns[name] = column
    return Tabulated(columns, *_merged(rows[shares > 0], shares[shares > 0]))


def _merged(rows: FloatArray, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each distinct row where it first comes, with the sum of its shares. Zeros stay apart."""
    order = np.lexsort([shares > 0, *rows.T])
    begins = np.zeros(len(rows), dtype=bool)
    for column in (shares > 0, *rows.T):
        begins[1:] |= np.diff(column[order]) != 0
    starts = np.r_[0, np.flatnonzero(begins)]
    by_place = np.argsort(order[starts])
    return rows[order[starts[by_place]]], np.add.reduceat(shares[order], starts)[by_place]


def _coded(name: str, series: Any) -> tuple[Any, list[str] | None]:
    """A column's numbers, or its positions among its labels, and those."""
    if series.dtype.kind in "fiu":
        return series.to_numpy(np.float64), None
    try:
        coded = pd.Categorical(series)
    except TypeError:
        raise ValueError(
            f"the column {name!r} holds values such as {checks.show(series.iloc[0])}, which are "
            "neither numbers nor labels: list the columns to use"
        ) from None
    remedy = "list the columns to use, or make it a number"
    refuse_identifier(name, len(coded.categories), len(series), remedy, _MOST_CATEGORIES)
    return coded.codes, list(map(cells.text_of, coded.categories))


def _suspect(name: str, column: Column) -> None:
    if column.labels or _ID.fullmatch(cells.header_key(name)):
        logger.warning(
            "The covariate %r differs in every row. If it is an id, list the columns to use.", name
        )
