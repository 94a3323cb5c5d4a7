"""The rule of Gaussian-process beliefs."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.kernels import KERNELS, correlation
from allocgym.policies.rules.base import MeanRule, Scope
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray

_CORRELATIONS_AT_ONCE = 1 << 18


class Surface(NamedTuple):
    """A posterior mean over encoded contexts: `level` plus weighted correlations with `points`."""

    kernel: str
    lengths: FloatArray
    points: FloatArray
    weights: FloatArray
    level: float

    def __call__(self, encoded: FloatArray) -> FloatArray:
        parts = np.array_split(
            encoded, 1 + len(encoded) * len(self.points) // _CORRELATIONS_AT_ONCE
        )
        return self.level + np.concatenate(
            [correlation(self.kernel, p, self.points, self.lengths) @ self.weights for p in parts]
        )

    def __neg__(self) -> "Surface":
        return self._replace(weights=-self.weights, level=-self.level)


class KrigingRule(MeanRule):
    """The best arm by a kriging surface for each arm, in the user's sign and units."""

    kind = "kriging"

    def __init__(self, task: Task | Scope, surfaces: Iterable[Surface]) -> None:
        super().__init__(task)
        self.surfaces = list(surfaces)
        if len(self.surfaces) != len(self.arms):
            raise ValueError(
                f"{len(self.arms)} arms need as many surfaces, got {len(self.surfaces)}"
            )

    def _means(self, contexts: FloatArray) -> FloatArray:
        encoded = self.schema.encode(contexts)
        return np.column_stack([surface(encoded) for surface in self.surfaces])

    def _parameters(self) -> dict[str, Any]:
        return {
            "surfaces": [
                {name: np.asarray(value).tolist() for name, value in surface._asdict().items()}
                for surface in self.surfaces
            ]
        }

    @classmethod
    def _from_parameters(cls, scope: Scope, parameters: dict[str, Any]) -> Self:
        def read(entry: dict[str, Any]) -> Surface:
            weights, width = checks.numbers("weights", entry["weights"]), scope.schema.width
            return Surface(
                checks.one_of("kernel", entry["kernel"], KERNELS),
                checks.numbers("lengths", entry["lengths"], above=0).reshape(width),
                checks.numbers("points", entry["points"], None).reshape(len(weights), width),
                weights,
                checks.number("level", entry["level"]),
            )

        return cls(scope, map(read, parameters["surfaces"]))
