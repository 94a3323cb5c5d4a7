"""The best static allocation, for an entrant that is told the truth."""

import numpy as np
from numpy.typing import ArrayLike

from allocgym.policies.base.static_oracle import StaticOracle
from allocgym.policies.fixed_budget.rates import allocation_rate, optimal_allocation
from allocgym.simmodels.support.arrays import FloatArray


class OptimalAllocation(StaticOracle):
    """An oracle: it allocates by the true means and variances, but selects by its samples.

    The shares give the best rate at which the chance of a false selection can fall (Cakmak et al.
    2024, lemma 6.8), after one sample of each arm in each context of the menu. It shows the limit
    that `GPCOCBA` and `COCBA` tend to. An adaptive agent can beat it at a finite budget. `model` is
    how it selects, as in `EqualAllocation`.
    """

    def efficiency(self, counts: ArrayLike) -> float:
        """The rate of another allocation, of shape (contexts, arms), as a share of the best."""
        return allocation_rate(counts, *self._truth) / self.allocation.rate

    def diagnostics(self) -> dict[str, float]:
        return {"rate": self.allocation.rate} if np.isfinite(self.allocation.rate) else {}

    def _shares(self, means: FloatArray, variances: FloatArray) -> FloatArray:
        self._truth, self.allocation = (means, variances), optimal_allocation(means, variances)
        return self.allocation.shares
