"""Outcomes kept one by one: to line up paired arms, and to see the shape of their distribution."""

from collections import Counter
from itertools import groupby
from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes
from allocgym.envs.messages.outcomes import Round
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.moments import Values

_AT_ONCE = 1 << 18
_ROUNDS_AT_ONCE = 4096


class Replicates:
    """Each arm's outcomes at each point, in the order of their decisions.

    It keeps about the first `most` of each arm at each point, which bounds its memory.
    """

    def __init__(self, points: ContextSet, arms: int, most: float = np.inf) -> None:
        self._points, self._arms, self._most = points, arms, most
        self._counts: Counter[tuple[int, int]] = Counter()
        self._round_count = 0
        self._sorted: dict[tuple[int, int], tuple[IntArray, FloatArray]] = {}  # Ids, and values.
        self._runs: dict[tuple[int, int], list[tuple[Any, Values]]] = {}  # Still to be sorted in.
        self._rounds: list[Round] = []

    def add(self, outcomes: Outcomes) -> None:
        if type(outcomes) is Round and outcomes.unpacked is None:
            self._round_count += 1
            if self._round_count <= self._most:
                self._rounds.append(outcomes)
                if len(self._rounds) == _ROUNDS_AT_ONCE:
                    self._unpack_rounds()
            return
        for first, arm, context, values in outcomes.runs:
            cell = self._points.index(context), arm
            if (room := self._most - self._counts[cell]) > 0:
                kept = values if len(values) <= room else np.array(values[: int(room)])
                self._runs.setdefault(cell, []).append((first, kept))
                self._counts[cell] += len(kept)

    def of(self, point: int, arm: int) -> FloatArray:
        if self._rounds:
            self._unpack_rounds()
        ids, values = self._sorted.get((point, arm), (np.empty(0, np.int64), np.empty(0)))
        if runs := self._runs.pop((point, arm), None):
            new = [np.full(len(run), first) for first, run in runs]
            ids = np.concatenate([ids, *new])
            values = np.concatenate([values, *(run for _, run in runs)])
            if (ids[1:] < ids[:-1]).any():
                order = ids.argsort(kind="stable")
                ids, values = ids[order], values[order]
            self._sorted[point, arm] = ids, values
        return values

    def table(self, point: int, arms: list[int] | None = None) -> FloatArray:
        """A row for each replication and a column for each arm, with NaN for none."""
        columns = [self.of(point, arm) for arm in arms or range(self._arms)]
        rows = np.full((max(map(len, columns)), len(columns)), np.nan)
        for column, values in zip(rows.T, columns, strict=True):
            column[: len(values)] = values
        return rows

    def differences(self, point: int, first: int, second: int) -> FloatArray:
        """The first arm's outcomes less the second's, over the replications that both have."""
        one, other = self.of(point, first), self.of(point, second)
        return one[: len(other)] - other[: len(one)]

    def difference_variances(self, point: int, n: int) -> FloatArray:
        """For each pair of arms, the sample variance of their first `n` differences."""
        values = np.array([self.of(point, arm)[:n] for arm in range(self._arms)])
        parts = np.array_split(values, min(len(values), 1 + len(values) * values.size // _AT_ONCE))
        return np.concatenate([(part[:, None] - values).var(axis=2, ddof=1) for part in parts])

    def _unpack_rounds(self) -> None:
        """Rounds of one batch make a table, whose columns are runs."""
        for _, same in groupby(self._rounds, key=lambda outcomes: id(outcomes.batch)):
            rounds = list(same)
            ids = np.array([outcomes.first for outcomes in rounds])
            table = np.array([outcomes.measured for outcomes in rounds])
            for (arm, context, _), values in zip(rounds[0].batch.rows, table.T, strict=True):
                self._runs.setdefault((self._points.index(context), arm), []).append((ids, values))
        self._rounds = []
