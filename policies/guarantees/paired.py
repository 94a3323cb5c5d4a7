"""A two-stage procedure on the differences between paired arms."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.guarantees.two_stage import TwoStagePlus
from allocgym.policies.numerics.basis import Terms
from allocgym.policies.numerics.pairing import Replicates
from allocgym.simmodels.support.arrays import FloatArray


class PairedTwoStage(TwoStagePlus):
    """TS+ for common random numbers: sample sizes follow the variances of the arms' differences.

    At each design point all arms get the same ⌈h² S² / δ²⌉ samples, where S² is the largest
    first-stage variance of a pair's differences there. It assumes that the differences between
    arms are linear in the covariates, and that a replication's outcomes are jointly normal, with
    any covariance. A random context then gets an arm within `delta` of its best with probability
    at least 1 − `alpha`. h is from Bonferroni's bound over the best arm's rivals.

    It is valid for independent arms too, but then needs more samples than `TwoStagePlus`. The
    arguments are as in `TwoStage`.
    """

    _noise = "jointly normal noise"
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

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._replicates = Replicates(self.belief.contexts, len(task.arms))

    def _learn(self, outcomes: Outcomes) -> None:
        super()._learn(outcomes)
        if not self._second_stage:
            self._replicates.add(outcomes)

    def _variances(self) -> FloatArray:
        largest = [
            self._replicates.difference_variances(point, self.n0 * repeats).max()
            # One degree of freedom less for each repeat, as in TS+.
            * (self.n0 - 1 / repeats)
            / (self.n0 - 1)
            for point, repeats in enumerate(self._matrix.repeats.tolist())
        ]
        return np.outer(largest, np.ones(len(self.task.arms)))
