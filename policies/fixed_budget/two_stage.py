"""TS and TS+ scaled to a budget."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Task
from allocgym.policies.base import BeliefAgent
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.regression import design_matrix, require_regular
from allocgym.policies.numerics.basis import Terms
from allocgym.policies.numerics.designs import as_design
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import FloatArray, checks


class FixedBudgetTwoStage(BeliefAgent):
    """The two-stage procedure TS of Shen et al. (2021), scaled to a fixed budget.

    The first stage estimates one variance for each arm, from the residuals of a regression. The
    second divides the budget among the arms in proportion to those variances, and evenly over the
    design. The rule is each arm's least-squares fit. This is how Cakmak et al. (2024, section 7)
    run TS.

    It assumes that means are linear in `basis`, and that an arm's variance is the same in every
    context. It takes selection tasks that have a budget. Unlike `TwoStage`, it gives no guarantee
    on the probability of correct selection.

    Args:
        n0: The first-stage replications of each arm at each design point, at least 2. They count
            against the budget.
        design: The contexts to sample in: a `Design`, a name ("extreme", "factorial", "minimax" or
            "latin hypercube"), or your own contexts, one in each row. The default is the corners of
            the covariates' support. `None` starts from the candidate contexts. A design that cannot
            determine every coefficient is refused at `reset`.
        basis: The terms of the regression, besides the intercept: "linear", "interactions" (adds
            products of two covariates), "quadratic" (adds squares too), or a list such as
            `["age", "age^2", "log(dose)"]`. It can also be a function from contexts to columns, but
            the rule then cannot be saved.
    """

    kinds = ("selection",)
    needs_budget = True
    belief: TableBelief

    def __init__(self, n0: int = 10, design: Any = "extreme", basis: Terms = "linear") -> None:
        self.n0 = checks.whole("n0", n0, 2)
        self.design = as_design(design)
        self.basis = basis

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.budget, "needs a budget to share out")
        self._matrix = design_matrix(task, self.design, self.basis, self.rng)
        require_regular(self, self._matrix)
        self.belief = TableBelief(task, self.rng, self._matrix.points)
        first = np.outer(self.n0 * self._matrix.repeats, np.ones(len(task.arms), dtype=np.int64))
        self._target = self.belief.turns.apportion(first, task.budget)

    def act(self, observation: Any = None) -> Batch:
        task = self.task
        belief = self.belief
        room = task.room(belief.samples)
        if task.budget and (belief.counts >= self._target).all():
            weights = self._variances() * self._matrix.repeats[:, None]
            shares = (
                weights / weights.sum()
                if weights.any()
                else np.full(weights.shape, 1 / weights.size)
            )
            # What has more than its share already keeps it, at the others' expense.
            short = np.ceil((1e6 * (shares * task.budget - belief.counts)).clip(min=0))
            self._target = belief.counts + belief.turns.apportion(
                short.astype(np.int64), task.budget - belief.samples
            )
        return belief.turns.batch((self._target - belief.counts).clip(min=0), room)

    def recommend(self) -> Rule:
        return self._matrix.rule(self.belief)

    def _variances(self) -> FloatArray:
        return self._matrix.pooled_variances(self.belief)


class FixedBudgetTwoStagePlus(FixedBudgetTwoStage):
    """The two-stage procedure TS+ of Shen et al. (2021), scaled to a fixed budget.

    The first stage estimates a variance for each arm at each design point. The second divides the
    budget among those pairs in proportion to their variances. The rule is each arm's least-squares
    fit.

    It assumes that means are linear in `basis`. Variances may differ between contexts, which
    `FixedBudgetTwoStage` does not allow for. It takes selection tasks that have a budget. Unlike
    `TwoStagePlus`, it gives no guarantee on the probability of correct selection.

    Args:
        n0: The first-stage replications of each arm at each design point, at least 2. They count
            against the budget.
        design: The contexts to sample in: a `Design`, a name ("extreme", "factorial", "minimax" or
            "latin hypercube"), or your own contexts, one in each row. The default is the corners of
            the covariates' support. `None` starts from the candidate contexts. A design that cannot
            determine every coefficient is refused at `reset`.
        basis: The terms of the regression, besides the intercept: "linear", "interactions" (adds
            products of two covariates), "quadratic" (adds squares too), or a list such as
            `["age", "age^2", "log(dose)"]`. It can also be a function from contexts to columns, but
            the rule then cannot be saved.
    """

    def _variances(self) -> FloatArray:
        return self._matrix.point_variances(self.belief)
