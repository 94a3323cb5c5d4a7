"""Rules on sample means and variances, which treat every arm in every context apart."""

from typing import Any

from allocgym.policies.base import BeliefAgent
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.fixed_budget.rates import balancing_arm, log_closeness, separations
from allocgym.policies.numerics.search import nearly_best
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray


class _LeastSeparated(BeliefAgent):
    kinds = ("selection",)
    models = ("table",)
    needs_budget = takes_warm_start = True
    belief: TableBelief

    def __init__(self, n0: int = 2) -> None:
        self.n0 = checks.whole("n0", n0, 2)

    def act(self, observation: Any = None) -> Any:
        if batch := self._first_stage(self.n0):
            return batch
        means, counts = self.belief.means, self.belief.counts
        variances = self.belief.variances(slice(None))
        separated = separations(means, variances / counts)
        context, rival = divmod(nearly_best(log_closeness(separated), self.rng), counts.shape[1])
        return self.task.action(self._best_or(rival, context, variances, separated), context)

    def _best_or(
        self, rival: int, context: int, variances: FloatArray, separated: FloatArray
    ) -> int:
        """Which of the two arms to sample, where `rival` is least separated from the best."""
        raise NotImplementedError


class COCBA(_LeastSeparated):
    """Finds the arm that is least separated from its context's best, and samples one of the two.

    It takes the best if N² / s² is smaller for it than for all its rivals together (Gao, Du and
    Chen 2019). The allocation tends to the one with the best rate. It needs `n0` samples of every
    arm in every context, and its rule gives other contexts the nearest one's arm.
    """

    def _best_or(
        self, rival: int, context: int, variances: FloatArray, separated: FloatArray
    ) -> int:
        means, counts = self.belief.means[context], self.belief.counts[context]
        return balancing_arm(means, variances[context] / counts, counts, rival)


class DSCO(_LeastSeparated):
    """Samples the pair whose count, raised by one, makes the smallest separation largest.

    This is the one-step look-ahead of Li et al. (2020), as Cakmak et al. (2024) run it. It aims at
    the worst context. Like `COCBA`, it shares nothing between contexts.
    """

    bayesian = True

    def _best_or(
        self, rival: int, context: int, variances: FloatArray, separated: FloatArray
    ) -> int:
        means, counts = self.belief.means, self.belief.counts
        # No sample but one of these two arms' in this context can raise the smallest separation.
        pair = [int(means[context].argmax()), rival]
        raised = counts[[context, context]]
        raised[[0, 1], pair] += 1
        after: FloatArray = separations(means[[context, context]], variances[context] / raised)
        separated[context] = after.max()
        smallest = after.min(axis=1).clip(max=separated.min())
        return pair[nearly_best(-log_closeness(smallest), self.rng)]
