"""The asymptotically optimal allocation policy."""

from allocgym.policies.base import OneBest
from allocgym.policies.fixed_budget.independent import DSCO


class AOAP(DSCO, OneBest):
    """The asymptotically optimal allocation policy (Peng, Chong, Chen and Fu 2018).

    An arm's separation is the squared gap between its posterior mean and the best arm's, divided by
    the variance of that gap. After a first stage, each step samples the arm that would most raise
    the smallest separation. The look-ahead holds the means still, and shrinks one arm's variance.
    The allocation tends to the one under which the probability of false selection falls fastest. It
    is `DSCO` in one context.

    It assumes independent normal outcomes and a flat prior, and uses sample variances unless the
    task declares `noise_sd`. It takes selection tasks with one context. It never stops by itself,
    so it needs a budget, and it gives no guarantee on the probability of correct selection.

    Args:
        n0: The first-stage samples of each arm, at least 2. They count against the budget.
    """

    def __init__(self, n0: int = 10) -> None:
        super().__init__(n0)
