"""Rinott's two-stage procedure."""

from allocgym.policies.guarantees.regression import DesignMatrix
from allocgym.policies.guarantees.two_stage import TwoStage
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.rules import Rule


class Rinott(TwoStage):
    """Rinott's two-stage procedure, which selects a good arm with a guarantee.

    It takes `n0` samples of each arm, brings each arm up to ⌈h² S² / δ²⌉ samples, where S² is its
    first-stage variance, and selects the best sample mean. It is `TwoStage` in one context, with
    only an intercept. It needs two steps where `KN` needs many, but more samples.

    If outcomes are normal and arms independent, the selected arm is within `delta` of the best with
    probability at least 1 − `alpha` (Rinott 1978). Variances may be unknown and unequal.

    It takes selection tasks with one context and two or more arms, and selects by the mean. It
    stops by itself, so give the environment `budget=None`. If a budget ends first, or the task has
    binary outcomes or common random numbers (`paired=True`), the rule's `guarantee` does not hold.
    Nor does it if the samples clearly contradict an assumption, by enough to threaten the choice:
    `guarantee.doubts` then names it.

    Args:
        delta: The indifference zone δ: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`, which must then be above zero.
        alpha: The probability of error allowed. With k arms it must be below 1 − 1/k.
        n0: The first stage's samples of each arm, at least 2.
        max_samples: A limit on both stages together. If the second would pass it, `act` raises
            `TooManySamples`; raise `agent.max_samples` to go on from the first stage.

    Attributes:
        h: The constant in the sample sizes, which `reset` solves for.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import Rinott
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Slippage-v0", budget=None)  # Arm 0 is best by 1.
        >>> rule = run_episode(env, Rinott(delta=1, alpha=0.05), seed=0).rule
        >>> rule.select().tolist(), rule.guarantee.holds
        ([0], True)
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
            f"The selected arm is within {self._delta:g} of the best with "
            f"probability at least {1 - self.alpha:.10g}."
        )
