"""Sample moments of each arm in each of finitely many contexts."""

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.envs.messages.outcomes import Block, Round
from allocgym.envs.messages.plain_estimates import plain_scores, quantiles_for
from allocgym.envs.messages.utilities import Utility
from allocgym.policies.beliefs.base import Belief
from allocgym.policies.rules import FixedRule, NearestRule, Rule
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.statistics.moments import Moments, Values
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.bounds import breach


class TableBelief(Belief):
    """Counts, means and sums of squares, each of shape (contexts, arms).

    The contexts are the task's candidates, and an outcome elsewhere counts towards the nearest. If
    a `design` is given, they are its points, and an outcome elsewhere is refused.

    If the utility is a quantile of outcomes that are not declared normal, `moments` are
    `Quantiles`. All that is said of means then holds of those, for sampling as for selecting.
    """

    def __init__(self, task: Task, rng: Generator, design: FloatArray | None = None) -> None:
        self._strict = design is not None
        self.contexts = (
            task.candidates if design is None else ContextSet(task.candidates.schema, design)
        )
        self._shape = len(self.contexts), len(task.arms)
        super().__init__(task, rng, self.contexts)
        self._round: Batch | None = None  # The last batch that came as a `Round`.
        self.use(task.utility)

    def observe(self, outcomes: Outcomes) -> None:
        if isinstance(outcomes, Block) and self._takes_whole(outcomes):
            self.moments.add_each(outcomes.arms, outcomes.measured)
            self.samples += outcomes.batch.size
            return
        if (
            type(outcomes) is not Round
            or outcomes.unpacked is not None
            or self._reported
            or self.pipeline.size
            or self.task.binary
            or self.task.bounds
        ):
            return Belief.observe(self, outcomes)
        if outcomes.batch is not self._round:
            rows = outcomes.batch.rows
            for arm, context, _ in rows:
                self._check(arm, context)
            self._cells = np.array(
                [self.contexts.index(x) * self._shape[1] + a for a, x, _ in rows]
            )
            self._round = outcomes.batch
        self.moments.add_each(self._cells, outcomes.measured)
        self.samples += outcomes.batch.size

    def use(self, utility: Utility | None) -> None:
        """Select by this utility, or by the mean. It must be named before any outcome."""
        task = self.task
        cells = self._shape[0] * self._shape[1]
        if utility is not None:
            utility.check(len(task.arms))
        quantiles = quantiles_for(task, utility, cells)
        self.moments = quantiles or Moments(cells)
        self.utility = None if quantiles else utility
        """What is still to be applied to `moments`."""
        # What the task declares of outcomes tells nothing about the error of a sample quantile.
        self.binary = task.binary and not quantiles
        self.noise_sd = None if quantiles else task.noise_sd
        self.first_stage = quantiles.first_stage(task.budget) if quantiles else 0
        """The outcomes that a cell needs before it is judged, whatever the agent's first stage."""

    @property
    def counts(self) -> IntArray:
        return self.moments.counts.reshape(self._shape)

    @property
    def planned(self) -> IntArray:
        """The counts once the pending outcomes are in."""
        return self.counts + self.pipeline.counts() if self.pipeline.size else self.counts

    @property
    def means(self) -> FloatArray:
        return self.moments.means.reshape(self._shape)

    @property
    def squares(self) -> FloatArray:
        return self.moments.squares.reshape(self._shape)

    def variances(self, context: int | slice = 0) -> FloatArray:
        """Each arm's variance in a context, or in several: the known one, or else the sample's.

        An arm whose outcomes have all been equal so far borrows its context's largest variance,
        divided by its count. It is then neither starved for ever nor favoured for long. An arm
        that is far noisier than most lends no more than a hundred times the median.
        """
        counts = self.counts[context]
        if self.noise_sd is not None:
            return self.noise_sd**2 + np.zeros(counts.shape)
        variances = self.squares[context] / np.maximum(counts - 1, 1)
        if np.count_nonzero(variances) < variances.size:
            rising = np.sort(variances)
            middle = (self._shape[1] - 1 + (rising == 0).sum(axis=-1, keepdims=True)) // 2
            largest = np.minimum(rising[..., -1:], 100 * np.take_along_axis(rising, middle, -1))
            borrowed = np.where(largest > 0, largest, self.means[context].var(-1, keepdims=True))
            variances = np.where(variances > 0, variances, borrowed / np.maximum(counts, 1))
        return variances

    def draw(self, context: FloatArray, rng: Generator, n: int = 1) -> FloatArray:
        """The posterior is a beta for binary outcomes, from a uniform prior.

        Otherwise it is a normal if the noise is known and a Student's t if not, from flat priors.
        Pending outcomes do not narrow it.
        """
        row = self.contexts.index(context)
        shape = (n, self._shape[1])
        counts = self.counts[row]
        if self.binary:
            wins = ((self.means[row] + self.task.minimize) * counts).round()
            return rng.beta(1 + wins, 1 + counts - wins, shape) - self.task.minimize
        means, errors = self._estimate(row, counts)
        if self.noise_sd is None:
            return means + errors * rng.standard_t(np.maximum(counts - 1, 1), shape)
        return means + errors * rng.standard_normal(shape)

    def estimate(self, context: FloatArray) -> tuple[FloatArray, FloatArray]:
        row = self.contexts.index(context)
        pending = self.pipeline.counts()[row] if self.pipeline.size else None
        return self._estimate(row, self.counts[row], pending)

    def standard_errors(self, context: FloatArray) -> FloatArray:
        if not self.binary:
            return super().standard_errors(context)
        row = self.contexts.index(context)
        counts = self.counts[row]
        chances = (np.abs(self.means[row]) * counts + 1) / (counts + 2)
        return np.sqrt(chances * (1 - chances) / (self.planned[row] + 3))

    def _estimate(
        self, row: int, counts: IntArray, pending: IntArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        # With fewer than three outcomes, the t has no mean.
        least = max(3, self.first_stage) if self.noise_sd is None else 1
        planned = counts if pending is None else counts + pending
        errors = np.sqrt(self.variances(row) / np.maximum(planned, 1))
        return np.where(counts < least, np.inf, self.means[row]), errors

    def scores(self) -> FloatArray:
        """The sample means or their utilities, and minus infinity where there are no samples."""
        return plain_scores(self.task, self.moments, self.utility)

    def rule(self, scores: FloatArray | None = None) -> Rule:
        """The best score in the nearest context that has one."""
        scores = self.scores() if scores is None else scores
        choices = self.turns.best(scores)
        rows = np.flatnonzero(np.isfinite(scores).any(axis=1))
        if len(rows) < 2:
            return FixedRule(self.task, choices[rows[0] if len(rows) else 0])
        return NearestRule(self.task, self.contexts.points[rows], choices[rows])

    def _takes_whole(self, block: Block) -> bool:
        """Whether nothing about it needs a look at each row."""
        task = self.task
        return (
            block.unpacked is None
            and not (self._reported or self.pipeline.size or task.covariates.names)
            and block.batch.arms.max() < len(task.arms)
            and not breach(block.measured, task.binary, task.bounds, task.sign)
        )

    def _check(self, arm: int, context: FloatArray) -> None:
        if 0 <= arm < self._shape[1] and context in self.contexts:
            return
        super()._check(arm, context)
        if self._strict:
            self.contexts.position(context)

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        self.moments.add(self.contexts.index(context) * self._shape[1] + arm, values)
