"""Procedures that ask for a table of samples at a time."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch
from allocgym.policies.beliefs import TableBelief
from allocgym.simmodels.support import FloatArray, IntArray


class Stage:
    """The counts that a table is to reach: `wanted`, or the same part of each that `left` buys."""

    def __init__(self, table: TableBelief, wanted: FloatArray | IntArray, left: int | None) -> None:
        self._table = table
        self.wanted = wanted
        missing: Any = (wanted - table.counts).clip(min=0)
        if (total := missing.sum()) > 2.0**52:  # Absurd sizes must not overflow.
            missing = missing * (2.0**52 / total)
        self._affordable = table.counts + table.turns.apportion(missing.astype(np.int64), left)

    @property
    def complete(self) -> bool:
        return bool((self._table.counts >= self.wanted).all())

    def batch(self, room: int | None) -> Batch:
        missing = (self._affordable - self._table.counts).clip(min=0)
        return self._table.turns.batch(missing, room)
