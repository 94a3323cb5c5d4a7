"""The options of a decision: the user's own objects, with a label for each."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from allocgym.envs.messages.factors import Factors
from allocgym.simmodels.support import checks
from allocgym.simmodels.tables.frames import read_table

_MOST_OPTIONS = 200_000
_LONGEST_LABEL = 80


class Grid(Sequence[dict[str, Any]]):
    """Every combination of the factors' `levels`, each as a dict. The last changes fastest."""

    def __init__(self, levels: dict[str, list[Any]]) -> None:
        self.levels = levels

    def __len__(self) -> int:
        return math.prod(map(len, self.levels.values()))

    def __getitem__(self, position: Any) -> Any:
        rest, option = range(len(self))[position], {}
        if isinstance(rest, range):
            return [self[each] for each in rest]
        for name, levels in reversed(self.levels.items()):
            rest, level = divmod(rest, len(levels))
            option[name] = levels[level]
        return {name: option[name] for name in self.levels}

    def __repr__(self) -> str:
        return f"grid({', '.join(f'{n}={checks.show(v)}' for n, v in self.levels.items())})"


def grid(**factors: Any) -> Grid:
    """Every combination of some factors' levels, as the options of `select`.

    Args:
        **factors: The levels of each factor: numbers, labels or any objects. A single value is
            given to every option.

    Returns:
        A sequence with a dict for each combination. The last factor changes fastest.

    Example:
        >>> import allocgym
        >>> options = allocgym.grid(nurses=range(2, 8), triage=["walk-in", "phone"])
        >>> len(options), options[1]
        (12, {'nurses': 2, 'triage': 'phone'})
    """
    if not factors:
        raise ValueError("a grid needs at least one factor, as in grid(nurses=[2, 3, 4])")
    found = {}
    for name, given in factors.items():
        levels = _listed(f"the factor {name!r}", given) if _is_many(given) else [given]
        ((level, times),) = Counter(map(repr, levels)).most_common(1)
        if times > 1:
            raise ValueError(
                f"the factor {name!r} has the level {level} {times} times: give it once"
            )
        found[name] = levels
    return Grid(found)


class Options(NamedTuple):
    """The `objects` and their distinct `labels`. A grid or a table also has `factors`."""

    objects: Sequence[Any]
    labels: tuple[str, ...]
    factors: Factors | None = None

    @classmethod
    def of(cls, given: Any) -> "Options":
        if isinstance(given, Options):
            return given
        if isinstance(given, str | os.PathLike):
            given = read_table(given)
            whole = [name for name in given.select_dtypes("float") if _is_whole(given[name])]
            given = given.astype(dict.fromkeys(whole, int))
        if isinstance(given, Grid):
            _check_size(math.prod(map(len, given.levels.values())))
            return cls._of_rows(list(given), None)
        if (rows := _rows_of(given)) is not None:
            index = getattr(given, "index", None)
            named = index is not None and all(isinstance(label, str) for label in index)
            return cls._of_rows(rows, index if named else None)
        if isinstance(given, Mapping):
            return cls(_listed("options", given.values()), _distinct(map(label_of, given)))
        if not _is_many(given):
            raise ValueError(
                "options must be a list, a dict by label, a table or a grid(...), got "
                f"{checks.show(given)}" + f": write range({given})" * isinstance(given, int)
            )
        objects = _listed("options", given)
        return cls(objects, _distinct(map(label_of, objects)))

    @classmethod
    def _of_rows(cls, rows: list[dict[Any, Any]], labels: Iterable[str] | None) -> "Options":
        rows = _listed("options", rows)
        factors = Factors.of({name: [row[name] for row in rows] for name in rows[0]}, len(rows))
        if labels is None:
            varied = [name for name in factors if len(factors.levels(name)[0]) > 1] or list(factors)
            names = [name for name in varied if name not in factors.informative]
            labels = (
                map(label_of, factors[names[0]])
                if names and len(varied) > 1 and isinstance(factors[names[0]][0], str)
                else (
                    label_of({name: factors[name][row] for name in varied})
                    for row in range(len(rows))
                )
            )
        return cls(rows, _distinct(labels), factors)


def _rows_of(table: Any) -> list[dict[Any, Any]] | None:
    """The rows of a pandas, polars or Arrow table, each value of its own column's type."""
    for method in ("to_dicts", "to_pylist"):
        if hasattr(table, method) and hasattr(table, "columns"):
            return getattr(table, method)()
    if hasattr(table, "columns") and hasattr(table, "to_dict"):
        checks.labels("the table's column names", table.columns)
        return table.to_dict("records")
    return None


def _is_many(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _is_whole(column: Any) -> bool:
    return bool(((column % 1 == 0) & (column.abs() < 2**53)).all())


def _listed(what: str, given: Any) -> list[Any]:
    if hasattr(given, "__len__"):
        _check_size(len(given))
    if isinstance(given, set | frozenset):  # Its order differs from one run of Python to the next.
        given = sorted(
            given, key=lambda item: (0, item) if isinstance(item, int | float) else (1, repr(item))
        )
    items = given.tolist() if isinstance(given, np.ndarray) and given.ndim == 1 else list(given)
    if not items:
        raise ValueError(f"{what} must not be empty: give at least one")
    return items


def _check_size(size: int) -> None:
    if size > _MOST_OPTIONS:
        raise ValueError(f"{size:,} options pass the limit of {_MOST_OPTIONS:,}: use fewer levels")


def label_of(option: Any) -> str:
    if isinstance(option, Mapping):
        return ", ".join(f"{name}={label_of(value)}" for name, value in option.items())
    if isinstance(option, float):
        return f"{option:.12g}"
    text = option if isinstance(option, str) else getattr(option, "__name__", None) or str(option)
    if " at 0x" in text:  # An address says nothing, and differs from run to run.
        return type(option).__name__
    return text if isinstance(option, str) else " ".join(text.split())[:_LONGEST_LABEL]


def _distinct(labels: Iterable[str]) -> tuple[str, ...]:
    """Labels that come more than once are told apart by their places, from 1."""
    given = list(labels)
    times = Counter(given)
    return tuple(f"{label} #{n}" if times[label] > 1 else label for n, label in enumerate(given, 1))
