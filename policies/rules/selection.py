"""Rules that select one arm for all, by the nearest contexts, or by a linear model."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from allocgym.envs.messages import Task
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.rules.base import MeanRule, Rule, Scope
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import FloatArray, IntArray, checks


class FixedRule(Rule):
    """Selects the same arm in every context.

    `select()` needs no contexts, even if the task has covariates.

    Args:
        task: The task that the rule is for. Its arms, covariates and `minimize` are kept.
        arm: The index of the arm to select.
    """

    kind = "fixed"

    def __init__(self, task: Task | Scope, arm: int) -> None:
        super().__init__(task)
        self.arm = checks.index("arm", arm, len(self.arms))

    def select(self, contexts: Any = None) -> IntArray:
        return np.array([self.arm]) if contexts is None else super().select(contexts)

    def _select(self, contexts: FloatArray) -> IntArray:
        return np.full(len(contexts), self.arm)

    def _parameters(self) -> dict[str, Any]:
        return {"arm": self.arm}

    @classmethod
    def _from_parameters(cls, scope: Scope, parameters: dict[str, Any]) -> Self:
        return cls(scope, parameters["arm"])


class NearestRule(Rule):
    """Selects the arm that is commonest among the choices at the nearest of some contexts.

    Distance counts each numeric covariate in its standard deviations, so that none swamps the
    others. A tied vote goes to the arm with the nearest context.

    Args:
        task: The task that the rule is for. Its arms, covariates and `minimize` are kept.
        contexts: The contexts at which the choice is known: rows of raw covariates, or a DataFrame
            or dict whose columns are matched by name.
        choices: The index of the arm chosen in each of `contexts`.
        neighbours: How many of the nearest contexts vote. By default the nearest alone decides.
    """

    kind = "nearest"

    def __init__(
        self, task: Task | Scope, contexts: Any, choices: ArrayLike, neighbours: int = 1
    ) -> None:
        super().__init__(task)
        self._contexts = ContextSet(self.schema, self.schema.parse(contexts))
        self.contexts = self._contexts.points
        self.choices = np.array([checks.index("arm", a, len(self.arms)) for a in np.ravel(choices)])
        self.neighbours = checks.whole("neighbours", neighbours, 1)
        if not len(self.choices) == len(self.contexts) >= self.neighbours:
            raise ValueError(
                f"a choice is needed for each of at least {neighbours} context(s), got "
                f"{len(self.choices)} choices for {len(self.contexts)} contexts"
            )

    def _select(self, contexts: FloatArray) -> IntArray:
        ballots = self.choices[self._contexts.neighbours(contexts, self.neighbours)]
        votes = np.zeros((len(contexts), len(self.arms)), dtype=np.int64)
        rows = np.arange(len(contexts))
        for ballot in ballots.T:
            votes[rows, ballot] += 1
        return ballots[rows, np.take_along_axis(votes, ballots, axis=1).argmax(axis=1)]

    def _parameters(self) -> dict[str, Any]:
        return {
            "contexts": self.contexts.tolist(),
            "choices": self.choices.tolist(),
            "neighbours": self.neighbours,
        }

    @classmethod
    def _from_parameters(cls, scope: Scope, parameters: dict[str, Any]) -> Self:
        return cls(scope, parameters["contexts"], parameters["choices"], parameters["neighbours"])


class LinearRule(MeanRule):
    """Selects the best arm by a linear model of each arm's mean.

    Args:
        task: The task that the rule is for. Its arms, covariates and `minimize` are kept.
        coefficients: A row for each arm and a column for each of `basis.names`, in the user's sign
            and units. The first column is the intercept.
        basis: The model's terms, such as another linear rule's `basis`. The default is an
            intercept, each numeric covariate, and a dummy for each label of a category but its
            first.
    """

    kind = "linear"

    def __init__(
        self, task: Task | Scope, coefficients: ArrayLike, basis: Basis | None = None
    ) -> None:
        super().__init__(task)
        self.basis = basis or Basis(self.schema)
        self.coefficients = checks.numbers("coefficients", coefficients, 2)
        shape = len(self.arms), len(self.basis.terms)
        if self.basis.function is None and self.coefficients.shape != shape:
            raise ValueError(f"coefficients must have shape {shape}, got {self.coefficients.shape}")

    def _means(self, contexts: FloatArray) -> FloatArray:
        return self.basis(contexts) @ self.coefficients.T

    def _parameters(self) -> dict[str, Any]:
        return super()._parameters() | {
            "terms": self.basis.to_json(),
            "coefficients": self.coefficients.tolist(),
        }

    @classmethod
    def _from_parameters(cls, scope: Scope, parameters: dict[str, Any]) -> Self:
        basis = Basis.from_json(scope.schema, parameters["terms"])
        return cls(scope, parameters["coefficients"], basis)
