"""Rules on sample means and variances, which treat every arm in every context apart."""

from allocgym.policies.base.first_stage import FirstStageAgent
from allocgym.policies.base.posterior import BayesianAgent
from allocgym.policies.fixed_budget.rates import balancing_arm, log_closeness, separations
from allocgym.policies.numerics.search import nearly_best
from allocgym.simmodels.support.arrays import FloatArray


class COCBA(FirstStageAgent):
    """Finds the arm that is least separated from its context's best, and samples one of the two.

    It takes the best if N² / s² is smaller for it than for all its rivals together (Gao, Du and
    Chen 2019). The allocation tends to the one with the best rate. It needs `n0` samples of every
    arm in every context, and its rule gives other contexts the nearest one's arm.
    """

    def _choose(self) -> tuple[int, int]:
        means, counts = self.belief.means, self.belief.counts
        variances = self.belief.variances(slice(None)) / counts
        closest = nearly_best(log_closeness(separations(means, variances)), self.rng)
        context, rival = divmod(closest, len(self.task.arms))
        return balancing_arm(means[context], variances[context], counts[context], rival), context


class DSCO(FirstStageAgent, BayesianAgent):
    """Samples the pair whose count, raised by one, makes the smallest separation largest.

    This is the one-step look-ahead of Li et al. (2020), as Cakmak et al. (2024) run it. It aims at
    the worst context. Like `COCBA`, it shares nothing between contexts.
    """

    def _choose(self) -> tuple[int, int]:
        means, counts = self.belief.means, self.belief.counts
        variances = self.belief.variances(slice(None))
        separated = separations(means, variances / counts)
        context, rival = divmod(nearly_best(log_closeness(separated), self.rng), counts.shape[1])
        # No sample but one of these two arms' in this context can raise the smallest separation.
        pair = [int(means[context].argmax()), rival]
        raised = counts[[context, context]]
        raised[[0, 1], pair] += 1
        after: FloatArray = separations(means[[context, context]], variances[context] / raised)
        separated[context] = after.max()
        smallest = after.min(axis=1).clip(max=separated.min())
        return pair[nearly_best(-log_closeness(smallest), self.rng)], context
