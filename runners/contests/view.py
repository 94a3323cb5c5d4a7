"""Which slices of the contexts a picture of a rule shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from allocgym.simmodels import Covariates
from allocgym.simmodels.covariates import Schema, grid
from allocgym.simmodels.support import FloatArray, checks

_RESOLUTION = 120


@dataclass(frozen=True)
class View:
    """The covariates `axes` vary over their `ticks`. Each of the `slices` fixes the others."""

    schema: Schema
    axes: list[int]
    ticks: list[FloatArray]
    slices: list[FloatArray]

    @classmethod
    def of(
        cls,
        covariates: Covariates,
        x: str | None = None,
        y: str | None = None,
        at: Sequence[Mapping[str, Any]] | Mapping[str, Any] = ({},),
    ) -> Self:
        """By default `x` and `y` are the first two covariates, and the rest at their medians."""
        names = covariates.names
        chosen = [checks.one_of("covariate", name, names) for name in (x, y) if name is not None]
        if x is not None and x == y:
            raise ValueError(f"x and y are both {x!r}: name two covariates")
        axes = [names.index(name) for name in dict.fromkeys([*chosen, *names])][:2]
        entries = [at] if isinstance(at, Mapping) else at
        if not (entries and isinstance(entries, Sequence)) or not all(
            isinstance(entry, Mapping) for entry in entries
        ):
            raise ValueError(f"at must list tables of covariates' values, got {checks.show(at)}")
        ticks = [_ticks(covariates, axis) for axis in axes]
        return cls(covariates.schema, axes, ticks, [_slice(covariates, entry) for entry in entries])

    def contexts(self, fixed: FloatArray) -> FloatArray:
        """The grid of a slice, x changing slowest."""
        varied = grid(self.ticks)
        contexts = np.tile(fixed, (len(varied), 1))
        contexts[:, self.axes] = varied
        return contexts

    def line(self) -> FloatArray:
        """The contexts of the first slice along x alone."""
        contexts = np.tile(self.slices[0], (len(self.ticks[0]), 1))
        contexts[:, self.axes[0]] = self.ticks[0]
        return contexts

    def caption(self, fixed: FloatArray) -> str:
        fields = self.schema.fields
        parts = [
            f"{field.name} {field.labels[int(value)] if field.labels else format(value, '.3g')}"
            for column, (field, value) in enumerate(zip(fields, fixed, strict=True))
            if column not in self.axes
        ]
        return ", ".join(parts) if len(parts) <= 3 else "other covariates held fixed"


def _ticks(covariates: Covariates, axis: int) -> FloatArray:
    column = covariates.columns[axis]
    if column.levels is not None and column.exact and len(column.levels) <= _RESOLUTION:
        return column.levels
    ends = covariates.quantiles(np.outer([0, 1], np.ones(len(covariates))))
    ticks = np.linspace(ends[0, axis], ends[1, axis], _RESOLUTION)
    return ticks if column.contains(ticks).all() else np.unique(ticks.round())


def _slice(covariates: Covariates, entry: Mapping[str, Any]) -> FloatArray:
    names = covariates.names
    for name in entry:
        checks.one_of("covariate", name, names)
    medians = covariates.quantiles(np.full(len(names), 0.5))[0]
    return covariates.check([[entry.get(n, m) for n, m in zip(names, medians, strict=True)]])[0]
