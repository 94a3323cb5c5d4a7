"""The observation: a fixed-size summary of the outcomes seen."""

import math

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from allocgym.simmodels.support import checks
from allocgym.simmodels.support.moments import Moments, Values

Observation = NDArray[np.float32]
LIMIT = 1e18
"""Observations are clipped here, where their squares still fit in float32."""


class Tally:
    """The moments of each cell, mirrored in a float32 vector that is updated in place.

    The vector holds `before` entries for the environment's own use; then for all cells
    log(1 + count); their means; their standard deviations; `after` more of the environment's; and
    last the share of the budget that is left. Means and deviations are standardised by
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
        self._centre, self._scale = -given[0] if minimize else given[0], given[1]
        self._cells, self._before = cells, before
        self.after = before + 3 * cells
        """Where the environment's later entries begin."""
        self.vector: Observation = np.zeros(self.after + after + 1, dtype=np.float32)
        self.moments = Moments(cells)

    def space(self) -> Box:
        return Box(-LIMIT, LIMIT, self.vector.shape, dtype=np.float32)

    def clear(self) -> None:
        self.vector.fill(0)
        self.moments = Moments(self._cells)

    def add(self, cell: int, values: Values) -> None:
        count, mean, squares = self.moments.add(cell, values)
        vector, place = self.vector, self._before + cell
        vector[place] = math.log1p(count)
        vector[place + self._cells] = self.scaled(mean)
        if count > 1:
            spread = math.sqrt(squares / (count - 1)) / self._scale
            vector[place + 2 * self._cells] = spread if spread < LIMIT else LIMIT

    def scaled(self, value: float) -> float:
        scaled = (value - self._centre) / self._scale
        return scaled if -LIMIT < scaled < LIMIT else math.copysign(LIMIT, scaled)

    def observation(self, spent: int, budget: int | None) -> Observation:
        self.vector[-1] = 1 - spent / budget if budget else 1.0
        return self.vector.copy()
