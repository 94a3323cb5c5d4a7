"""A two-stage procedure on the differences between paired arms."""

from typing import Any

import numpy as np

from allocgym.policies.guarantees.two_stage import TwoStagePlus
from allocgym.policies.numerics.basis import Terms
from allocgym.simmodels.support import FloatArray


class PairedTwoStage(TwoStagePlus):
    """TS+ for common random numbers: sample sizes follow the variances of the arms' differences.

    It takes `n0` samples of each arm at each design point. It then brings all arms at a point up to
    the same ⌈h² S² / δ²⌉ samples, where S² is the largest first-stage variance of a pair's
    differences there. h is from Bonferroni's bound over the best arm's rivals. The rule is a
    `LinearRule`, fitted by least squares to the means at the design points.

    It assumes that the differences between arms' means are linear in the terms of `basis`, and that
    a replication's outcomes are jointly normal, with any covariance. A random member of the
    population then gets an arm within `delta` of their best with probability at least 1 − `alpha`.
    It is valid for independent arms too, but then needs more samples than `TwoStagePlus`.

    It takes selection tasks with two or more arms, and selects by the mean. Give the environment
    `paired=True` and, since it stops by itself, `budget=None`. If a budget ends first, or outcomes
    are binary, the rule's `guarantee` does not hold.
    Nor does it if the samples clearly contradict an assumption, by enough to threaten the choice:
    `guarantee.doubts` then names it.

    Args:
        delta: The indifference zone δ: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`, which must then be above zero.
        alpha: The probability of error allowed. With k arms it must be below 1 − 1/k.
        n0: The first stage's samples of each arm at each design point, at least 2.
        design: The contexts to sample in: a `Design`, its name ("factorial", "extreme", "minimax"
            or "latin hypercube"), or rows of contexts. The default is the task's candidate
            contexts, replaced by fewer if they are many, and added to if the design is singular.
        basis: The regression's terms: "linear", "interactions" (adds products of two covariates),
            "quadratic" (adds squares too), or a list such as `["age", "age^2", "log(dose)"]`. An
            intercept is always included. It can also be a function from contexts to columns, but
            then the rule cannot be saved.
        worst_case: Whether the guarantee is for each context, and not just for a random one.
            The covariates must then be bounded.
        max_samples: A limit on both stages together. If the second would pass it, `act` raises
            `TooManySamples`; raise `agent.max_samples` to go on from the first stage.

    Attributes:
        h: The constant in the sample sizes, which `reset` solves for.
    """

    _paired = True

    def __init__(
        self,
        delta: float | None = None,
        alpha: float = 0.05,
        n0: int = 100,
        design: Any = None,
        *,
        basis: Terms = "linear",
        worst_case: bool = False,
        max_samples: int = 100_000_000,
    ) -> None:
        super().__init__(
            delta, alpha, n0, design, basis=basis, worst_case=worst_case, max_samples=max_samples
        )

    def _variances(self) -> FloatArray:
        largest = [
            self._comparisons.replicates.difference_variances(point, self.n0 * repeats).max()
            # One degree of freedom less for each repeat, as in TS+.
            * (self.n0 - 1 / repeats)
            / (self.n0 - 1)
            for point, repeats in enumerate(self._matrix.repeats.tolist())
        ]
        return np.outer(largest, np.ones(len(self.task.arms)))
