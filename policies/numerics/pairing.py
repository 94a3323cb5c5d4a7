"""Outcomes kept one by one: to line up paired arms, and to see the shape of their distribution."""

from collections import Counter
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes
from allocgym.envs.messages.outcomes import Round
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import FloatArray, IntArray

_AT_ONCE = 1 << 18
_ROUNDS_AT_ONCE = 4096
_NONE = np.empty(0, np.int64), np.empty(0)


class Replicates:
    """Each arm's outcomes at each point, in the order of their decisions.

    It keeps about the first `most` of each arm at each point, which bounds its memory.
    """

    def __init__(self, points: ContextSet, arms: int, most: float = np.inf) -> None:
        self._points = points
        self._arms = arms
        self._most = most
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
        ids, values = self._sorted.get((point, arm), _NONE)
        if runs := self._runs.pop((point, arm), None):
            new = [at if type(at) is np.ndarray else np.full(len(run), at) for at, run in runs]
            ids = np.concatenate([ids, *new])
            values = np.concatenate([values, *(run for _, run in runs)])
            if (ids[1:] < ids[:-1]).any():
                order = ids.argsort(kind="stable")
                ids = ids[order]
                values = values[order]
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
        one = self.of(point, first)
        other = self.of(point, second)
        return one[: len(other)] - other[: len(one)]

    def difference_variances(self, point: int, n: int) -> FloatArray:
        """For each pair of arms, the sample variance of their first `n` differences."""
        values = np.array([self.of(point, arm)[:n] for arm in range(self._arms)])
        step = max(1, _AT_ONCE // values.size)
        parts = (values[start : start + step] for start in range(0, len(values), step))
        return np.concatenate([(part[:, None] - values).var(axis=2, ddof=1) for part in parts])

    def _unpack_rounds(self) -> None:
        """Make one run for each cell, out of all the rounds that are waiting."""
        rounds = self._rounds
        numbers = []
        for _, same in groupby([outcomes.batch for outcomes in rounds], key=id):
            batches = list(same)
            own = [self._points.index(x) * self._arms + arm for arm, x, _ in batches[0].rows]
            numbers += [np.array(own)] * len(batches)
        cells = np.concatenate(numbers)
        order = cells.argsort(kind="stable")
        counts = np.bincount(cells)
        ids = np.repeat([outcomes.first for outcomes in rounds], list(map(len, numbers)))[order]
        values = np.concatenate([outcomes.measured for outcomes in rounds])[order]
        for cell, (start, end) in enumerate(pairwise([0, *counts.cumsum().tolist()])):
            if start < end:
                run = ids[start:end], values[start:end]
                self._runs.setdefault(divmod(cell, self._arms), []).append(run)
        self._rounds = []
