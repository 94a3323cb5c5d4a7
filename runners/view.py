"""Which slices of the contexts a picture of a rule shows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from allocgym.simmodels import Covariates
from allocgym.simmodels.covariates import grid
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray

_RESOLUTION = 120


class View:
    """Covariates `x` and `y` vary, by default the first two.

    Each entry of `at` is a slice: it fixes the other covariates, at their medians unless it names
    them.
    """

    def __init__(
        self,
        covariates: Covariates,
        x: str | None = None,
        y: str | None = None,
        at: Sequence[Mapping[str, Any]] | Mapping[str, Any] = ({},),
    ) -> None:
        self.covariates = covariates
        names = covariates.names
        chosen = [checks.one_of("covariate", name, names) for name in (x, y) if name is not None]
        if x is not None and x == y:
            raise ValueError(f"x and y are both {x!r}: name two covariates")
        self.axes = [names.index(name) for name in dict.fromkeys([*chosen, *names])][:2]
        self.ticks = [self._ticks(axis) for axis in self.axes]
        entries = [at] if isinstance(at, Mapping) else at
        if not (entries and isinstance(entries, Sequence)) or not all(
            isinstance(entry, Mapping) for entry in entries
        ):
            raise ValueError(f"at must list tables of covariates' values, got {checks.show(at)}")
        self.slices = [self._slice(entry) for entry in entries]

    def contexts(self, fixed: FloatArray) -> FloatArray:
        """The grid of a slice, x changing slowest."""
        varied = grid(self.ticks)
        contexts = np.tile(fixed, (len(varied), 1))
        contexts[:, self.axes] = varied
        return contexts

    def caption(self, fixed: FloatArray) -> str:
        fields = self.covariates.schema.fields
        parts = [
            f"{field.name} {field.labels[int(value)] if field.labels else format(value, '.3g')}"
            for column, (field, value) in enumerate(zip(fields, fixed, strict=True))
            if column not in self.axes
        ]
        return ", ".join(parts) if len(parts) <= 3 else "other covariates held fixed"

    def _ticks(self, axis: int) -> FloatArray:
        column = self.covariates.columns[axis]
        if column.levels is not None and column.exact and len(column.levels) <= _RESOLUTION:
            return column.levels
        ends = self.covariates.quantiles(np.outer([0, 1], np.ones(len(self.covariates))))
        ticks = np.linspace(ends[0, axis], ends[1, axis], _RESOLUTION)
        return ticks if column.contains(ticks).all() else np.unique(ticks.round())

    def _slice(self, entry: Mapping[str, Any]) -> FloatArray:
        names = self.covariates.names
        for name in entry:
            checks.one_of("covariate", name, names)
        medians = self.covariates.quantiles(np.full(len(names), 0.5))[0]
        return self.covariates.check(
            [[entry.get(n, m) for n, m in zip(names, medians, strict=True)]]
        )[0]
