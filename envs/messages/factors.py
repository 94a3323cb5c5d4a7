"""What the arms are made of, where they come from a grid or a table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray, checks


class Layout(NamedTuple):
    """A row of `points` for each arm. `owners` numbers the factor behind each column."""

    points: FloatArray
    owners: IntArray


class Factor(Sequence[Any]):
    """Each arm's value, kept as its place among the distinct `levels`. Numbers are in order."""

    def __init__(self, levels: list[Any], places: IntArray) -> None:
        self.numeric = all(map(_is_number, levels))
        if self.numeric:
            order = sorted(range(len(levels)), key=levels.__getitem__)
            levels = [levels[place] for place in order]
            places = np.argsort(order)[places]
        self.levels = levels
        self.places = places.astype(np.min_scalar_type(-len(levels)))

    @classmethod
    def of(cls, values: Iterable[Any]) -> "Factor":
        if isinstance(values, Factor):
            return values
        if isinstance(dtype := getattr(values, "dtype", None), np.dtype) and dtype.kind in "biuf":
            levels, places = np.unique(np.asarray(values), return_inverse=True)
            return cls(levels.tolist(), places)
        found: dict[Any, tuple[int, Any]] = {}
        keyed = ((value if _is_number(value) else repr(value), value) for value in values)
        firsts = [found.setdefault(key, (len(found), value))[0] for key, value in keyed]
        return cls([value for _, value in found.values()], np.array(firsts, dtype=np.int64))

    def among(self, arms: IntArray | list[int]) -> "Factor":
        used, places = np.unique(self.places[arms], return_inverse=True)
        return Factor([self.levels[place] for place in used.tolist()], places)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, arm: Any) -> Any:
        return self.levels[self.places[arm]]

    def __iter__(self) -> Iterator[Any]:
        return map(self.levels.__getitem__, self.places.tolist())


class Factors(dict[str, Factor]):
    """Each factor's value for every arm, by the factor's name."""

    @classmethod
    def of(cls, given: Any, arms: int) -> "Factors":
        if not hasattr(given, "items"):
            raise ValueError(f"factors must be a dict or a DataFrame, got {checks.show(given)}")
        factors = cls()
        for name, column in given.items():
            listed = isinstance(column, Iterable) and not isinstance(column, str | Mapping)
            factors[str(name)] = values = Factor.of(column if listed else (column,))
            if len(values) != arms:
                raise ValueError(
                    f"the factor {name!r} needs a value for each of {arms} arms, got {len(values)}"
                )
        return factors

    def among(self, arms: IntArray | list[int]) -> "Factors":
        return Factors({name: factor.among(arms) for name, factor in self.items()})

    @cached_property
    def informative(self) -> list[str]:
        """The factors that can show arms to be alike: neither a constant, nor a name for each."""
        return [
            name
            for name, factor in self.items()
            if len(factor.levels) > 1 and (factor.numeric or len(factor.levels) < len(factor))
        ]

    @cached_property
    def layout(self) -> Layout | None:
        return self.layout_of(slice(None)) if self.informative else None

    def layout_of(self, arms: IntArray | slice) -> Layout:
        """Where some arms stand, with each informative factor's ends a distance of one apart.

        A number counts by its rank, since people space levels by how much they expect them to
        matter: 1, 10, 100. Any two labels are equally far apart.
        """
        blocks = []
        for factor in map(self.__getitem__, self.informative):
            places = factor.places[arms, None]
            count = len(factor.levels)
            labelled = not factor.numeric
            blocks.append(
                (places == np.arange(count)) / 2**0.5 if labelled else places / (count - 1)
            )
        owners = np.arange(len(blocks)).repeat([block.shape[1] for block in blocks])
        return Layout(np.hstack(blocks), owners)


def _is_number(value: Any) -> bool:
    plain = type(value) in (int, float) or (isinstance(value, Real) and not isinstance(value, bool))
    return plain and value == value
