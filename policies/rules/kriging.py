"""The rule of Gaussian-process beliefs."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.numerics.gaussian_process.kernels import KERNELS, Surface
from allocgym.policies.rules.base import MeanRule, Scope
from allocgym.policies.rules.outliers import Outliers
from allocgym.simmodels.support import FloatArray, allowing_underflow, checks


class KrigingRule(MeanRule):
    """The best arm by a kriging surface for each arm, in the user's sign and units.

    Near one of the `outliers`, that cell's mean takes the surface's place. Since the edge of a bad
    region is not known, and is costly to cross, an outlier claims two thirds of the way to the
    arm's nearest ordinary cell.
    """

    kind = "kriging"

    def __init__(
        self,
        task: Task | Scope,
        surfaces: Iterable[Surface],
        trend: Basis,
        outliers: Outliers | None = None,
    ) -> None:
        super().__init__(task)
        self.trend = trend
        self.outliers = outliers
        self.surfaces = list(surfaces)
        if len(self.surfaces) != len(self.arms):
            raise ValueError(
                f"{len(self.arms)} arms need as many surfaces, got {len(self.surfaces)}"
            )

    @allowing_underflow
    def _means(self, contexts: FloatArray) -> FloatArray:
        encoded = self.schema.encode(contexts)
        terms = self.trend(contexts)
        means = np.column_stack([surface(encoded, terms) for surface in self.surfaces])
        if self.outliers is None:
            return means
        cells = self.outliers.nearest(encoded, len(self.arms), reach=2)
        return np.where(cells < 0, means, self.outliers.means[cells])

    def _parameters(self) -> dict[str, Any]:
        def write(part: Surface | Outliers) -> dict[str, Any]:
            return {name: np.asarray(value).tolist() for name, value in part._asdict().items()}

        own = {"terms": self.trend.to_json(), "surfaces": list(map(write, self.surfaces))}
        outliers = {} if self.outliers is None else {"outliers": write(self.outliers)}
        return super()._parameters() | own | outliers

    @classmethod
    def _from_parameters(cls, scope: Scope, parameters: dict[str, Any]) -> Self:
        trend = Basis.from_json(scope.schema, parameters["terms"])

        def read(entry: dict[str, Any]) -> Surface:
            weights = checks.numbers("weights", entry["weights"])
            width = scope.schema.width
            return Surface(
                checks.one_of("kernel", entry["kernel"], KERNELS),
                checks.numbers("lengths", entry["lengths"], above=0).reshape(width),
                checks.numbers("points", entry["points"], None).reshape(len(weights), width),
                weights,
                checks.numbers("trend", entry["trend"]).reshape(len(trend.terms)),
            )

        if outliers := parameters.get("outliers"):
            outliers = Outliers.from_json(outliers, len(scope.arms), scope.schema.width)
        return cls(scope, map(read, parameters["surfaces"]), trend, outliers or None)
