"""A finite set of contexts, and which of them is nearest to any other."""

from functools import cached_property

import numpy as np

from allocgym.simmodels.covariates.schema import Schema
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule, read_only

_distance = LazyModule("scipy.spatial.distance")
_DISTANCES_AT_ONCE = 1 << 20
_MOST_SPREAD = 1024


class ContextSet:
    """Contexts with a distance that no covariate dominates: Euclidean, after `Schema.encode`."""

    def __init__(self, schema: Schema, points: FloatArray) -> None:
        self.schema = schema
        self.points = read_only(np.array(points, dtype=np.float64, order="C"))
        self.rows = list(self.points)
        self._encoded = schema.encode(self.points)
        self._positions: dict[bytes, int] = {}
        for position, row in enumerate(self.rows):
            self._positions.setdefault(row.tobytes(), position)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, context: FloatArray) -> bool:
        return context.tobytes() in self._positions

    def __reduce__(self) -> tuple[type, tuple[Schema, FloatArray]]:
        return ContextSet, (self.schema, self.points)  # A plain copy would unlock the rows.

    def position(self, context: FloatArray) -> int:
        """The position of a context that must be one of the points."""
        position = self._positions.get(context.tobytes())
        if position is None:
            raise ValueError(
                f"an outcome in context {context.tolist()} is not at a point of the design: "
                "report the contexts that act() asked for"
            )
        return position

    def index(self, context: FloatArray) -> int:
        """The position of a context, or else of the point nearest to it."""
        position = self._positions.get(context.tobytes())
        return int(self.nearest(self.schema.parse(context))[0]) if position is None else position

    def nearest(self, contexts: FloatArray) -> IntArray:
        """For each context, the position of the nearest point."""
        return self.neighbours(contexts, 1)[:, 0]

    def neighbours(self, contexts: FloatArray, count: int) -> IntArray:
        """For each context, the positions of the `count` nearest points, nearest first."""
        found = np.zeros((len(contexts), count), dtype=np.int64)
        if len(self) == 1:
            return found
        size = max(1, _DISTANCES_AT_ONCE // len(self))
        for start in range(0, len(contexts), size):
            part = slice(start, start + size)
            encoded = self.schema.encode(contexts[part])
            distances = _distance.cdist(encoded, self._encoded, "sqeuclidean")
            if count == 1:
                found[part, 0] = distances.argmin(axis=1)
            else:
                found[part] = distances.argsort(axis=1, kind="stable")[:, :count]
        return found

    @cached_property
    def farthest_first(self) -> IntArray:
        """An order of the points in which every beginning is spread over the whole set.

        It does not depend on how they are listed. Beyond the first thousand or so, which cost time
        in proportion to the whole set, the rest are shuffled.
        """
        if len(self) == 1:
            return np.zeros(1, dtype=np.int64)
        rising = np.lexsort(self.points.T[::-1])
        order = spread_out(self._encoded[rising], min(len(self), _MOST_SPREAD))
        rest = np.random.default_rng(0).permutation(np.delete(rising, order))
        return np.concatenate([rising[order], rest])


def spread_out(points: FloatArray, count: int) -> list[int]:
    """The positions of the first point, and then of each that is farthest from all before it."""
    gaps = np.full(len(points), np.inf)
    order = [0]
    while len(order) < count:
        gaps = np.minimum(gaps, ((points - points[order[-1]]) ** 2).sum(axis=1))
        gaps[order[-1]] = -1.0
        order.append(int(gaps.round(6).argmax()))  # Rounding error must not break a tie.
    return order
