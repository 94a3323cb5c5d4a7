"""Rinott's two-stage procedure."""

from allocgym.policies.guarantees.regression import DesignMatrix
from allocgym.policies.guarantees.two_stage import TwoStage
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.rules import Rule


class Rinott(TwoStage):
    """Takes `n0` samples of each arm, and then brings each up to ⌈h² S² / δ²⌉ (Rinott 1978).

    If outcomes are normal and arms independent, the best sample mean is within `delta` of the best
    arm's with probability at least 1 − `alpha`. It is `TwoStage` in one context, with only an
    intercept. It needs two steps where `KN` needs many, but more samples.
    """

    def __init__(
        self,
        delta: float | None = None,
        alpha: float = 0.05,
        n0: int = 20,
        *,
        max_samples: int = 100_000_000,
    ) -> None:
        super().__init__(delta, alpha, n0, max_samples=max_samples)

    def _design_matrix(self) -> DesignMatrix:
        self.require_one_context()
        return DesignMatrix(self.task.contexts, Basis(self.task.covariates.schema, []))

    def _rule(self) -> Rule:
        return self.belief.rule()

    def _statement(self) -> str:
        return (
            f"If outcomes are normal, the selected arm is within {self._delta:g} of the best with "
            f"probability at least {1 - self.alpha:.10g}."
        )
