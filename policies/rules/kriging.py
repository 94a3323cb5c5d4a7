"""The rule of Gaussian-process beliefs."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.numerics.gaussian_process.kernels import KERNELS, Surface
from allocgym.policies.rules.base import MeanRule, Scope
from allocgym.simmodels.support import FloatArray, checks


class KrigingRule(MeanRule):
    """The best arm by a kriging surface for each arm, in the user's sign and units."""

    kind = "kriging"

    def __init__(self, task: Task | Scope, surfaces: Iterable[Surface], trend: Basis) -> None:
        super().__init__(task)
        self.trend = trend
        self.surfaces = list(surfaces)
        if len(self.surfaces) != len(self.arms):
            raise ValueError(
                f"{len(self.arms)} arms need as many surfaces, got {len(self.surfaces)}"
            )

    def _means(self, contexts: FloatArray) -> FloatArray:
        encoded, terms = self.schema.encode(contexts), self.trend(contexts)
        return np.column_stack([surface(encoded, terms) for surface in self.surfaces])

    def _parameters(self) -> dict[str, Any]:
        return {
            "terms": self.trend.to_json(),
            "surfaces": [
                {name: np.asarray(value).tolist() for name, value in surface._asdict().items()}
                for surface in self.surfaces
            ],
        }

    @classmethod
    def _from_parameters(cls, scope: Scope, parameters: dict[str, Any]) -> Self:
        trend = Basis.from_json(scope.schema, parameters["terms"])

        def read(entry: dict[str, Any]) -> Surface:
            weights, width = checks.numbers("weights", entry["weights"]), scope.schema.width
            return Surface(
                checks.one_of("kernel", entry["kernel"], KERNELS),
                checks.numbers("lengths", entry["lengths"], above=0).reshape(width),
                checks.numbers("points", entry["points"], None).reshape(len(weights), width),
                weights,
                checks.numbers("trend", entry["trend"]).reshape(len(trend.terms)),
            )

        return cls(scope, map(read, parameters["surfaces"]), trend)
