"""Allocation by the value of information, on a belief that pools arms and contexts."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.envs.messages.task import MANY_ARMS
from allocgym.policies.auto.base import Explained
from allocgym.policies.auto.findings import findings
from allocgym.policies.auto.forecast import Forecast, ValueOfInformation
from allocgym.policies.auto.question import ONE_BEST
from allocgym.policies.auto.race import race
from allocgym.policies.base import LARGEST_BATCH, BeliefAgent, random_argmax, side_stream
from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.policies.beliefs.pooled.scores import Scores
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.simmodels.covariates.context_set import spread_out
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule, allowing_underflow

_ocba = LazyModule("allocgym.policies.one_best.ocba_compiled")

# Heuristics. Smaller stages and lots follow the data more closely, and take longer to plan.
_GROWTH = 0.12  # The share that a stage adds to the samples.
_PLAIN_GROWTH = 0.08  # The same in a plain list of arms, where a stage is cheap to plan.
_SMALLEST_STAGE = 4
_FEWEST_LOTS = 32  # A stage is handed out in a lot for each arm, within these limits.
_MOST_LOTS = 128
_PILOT_SAMPLES = 10  # Of a cell in the first stage, if the budget is ample.
_FEWEST_FOR_QUANTILE = 5
_LEADERS_SHARE = 0.4  # Of a stage, at most, with which a paired leader catches up.


class PooledAllocation(Explained, BeliefAgent):
    """Spends a budget by the value of information, under one model of all arms and contexts.

    The model is a Gaussian process, whose fit decides how far arms and contexts are pooled. After
    an even first stage, each stage goes to the samples that tell most about the gaps between
    leaders and their close rivals. In a trial, each subject gets the arm whose outcome tells most.
    Pending outcomes count for the variance that they will remove. Without covariates, once the
    model is sure of the answer, the samples go to ruling out the other arms by their own data.

    It takes up to 1,024 arms, and gives no guarantee. Planning is cubic in the number of arms.

    It is one of `Auto`'s own procedures, and is open to change: a later release may sample
    differently, or take other arguments.

    Attributes:
        question: What is wanted of the arms. `select` sets it, and this agent reads its `alpha`.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import PooledAllocation
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Slippage-v0", sd=1, budget=200)  # Arm 0 is best by 1.
        >>> run_episode(env, PooledAllocation(), seed=0).rule.select().tolist()
        [0]
    """

    kinds: tuple[str, ...] = ("selection", "trial")
    needs_budget = heeds_utility = takes_warm_start = counts_pending = bayesian = True
    question = ONE_BEST
    belief: PooledBelief

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(
            len(task.arms) <= MANY_ARMS,
            f"can pool at most {MANY_ARMS:,} arms, and this task has {len(task.arms):,}: use Auto",
        )
        self.belief = PooledBelief(task, side_stream(seed))
        self.beliefs = [self.belief]  # One for each output.
        self._asked = 0
        self._planned = np.zeros(self.belief.shape, dtype=np.int64)  # By knot and arm, so far.
        self._queued = np.zeros_like(self._planned)  # What is left of the stage.
        # A quantile of a few outcomes is biased, so a cell gets at least this many, or none.
        quantiles = self.belief.quantiles
        self._fewest = (
            max(quantiles.first_stage(task.budget), _FEWEST_FOR_QUANTILE) if quantiles else 0
        )
        # A trial's state. Its first forecast waits for an eighth of the budget.
        self._cells: list[int] = []  # Each decision's.
        self._forecast: Forecast | None = None
        self._next_forecast = max(2 * len(task.arms), (task.budget or 0) // 8)

    @allowing_underflow
    @on_one_thread
    def act(self, observation: Any = None) -> Any:
        task = self.task
        if task.kind == "trial":
            return self._assign(self.belief.knots.index(task.subject(observation)))
        room = min(task.room(self._asked) or LARGEST_BATCH, LARGEST_BATCH)
        if not self._queued.any():
            left = min(task.budget - self._asked, LARGEST_BATCH) if task.budget else LARGEST_BATCH
            self._queued = self._next_stage(left)
            self._planned += self._queued
        counts = self.belief.turns.apportion(self._queued, room)
        self._queued = self._queued - counts
        self._asked += int(counts.sum())
        return self.belief.turns.batch(counts)

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        index = self.belief.knots.index
        self._planned[index(planned.context), planned.arm] -= 1
        self._planned[index(taken.context), taken.arm] += 1
        if decision < len(self._cells):
            self._cells[decision] += taken.arm - planned.arm

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        for decision in outcomes.dropped:
            if decision < len(self._cells):
                self._planned.flat[self._cells[decision]] -= 1

    def warm_start(self, outcomes: Outcomes) -> None:
        before = self.belief.moments.counts.copy()
        super().warm_start(outcomes)
        self._planned += (self.belief.moments.counts - before).reshape(self._planned.shape)

    @allowing_underflow
    def findings(self) -> str:
        return findings(self.belief) if self.belief.samples else ""

    def means_and_draws(self, rng: Generator, draws: int) -> tuple[FloatArray, FloatArray]:
        """Give the posterior of the arms' means, in a task with one context. Larger is better.

        Args:
            rng: The generator of the draws.
            draws: How many to make.

        Returns:
            Posterior means by output and arm, and draws by output, draw and arm.
        """
        drawn = [belief.draws(self.task.contexts, rng, draws)[0] for belief in self.beliefs]
        return np.array([belief.means() for belief in self.beliefs]), np.array(drawn)

    def _next_stage(self, left: int) -> IntArray:
        """The first is a pilot, unless a warm start has brought as many samples."""
        if not (self._asked and self.belief.samples):
            pilot = self._pilot(left)
            if pilot.sum() > self.belief.earlier:
                return pilot
        return self._stage(left)

    def _pilot(self, left: int) -> IntArray:
        """A few samples of each cell or, if that is over a third of the budget, of some cells."""
        knots, arms = self.belief.shape
        each = self._pilot_size(left)
        affordable = left // (3 * each)  # Cells.
        counts = np.zeros_like(self._planned)
        if self.belief.layout and knots == 1:  # The surface fills in for arms that are left out.
            order = self.belief.turns.arms
            tried = spread_out(self.belief.layout.points[order], int(np.clip(affordable, 2, arms)))
            counts[0, order[tried]] = each
        else:
            knots_per_arm = int(np.clip(affordable // arms, 1, knots))
            # Paired arms go to the same knots, and others to different ones.
            shifts = np.arange(arms) * (0 if self.task.paired else knots_per_arm)
            turns = (np.arange(knots_per_arm)[:, None] + shifts) % knots
            counts[self.belief.knots.farthest_first[turns], np.arange(arms)] = each
        return self.belief.turns.apportion(counts, left)

    def _pilot_size(self, left: int) -> int:
        """A cell's share of an eighth of the budget, but enough to estimate the noise."""
        if self.task.paired:
            least = 3
        else:
            least = 1 if self.task.noise_sd is not None or self.task.binary else 2
        return max(least, self._fewest, min(left // (8 * self._planned.size), _PILOT_SAMPLES))

    def _stage(self, left: int) -> IntArray:
        """Hand out a stage a lot at a time, each to the cell with the most value of information."""
        size, lot = self._stage_size(left)
        if self.belief.has_series and self.task.utility is None and len(self.task.arms) > 1:
            raced = race(self.belief, self._planned[0], size, self.question.alpha)
            if raced is not None:
                return raced[None]
        forecast = self._new_forecast()
        if forecast.scores.peaked and len(self.belief.knots) == 1:
            return self._ocba_stage(forecast.scores, size)
        counts = np.zeros_like(self._planned)
        if self.belief.posterior().evidence.contrasts is not None:
            # Its rivals are measured against the leader, which must meet the days that they have.
            behind = self._planned.max() - self._planned[0, forecast.leader]
            if catching_up := int(min(behind, _LEADERS_SHARE * size)):
                counts[0, forecast.leader] = catching_up
                forecast.expect(forecast.leader, catching_up)
        while (spent := int(counts.sum())) < size:
            cell = random_argmax(np.where(forecast.eligible, forecast.values(lot), -1), self.rng)
            lacking = min(self._fewest - self._planned.item(cell) - counts.item(cell), left - spent)
            forecast.expect(cell, max(lot, lacking))
            counts.flat[cell] += max(min(lot, size - spent), lacking)
        self._keep_pairs(counts)
        return counts

    def _stage_size(self, left: int) -> tuple[int, int]:
        """The samples in the next stage, and in each of its lots."""
        growth = _PLAIN_GROWTH if self.belief.plain else _GROWTH
        size = min(left, max(_SMALLEST_STAGE, int(growth * (self._asked + self.belief.earlier))))
        lots = max(_FEWEST_LOTS, min(len(self.task.arms), _MOST_LOTS))
        return size, math.ceil(size / lots)

    def _keep_pairs(self, counts: IntArray) -> None:
        """Even out the two most sampled arms at each knot, by moving some of a stage's `counts`.

        A paired replication that no other arm has tells almost nothing about any gap. Contrasts
        allow for that by themselves.
        """
        posterior = self.belief.posterior()
        if not posterior.pairing or posterior.evidence.contrasts is not None:
            return
        order = self.belief.turns.arms
        for row, totals in zip(counts, self._planned + counts, strict=True):
            second, first = order[np.argsort(totals[order], kind="stable")[-2:]]
            moved = min((totals[first] - totals[second]) // 2, row[first])
            row[first] -= moved
            row[second] += moved

    def _ocba_stage(self, scores: Scores, size: int) -> IntArray:
        """For a leader at a peak of the utility, where the gain from samples is convex.

        A forecast, which is linear in the means, misses that. OCBA's shares do not.
        """
        variances = scores.slopes[0] ** 2 * self.belief.posterior().noises
        shares = _ocba.optimal_shares(scores.values[0], variances)
        missing = np.ceil(shares * (self._planned.sum() + size) - self._planned).clip(min=0)
        return self.belief.turns.apportion(missing.astype(np.int64), size)

    def _assign(self, knot: int) -> int:
        """The arm for a trial's subject, whose context is nearest to this knot."""
        arms = len(self.task.arms)
        first_cell = knot * arms
        if self.belief.samples >= self._next_forecast:
            self._forecast = self._new_forecast()
            self._next_forecast = int(self.belief.samples * (1 + _GROWTH)) + 1
        if self._forecast is None:  # The least sampled arm here, or in a tie overall.
            arm = random_argmax(-self._planned[knot] - 1e-3 * self._planned.mean(axis=0), self.rng)
        else:
            values = self._forecast.values(1, slice(first_cell, first_cell + arms))
            arm = random_argmax(values, self.rng)
            self._forecast.expect(first_cell + arm, 1)
        self._planned[knot, arm] += 1
        self._cells.append(first_cell + arm)
        return arm

    def _new_forecast(self) -> Forecast:
        spent = max(self.belief.spent, 1)
        left = max((self.task.budget or 2 * spent) - spent, 1)
        forecast = Forecast(self.belief, left / self.belief.samples)
        self._expect_pending(forecast)
        return forecast

    def _expect_pending(self, information: ValueOfInformation) -> None:
        pending = self._planned.ravel() - self.belief.moments.counts
        for cell in np.flatnonzero(pending > 0).tolist():
            information.expect(cell, pending.item(cell))
