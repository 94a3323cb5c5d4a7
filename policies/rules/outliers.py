"""The places where an arm is so bad that a smooth surface does not describe it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from allocgym.simmodels.support import FloatArray, IntArray, checks


class Outliers(NamedTuple):
    """The sampled cells of the arms that have any `outlying`. The `points` are encoded contexts."""

    arms: IntArray
    points: FloatArray
    means: FloatArray
    outlying: NDArray[np.bool_]

    @classmethod
    def among(
        cls, arms: IntArray, points: FloatArray, means: FloatArray, outlying: NDArray[np.bool_]
    ) -> "Outliers | None":
        """From all sampled cells, if any of them is outlying."""
        kept = np.isin(arms, arms[outlying])
        return cls(arms[kept], points[kept], means[kept], outlying[kept]) if kept.any() else None

    def nearest(self, points: FloatArray, arms: int, reach: float, fewest: int = 1) -> IntArray:
        """For each of the points and each arm, the outlying cell that stands for it, or -1.

        That is the nearest one, if it is less than `reach` times as far as the arm's nearest
        ordinary cell. An arm with under `fewest` cells has it only at that cell's own point.
        """
        found = np.full((len(points), arms), -1)
        for arm in np.unique(self.arms).tolist():
            own = np.flatnonzero(self.arms == arm)
            distances = cdist(points, self.points[own])
            outlying = self.outlying[own]
            limit = reach * distances[:, ~outlying].min(axis=1, initial=np.inf) * (1 - 1e-9)
            near = distances[:, outlying].min(axis=1) < (limit if len(own) >= fewest else 1e-9)
            found[near, arm] = own[outlying][distances[near][:, outlying].argmin(axis=1)]
        return found

    @classmethod
    def from_json(cls, entry: dict[str, Any], arms: int, width: int) -> "Outliers":
        owners = np.array([checks.index("arm", arm, arms) for arm in entry["arms"]], dtype=np.int64)
        outlying = np.array([checks.flag("outlying", flag) for flag in entry["outlying"]], bool)
        if set(owners[outlying.reshape(len(owners))]) != set(owners):
            raise ValueError("each arm among the outliers must have an outlying cell")
        return cls(
            owners,
            checks.numbers("points", entry["points"], None).reshape(len(owners), width),
            checks.numbers("means", entry["means"]).reshape(len(owners)),
            outlying,
        )
