"""Rules on sample means and variances, which estimate each arm in each context separately."""

from typing import Any

import numpy as np

from allocgym.policies.base import BeliefAgent
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.fixed_budget.rates import balancing_arm, log_closeness, separations
from allocgym.policies.numerics.search import nearly_best
from allocgym.simmodels.support import FloatArray, checks


class _LeastSeparated(BeliefAgent):
    kinds = ("selection",)
    models = ("table",)
    needs_budget = takes_warm_start = counts_pending = True
    belief: TableBelief

    def __init__(self, n0: int = 2) -> None:
        self.n0 = checks.whole("n0", n0, 2)

    def act(self, observation: Any = None) -> Any:
        if batch := self._first_stage(self.n0):
            return batch
        means = self.belief.means
        counts = self.belief.planned
        variances = self.belief.variances(slice(None))
        best = self.belief.turns.best(means)
        separated = separations(means, variances / counts, best)
        context, rival = divmod(nearly_best(log_closeness(separated), self.rng), counts.shape[1])
        return self._ask(
            self._either([best.item(context), rival], context, variances, separated), context
        )

    def _either(
        self, pair: list[int], context: int, variances: FloatArray, separated: FloatArray
    ) -> int:
        """Which to sample: the context's best arm, or the one that is least separated from it."""
        raise NotImplementedError


class COCBA(_LeastSeparated):
    """Contextual optimal computing budget allocation (C-OCBA; Gao, Du and Chen 2019).

    An arm's separation is its squared gap to the best arm in its context, divided by the variance
    of that estimated gap. After a first stage, each step finds the arm and context with the
    smallest separation, and samples either that arm or the context's best. It takes the best if N²
    / s², the squared sample count over the variance, is smaller for it than summed over all the
    other arms. The allocation tends to the one under which the probability of false selection falls
    fastest.

    It assumes independent normal outcomes and a single best arm in each context. It uses sample
    means, and sample variances unless the task declares `noise_sd`. It shares nothing between
    contexts, and its rule gives any other context the arm of the nearest candidate.

    It takes selection tasks, with or without covariates. It never stops by itself, so it needs a
    budget, and it gives no guarantee on the probability of correct selection.

    Args:
        n0: The first-stage samples of every arm in every candidate context, at least 2. They count
            against the budget.
    """

    def _either(
        self, pair: list[int], context: int, variances: FloatArray, separated: FloatArray
    ) -> int:
        counts = self.belief.planned[context]
        return balancing_arm(pair[0], pair[1], variances[context] / counts, counts)


class DSCO(_LeastSeparated):
    """Samples the arm and context where one more sample most raises the smallest separation.

    An arm's separation is its squared gap to the best arm in its context, divided by the variance
    of that estimated gap. This is the one-step look-ahead of Li et al. (2020), as Cakmak et al.
    (2024) run it, after a first stage. It aims at the probability of correct selection in the worst
    context.

    It assumes independent normal outcomes and a single best arm in each context. It uses sample
    means, and sample variances unless the task declares `noise_sd`. It shares nothing between
    contexts, and its rule gives any other context the arm of the nearest candidate.

    It takes selection tasks, with or without covariates. It never stops by itself, so it needs a
    budget, and it gives no guarantee on the probability of correct selection.

    Args:
        n0: The first-stage samples of every arm in every candidate context, at least 2. They count
            against the budget.
    """

    bayesian = True

    def _either(
        self, pair: list[int], context: int, variances: FloatArray, separated: FloatArray
    ) -> int:
        means = self.belief.means
        counts = self.belief.planned
        # No sample but one of these two arms' in this context can raise the smallest separation.
        raised = counts[[context, context]]
        raised[[0, 1], pair] += 1
        after = separations(
            means[[context, context]], variances[context] / raised, np.full(2, pair[0])
        )
        separated[context] = after.max()
        smallest = after.min(axis=1).clip(max=separated.min())
        return pair[nearly_best(-log_closeness(smallest), self.rng)]
