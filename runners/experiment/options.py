"""The options of a decision: the user's own objects, with a label for each."""

import math
import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from allocgym.envs.messages.factors import Factor, Factors
from allocgym.simmodels.support import IntArray, checks
from allocgym.simmodels.tables import sources, values
from allocgym.simmodels.tables.frames import read_table

_LONGEST_LABEL = 80


class Grid(Sequence[dict[str, Any]]):
    """Every combination of the factors' `levels`, each as a dict. The last changes fastest."""

    def __init__(self, levels: dict[str, list[Any]]) -> None:
        self.levels = levels
        sizes = [len(own) for own in levels.values()]
        self._size = math.prod(sizes)
        self._strides = [math.prod(sizes[place:]) for place in range(1, len(sizes) + 1)]

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, position: Any) -> Any:
        place = range(self._size)[position]
        if isinstance(place, range):
            return [self[each] for each in place]
        factors = zip(self.levels.items(), self._strides, strict=True)
        return {name: own[place // stride % len(own)] for (name, own), stride in factors}

    def __repr__(self) -> str:
        return f"grid({', '.join(f'{n}={checks.show(v)}' for n, v in self.levels.items())})"

    def factors(self) -> dict[str, Factor]:
        places = np.arange(checks.few_enough("the grid", self._size, "options"))
        factors = zip(self.levels.items(), self._strides, strict=True)
        return {name: Factor(own, places // stride % len(own)) for (name, own), stride in factors}


class Rows(Sequence[dict[Any, Any]]):
    """A table's `columns`, whose rows become dicts only when they are asked for."""

    def __init__(self, columns: dict[Any, list[Any]]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, place: Any) -> Any:
        return {name: column[place] for name, column in self.columns.items()}


class Some(Sequence[Any]):
    """The `objects` at some `places`, for when they are too many to list."""

    def __init__(self, objects: Sequence[Any], places: IntArray) -> None:
        self._objects = objects
        self._places = places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [self._objects[place] for place in self._places[position].tolist()]
        return self._objects[self._places.item(position)]

    def __repr__(self) -> str:
        return f"[{', '.join(map(repr, self[:3]))}, and {len(self) - 3:,} more]"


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
    def of(cls, given: Any, sheet: str | None = None) -> "Options":
        if isinstance(given, Options):
            return given
        if sources.is_path(given):
            given = read_table(given, sheet=sheet)
            whole = [name for name in given.select_dtypes("float") if _is_whole(given[name])]
            given = given.astype(dict.fromkeys(whole, int))
        if isinstance(given, Grid):
            return cls._of_rows(given, given.factors(), None)
        if (columns := _columns_of(given)) is not None:
            index = getattr(given, "index", None)
            named = index is not None and all(isinstance(label, str) for label in index)
            return cls._of_rows(Rows(columns), columns, index if named else None)
        if isinstance(given, Mapping):
            return cls(_listed("options", given.values()), _distinct(map(label_of, given)))
        if not _is_many(given):
            fix = f": write range({given})" if isinstance(given, int) else ""
            raise ValueError(
                "options must be a list, a dict by label, a table or a grid(...), got "
                f"{checks.show(given)}{fix}"
            )
        objects = _listed("options", given)
        return cls(objects, _distinct(map(label_of, objects)))

    @property
    def identity(self) -> list[Any]:
        """What a store knows them by."""
        if isinstance(self.objects, Grid):
            return [list(self.objects.levels.items())]
        return [self.labels, getattr(self.objects, "columns", self.objects)]

    @property
    def names(self) -> Any:
        """By which they can be found among more options: their labels, or their levels' labels."""
        if isinstance(self.objects, Grid):
            levels = self.objects.levels
            return {name: list(_distinct(map(label_of, own))) for name, own in levels.items()}
        return list(self.labels)

    def earlier(self, names: Any) -> "Earlier | None":
        """The options that had these `names`, if they are all here, and are not just these."""
        own = self.names
        if type(names) is not type(own) or names == own:
            return None
        try:
            if isinstance(self.objects, Grid):
                return _earlier_grid(self.objects, names, own)
            places = _places(names, own)
        except KeyError:
            return None
        objects: Any = self.objects
        if isinstance(objects, Rows):
            objects = {name: [c[place] for place in places] for name, c in objects.columns.items()}
        else:
            objects = [objects[place] for place in places]
        return Earlier([names, objects], np.array(places))

    @classmethod
    def _of_rows(cls, rows: Grid | Rows, columns: Any, labels: Iterable[str] | None) -> "Options":
        if not len(rows):
            raise ValueError("options must not be empty: give at least one")
        factors = Factors.of(columns, len(rows))
        if labels is None:
            varied = [name for name in factors if len(factors[name].levels) > 1] or list(factors)
            names = [name for name in varied if name not in factors.informative]
            if names and len(varied) > 1 and isinstance(factors[names[0]][0], str):
                labels = map(label_of, factors[names[0]])
            else:
                parts = (_labels_of(name, factors[name]) for name in varied)
                labels = map(", ".join, zip(*parts, strict=True))
        return cls(rows, _distinct(labels), factors)


class Earlier(NamedTuple):
    """Options that a store was begun with: their `identity`, and their `places` among today's."""

    identity: list[Any]
    places: IntArray


def _earlier_grid(grid: Grid, names: dict[str, Any], own: dict[str, Any]) -> Earlier:
    kept = {name: _places(names[name], own[name]) for name in names | own}
    levels = [(name, [grid.levels[name][place] for place in kept[name]]) for name in names]
    axes = dict(zip(names, np.ix_(*kept.values()), strict=True))
    shape = [len(labels) for labels in own.values()]
    return Earlier([levels], np.ravel_multi_index([axes[name] for name in own], shape).ravel())


def _places(some: list[str], labels: list[str]) -> list[int]:
    places = {label: place for place, label in enumerate(labels)}
    return [places[label] for label in some]


def _labels_of(name: str, factor: Factor) -> Iterable[str]:
    texts = [label_of({name: level}) for level in factor.levels]
    return map(texts.__getitem__, factor.places.tolist())


def _columns_of(table: Any) -> dict[Any, list[Any]] | None:
    """The columns of a table in memory. Its values are the user's own, so they stay as they are."""
    if not sources.is_frame(table):
        return None
    if hasattr(table, "__len__"):
        checks.few_enough("the table", len(table), "options")
    columns = sources.columns_of(table)
    checks.labels("the table's column names", list(columns))
    return {name: values.listed(columns[name]) for name in columns}


def _is_many(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _is_whole(column: Any) -> bool:
    return bool(((column % 1 == 0) & (column.abs() < 2**53)).all())


def _listed(what: str, given: Any) -> list[Any]:
    checks.few_enough(what, operator.length_hint(given), "items")
    if isinstance(given, set | frozenset):  # Its order differs from one run of Python to the next.
        given = sorted(
            given, key=lambda item: (0, item) if isinstance(item, int | float) else (1, repr(item))
        )
    if isinstance(given, np.ndarray) and given.ndim == 1:
        given = given.tolist()
    items = list(islice(given, checks.MOST_ARMS + 1))  # An iterator may have no end.
    if len(items) > checks.MOST_ARMS:
        raise ValueError(f"{what} has more than {checks.MOST_ARMS:,} items, the limit: give fewer")
    if not items:
        raise ValueError(f"{what} must not be empty: give at least one")
    return items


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
    if len(set(given)) == len(given):
        return tuple(given)
    times = Counter(given)
    return tuple(f"{label} #{n}" if times[label] > 1 else label for n, label in enumerate(given, 1))
