"""A first look at whether the differences between arms are linear in the covariates."""

import math

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import table_batch
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.regression import DesignMatrix
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.numerics.pairing import Replicates

_REPLICATIONS = 20
_SIGNIFICANT = 3.0  # In standard errors.


class Pilot:
    """Twenty samples of each arm, at about three contexts for each term of a linear model."""

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        covariates = task.covariates
        points = covariates.space_filling(3 * (covariates.schema.width + 2))
        self._matrix = DesignMatrix(covariates.covering(points), Basis(covariates.schema))
        self.belief = TableBelief(task, rng, self._matrix.points)
        self._replicates = Replicates(self.belief.contexts, len(task.arms))
        self.size = _REPLICATIONS * self.belief.counts.size

    @property
    def done(self) -> bool:
        return bool((self.belief.counts >= _REPLICATIONS).all())

    def act(self) -> Batch:
        belief = self.belief
        missing = (_REPLICATIONS - belief.counts).clip(min=0)
        return table_batch(missing, self._matrix.points, belief.task.room(belief.samples))

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        self._replicates.add(outcomes)

    def misfit(self) -> float:
        """The root mean square by which planes miss a pair's differences; 0 if noise explains it.

        This is a test of lack of fit that allows for unequal variances, and for pairing.
        """
        points = range(len(self._matrix.points))
        values = np.array([self._replicates.table(point)[:_REPLICATIONS] for point in points])
        values -= values.mean(axis=2, keepdims=True)
        axes = self._matrix.whiten(self._matrix.terms)
        unexplained = np.eye(len(axes)) - axes @ axes.T
        squares = ((unexplained @ values.mean(axis=1)) ** 2).sum()
        totals = (values.var(axis=1, ddof=1) / _REPLICATIONS).sum(axis=1)
        excess, rivals = squares - unexplained.diagonal() @ totals, values.shape[2] - 1
        error = math.sqrt(2 * totals @ unexplained**2 @ totals / rivals)
        if excess <= _SIGNIFICANT * error:
            return 0.0
        return math.sqrt(2 * excess / (rivals * max(unexplained.trace(), 1)))
