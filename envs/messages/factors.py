"""What the arms are made of, where they come from a grid or a table."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from allocgym.simmodels.support import FloatArray, IntArray, checks


class Layout(NamedTuple):
    """A row of `points` for each arm. `owners` numbers the factor behind each column."""

    points: FloatArray
    owners: IntArray


class Factors(dict[str, tuple[Any, ...]]):
    """Each factor's value for every arm, by the factor's name."""

    @classmethod
    def of(cls, given: Any, arms: int) -> "Factors":
        if not hasattr(given, "items"):
            raise ValueError(f"factors must be a dict or a DataFrame, got {checks.show(given)}")
        factors = cls()
        for name, column in given.items():
            listed = isinstance(column, Iterable) and not isinstance(column, str | Mapping)
            factors[str(name)] = values = tuple(column) if listed else (column,)
            if len(values) != arms:
                raise ValueError(
                    f"the factor {name!r} needs a value for each of {arms} arms, got {len(values)}"
                )
        return factors

    def among(self, arms: Iterable[int]) -> "Factors":
        kept = list(arms)
        return Factors({name: tuple(values[arm] for arm in kept) for name, values in self.items()})

    def is_numeric(self, name: str) -> bool:
        return all(isinstance(v, Real) and not isinstance(v, bool) and v == v for v in self[name])

    def levels(self, name: str) -> tuple[list[Any], IntArray]:
        """A factor's distinct values, in rising order if numeric, and each arm's place in them."""
        keys = list(self[name] if self.is_numeric(name) else map(repr, self[name]))
        distinct = sorted(set(keys)) if self.is_numeric(name) else list(dict.fromkeys(keys))
        places, values = (
            {key: place for place, key in enumerate(distinct)},
            dict(zip(keys, self[name], strict=True)),
        )
        return [values[key] for key in distinct], np.array([places[key] for key in keys])

    @cached_property
    def informative(self) -> list[str]:
        """The factors that can show arms to be alike: neither a constant, nor a name for each."""
        sizes = {name: len(self.levels(name)[0]) for name in self}
        return [
            name
            for name, size in sizes.items()
            if size > 1 and (self.is_numeric(name) or size < len(self[name]))
        ]

    @cached_property
    def layout(self) -> Layout | None:
        """Where the arms stand, with each informative factor's ends a distance of one apart.

        A number counts by its rank, since people space levels by how much they expect them to
        matter: 1, 10, 100. Any two labels are equally far apart.
        """
        blocks = []
        for name in self.informative:
            levels, places = self.levels(name)
            if self.is_numeric(name):
                blocks.append(places[:, None] / (len(levels) - 1))
            else:
                blocks.append(np.eye(len(levels))[places] / np.sqrt(2))
        if not blocks:
            return None
        owners = np.arange(len(blocks)).repeat([block.shape[1] for block in blocks])
        return Layout(np.hstack(blocks), owners)
