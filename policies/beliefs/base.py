"""What every belief does."""

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.beliefs.decisions import Reported
from allocgym.policies.beliefs.pipeline import Pipeline
from allocgym.policies.numerics.turns import Turns
from allocgym.policies.rules import FixedRule, Rule
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import FloatArray, IntArray, checks
from allocgym.simmodels.support.bounds import breach


class Belief:
    """Learns from outcomes, in which larger is better. `samples` counts them.

    `turns` breaks the ties of the belief and of its agent, in the task's candidate contexts or in
    the `contexts` given. With `once_only`, and in any trial, a decision's outcome is refused the
    second time. `pipeline` holds the samples that its agent has assigned, until they are observed.
    """

    def __init__(
        self,
        task: Task,
        rng: Generator,
        contexts: ContextSet | None = None,
        once_only: bool = False,
    ) -> None:
        self.task = task
        self.turns = Turns(contexts or task.candidates, len(task.arms), rng)
        self.pipeline = Pipeline(self.turns.contexts, len(task.arms))
        self.samples = self.earlier = 0
        self._reported = Reported() if once_only or task.kind == "trial" else None

    @property
    def spent(self) -> int:
        """The samples that count against the budget: all but the `earlier` ones of a warm start."""
        return self.samples - self.earlier

    @property
    def committed(self) -> int:
        """The samples that are `spent`, pending or dropped."""
        return max(self.spent, self.pipeline.asked)

    def observe(self, outcomes: Outcomes) -> None:
        """Learn from all of the outcomes or, if one does not fit the task, from none."""
        self._check_all(outcomes)
        for first, arm, context, values in outcomes.runs:
            self._add(first, arm, context, values)
            self.samples += len(values)
            if self.pipeline.size:
                self._settle(first, arm, context, len(values))
        if outcomes.dropped:
            for decision in outcomes.dropped:
                self._drop(decision)

    def assign(self, arm: int, context: FloatArray) -> None:
        """Note the next decision, which is pending until it is observed or dropped."""
        self.pipeline.add(arm, context)

    def reassign(self, decision: int, planned: Sample, taken: Sample) -> None:
        """Put another arm and context in the place of a pending decision's."""
        self.pipeline.replace(decision, planned, taken)

    def rule(self) -> Rule:
        raise NotImplementedError

    def best_of(self, arms: IntArray, scores: FloatArray) -> FixedRule:
        """The rule that picks the highest scoring of these arms. `scores` has one for every arm."""
        own = np.full(len(scores), -np.inf)
        own[arms] = scores[arms]
        return FixedRule(self.task, int(self.turns.best(own)))

    def draw(self, context: FloatArray, rng: Generator, n: int = 1) -> FloatArray:
        """`n` draws of the arms' means from the posterior; infinite for an arm that has none."""
        raise NotImplementedError

    def draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray:
        """`draw` in many contexts, of shape (contexts, n, arms). Each context's are right alone."""
        return np.array([self.draw(context, rng, n) for context in contexts])

    def estimate(self, context: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each arm's estimated mean, infinite if it has none, and its standard error.

        The standard errors are those that will be left once the pending outcomes are in.
        """
        raise NotImplementedError

    def standard_errors(self, context: FloatArray) -> FloatArray:
        """The posterior standard deviation of each arm's mean."""
        return self.estimate(context)[1]

    def _check_all(self, outcomes: Outcomes) -> None:
        if not isinstance(outcomes, Outcomes):
            raise ValueError(
                f"observe needs Outcomes, such as info['outcomes']; got {checks.show(outcomes)}"
            )
        declared = self.task.binary or self.task.bounds
        for _, arm, context, values in outcomes.runs:
            self._check(arm, context)
            if declared:
                self._check_declared(arm, values)
        if self._reported is not None:
            self._reported.add(outcomes)

    def _check(self, arm: int, context: FloatArray) -> None:
        task = self.task
        if not 0 <= arm < len(task.arms):
            checks.index("arm", arm, len(task.arms))
        if context not in task.candidates:
            task.covariates.schema.check(context)

    def _check_declared(self, arm: int, values: Values) -> None:
        task = self.task
        if found := breach(values, task.binary, task.bounds, task.sign):
            raise ValueError(
                f"{found[0]} for arm {task.arms[arm]!r}: {found[1]}. Only a task with "
                "minimize=True takes the values negated"
            )

    def _settle(self, first: int, arm: int, context: FloatArray, count: int) -> None:
        self.pipeline.settle(first, arm, context, count)

    def _drop(self, decision: int) -> None:
        self.pipeline.drop(decision)

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        raise NotImplementedError
