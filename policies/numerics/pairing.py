"""Lining up the arms' replications under common random numbers."""

import numpy as np

from allocgym.envs.messages import Outcomes
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.moments import Values

_AT_ONCE = 1 << 18


class Replicates:
    """Keeps outcomes one by one, so that the n-th of each arm at a point can be compared."""

    def __init__(self, points: ContextSet, arms: int) -> None:
        self._points = points
        self._runs: list[list[list[tuple[int, Values]]]] = [
            [[] for _ in range(arms)] for _ in points.rows
        ]

    def add(self, outcomes: Outcomes) -> None:
        for first, arm, context, values in outcomes.runs:
            self._runs[self._points.index(context)][arm].append((first, values))

    def at(self, point: int) -> list[FloatArray]:
        """Each arm's outcomes in the order of their decisions, however they were reported."""
        ordered = (sorted(runs, key=lambda run: run[0]) for runs in self._runs[point])
        return [np.concatenate([np.empty(0), *(run[1] for run in runs)]) for runs in ordered]

    def table(self, point: int) -> FloatArray:
        """A row for each replication and a column for each arm that has any, with NaN for none."""
        arms = [values for values in self.at(point) if len(values)]
        rows = np.full((max(map(len, arms)), len(arms)), np.nan)
        for column, values in zip(rows.T, arms, strict=True):
            column[: len(values)] = values
        return rows

    def difference_variances(self, point: int, n: int) -> FloatArray:
        """For each pair of arms, the sample variance of their first `n` differences."""
        values = np.array([arm[:n] for arm in self.at(point)])
        parts = np.array_split(values, min(len(values), 1 + len(values) * values.size // _AT_ONCE))
        return np.concatenate([(part[:, None] - values).var(axis=2, ddof=1) for part in parts])
