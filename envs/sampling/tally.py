"""The observation: a fixed-size summary of the outcomes seen."""

import math

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from allocgym.simmodels.statistics.moments import Moments, Summary, Values
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule, checks

Observation = NDArray[np.float32]
LIMIT = 1e18
"""Observations are clipped here at the latest, where their squares still fit in float32."""

Layout = tuple[int, int, float, float, float]
"""Where the counts begin, the number of cells, the outcomes' centre and spread, and the limit."""

_compiled = LazyModule("allocgym.envs.sampling.tally_compiled")


def show(vector: Observation, cell: int, summary: Summary, layout: Layout) -> None:
    """Write a cell's three entries."""
    count, mean, squares = summary
    before, cells, centre, scale, limit = layout
    place = before + cell
    level = (mean - centre) / scale
    vector[place] = math.log1p(count)
    vector[place + cells] = level if -limit < level < limit else math.copysign(limit, level)
    if count > 1:
        spread = math.sqrt(squares / (count - 1)) / scale
        vector[place + 2 * cells] = spread if spread < limit else limit


class ObservationBox(Box):
    """It also equals a box up to `LIMIT`, so that models that were saved with one still load."""

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) or Box(-LIMIT, LIMIT, self.shape, np.float32).__eq__(other)


class Tally:
    """The moments of each cell, mirrored in a float32 vector that is updated in place.

    The vector holds `before` entries for the environment's own use; then for all cells
    log(1 + count); their means; their standard deviations; `after` more of the environment's; and
    last the share of the budget that is left. Means and standard deviations are standardised by
    `outcome_scale`, and zero until there are data.
    """

    def __init__(
        self,
        cells: int,
        outcome_scale: tuple[float, float],
        minimize: bool = False,
        before: int = 0,
        after: int = 0,
    ) -> None:
        given = checks.numbers("outcome_scale", outcome_scale).tolist()
        if len(given) != 2 or given[1] <= 0:
            raise ValueError(f"outcome_scale must be a centre and a spread above 0, got {given}")
        self._cells = cells
        self._layout = before, cells, -given[0] if minimize else given[0], given[1], LIMIT
        self.after = before + 3 * cells
        """Where the environment's later entries begin."""
        self.vector: Observation = np.zeros(self.after + after + 1, dtype=np.float32)
        self.moments = Moments(cells)
        self.quantiles: Moments | None = None
        """Gets every outcome too, where the reward needs more than their moments."""

    @property
    def limit(self) -> float:
        return self._layout[-1]

    @limit.setter
    def limit(self, limit: float) -> None:
        self._layout = *self._layout[:-1], limit

    def space(self) -> Box:
        """Wrappers that rescale by the bounds would take `LIMIT` for a real one."""
        bound = np.inf if self.limit == LIMIT else self.limit
        return ObservationBox(-bound, bound, self.vector.shape, dtype=np.float32)

    def clear(self) -> None:
        self.vector.fill(0)
        self.moments = Moments(self._cells)

    def add(self, cell: int, values: Values) -> None:
        show(self.vector, cell, self.moments.add(cell, values), self._layout)
        if self.quantiles is not None:
            self.quantiles.add(cell, values)

    def add_each(self, cells: IntArray, values: FloatArray) -> None:
        """Add one value to each of these cells."""
        moments = self.moments
        _compiled.add_each(
            moments.counts, moments.means, moments.squares, cells, values, self.vector, self._layout
        )
        if self.quantiles is not None:
            self.quantiles.add_each(cells, values)

    def scaled(self, value: float) -> float:
        _, _, centre, scale, limit = self._layout
        return min(max((value - centre) / scale, -limit), limit)

    def observation(self, spent: int, budget: int | None) -> Observation:
        self.vector[-1] = 1 - spent / budget if budget else 1.0
        return self.vector.copy()
