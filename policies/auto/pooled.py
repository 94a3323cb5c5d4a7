"""Allocation by the value of information, on a belief that pools arms and contexts."""

from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.auto.findings import findings
from allocgym.policies.auto.forecast import Forecast, Worth
from allocgym.policies.base import LARGEST_BATCH, BeliefAgent, random_argmax, side_stream
from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.policies.beliefs.pooled.scores import Scores
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.simmodels.covariates.context_set import spread_out
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule

_ocba = LazyModule("allocgym.policies.one_best.ocba_compiled")
_GROWTH, _PICKS = 0.12, 32  # A stage adds this share to the samples, in about so many lots.
_MOST_PICKS = 128
_PLAIN_GROWTH = 0.08  # In a plain list of arms, where a stage is cheap to plan.


class PooledAllocation(BeliefAgent):
    """After an even first stage, plans each further stage by a `Forecast`.

    In a trial it makes the forecast at the same intervals, and gives each subject the arm that is
    worth most at the nearest knot. Pending outcomes count for the variance that they will remove.
    """

    kinds: tuple[str, ...] = ("selection", "trial")
    needs_budget = heeds_utility = takes_warm_start = counts_pending = bayesian = True
    belief: PooledBelief

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief = PooledBelief(task, side_stream(seed))
        self.beliefs = [self.belief]  # One for each output.
        self._planned = np.zeros(self.belief.shape, dtype=np.int64)
        self._asked = 0
        # A quantile of a few outcomes is biased, so a cell gets at least this many, or none.
        quantiles = self.belief.quantiles
        self._fewest = max(quantiles.first_stage(task.budget), 5) if quantiles else 0
        self._queued = np.zeros_like(self._planned)  # What is left of the stage.
        self._cells: list[int] = []  # In a trial, each decision's.
        self._forecast: Forecast | None = None
        self._next_forecast = max(2 * len(task.arms), (task.budget or 0) // 8)

    @on_one_thread
    def act(self, observation: Any = None) -> Any:
        task = self.task
        if task.kind == "trial":
            return self._assign(self.belief.knots.index(task.subject(observation)))
        room = task.room(self._asked) or LARGEST_BATCH
        if not self._queued.any():
            left = min((task.budget or LARGEST_BATCH + self._asked) - self._asked, LARGEST_BATCH)
            counts = self._stage(left) if self._asked and self.belief.samples else self._pilot(left)
            self._planned += counts
            self._queued = counts
        counts = self.belief.turns.apportion(self._queued, min(room, LARGEST_BATCH))
        self._queued, self._asked = self._queued - counts, self._asked + int(counts.sum())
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

    def findings(self) -> str:
        return findings(self.belief) if self.belief.samples else ""

    def outlook(self, rng: Generator, draws: int) -> tuple[FloatArray, FloatArray]:
        """In one context: posterior means by output and arm, and draws by output, draw and arm."""
        drawn = [belief.draws(self.task.contexts, rng, draws)[0] for belief in self.beliefs]
        return np.array([belief.means() for belief in self.beliefs]), np.array(drawn)

    def _pilot(self, left: int) -> IntArray:
        """A few samples of each cell or, if that is over a third of the budget, of some cells."""
        task, (knots, arms) = self.task, self.belief.shape
        least = 3 if task.paired else 1 if task.noise_sd is not None or task.binary else 2
        each = max(least, self._fewest, min(left // (8 * knots * arms), 5))
        if (layout := self.belief.layout) and knots == 1:
            order = self.belief.turns.arms  # The surface fills in for the arms that are left out.
            tried = spread_out(layout.points[order], int(np.clip(left // (3 * each), 2, arms)))
            counts = each * np.isin(np.arange(arms), order[tried])[None]
            return self.belief.turns.apportion(counts, left)
        rounds = int(np.clip(left // (3 * each * arms), 1, knots))
        # Paired arms go to the same knots, and others to different ones.
        shifts = np.arange(arms) * (0 if task.paired else rounds)
        places = self.belief.knots.farthest_first[(np.arange(rounds)[:, None] + shifts) % knots]
        counts = np.zeros((knots, arms), dtype=np.int64)
        counts[places, np.arange(arms)] = each
        return self.belief.turns.apportion(counts, left)

    def _stage(self, left: int) -> IntArray:
        forecast, counts = self._look_ahead(), np.zeros_like(self._planned)
        size, lot = self._stage_size(left)
        if forecast.scores.peaked and len(counts) == 1:
            return self._ocba_stage(forecast.scores, size)
        while (spent := int(counts.sum())) < size:
            cell = random_argmax(forecast.values(lot), self.rng)
            lacking = min(self._fewest - self._planned.item(cell) - counts.item(cell), left - spent)
            forecast.expect(cell, max(lot, lacking))
            counts.flat[cell] += max(min(lot, size - spent), lacking)
        if forecast.leader is not None:
            _keep_up(forecast.leader, counts[0], self._planned[0])
        else:
            self._keep_pairs(counts)
        return counts

    def _stage_size(self, left: int) -> tuple[int, int]:
        """The samples in the next stage, and in each of its lots."""
        growth = _PLAIN_GROWTH if self.belief.plain else _GROWTH
        size = min(left, max(4, int(growth * self._asked)))
        return size, -(-size // max(_PICKS, min(len(self.task.arms), _MOST_PICKS)))

    def _keep_pairs(self, counts: IntArray) -> None:
        if self.belief.replicates:
            for row, planned in zip(counts, self._planned, strict=True):
                _level_top_two(row, planned, self.belief.turns.arms)

    def _ocba_stage(self, scores: Scores, size: int) -> IntArray:
        """At a peak the gain from samples is convex, which a forecast misses and OCBA does not."""
        variances = scores.slopes[0] ** 2 * self.belief.posterior().noises
        shares = _ocba.optimal_shares(scores.values[0], variances)
        missing = np.ceil(shares * (self._planned.sum() + size) - self._planned).clip(min=0)
        return self.belief.turns.apportion(missing.astype(np.int64), size)

    def _assign(self, knot: int) -> int:
        belief, arms = self.belief, len(self.task.arms)
        if belief.samples >= self._next_forecast:
            self._forecast = self._look_ahead()
            self._next_forecast = int(belief.samples * (1 + _GROWTH)) + 1
        if self._forecast is None:
            arm = random_argmax(-self._planned[knot] - 1e-3 * self._planned.mean(axis=0), self.rng)
        else:
            values = self._forecast.values(1, slice(knot * arms, (knot + 1) * arms))
            arm = random_argmax(values, self.rng)
            self._forecast.expect(knot * arms + arm, 1)
        self._planned[knot, arm] += 1
        self._cells.append(knot * arms + arm)
        return arm

    def _look_ahead(self) -> Forecast:
        spent = max(self.belief.spent, 1)
        left = max((self.task.budget or 2 * spent) - spent, 1)
        forecast = Forecast(self.belief, left / self.belief.samples)
        self._expect_pending(forecast)
        return forecast

    def _expect_pending(self, worth: Worth) -> None:
        pending = self._planned.ravel() - self.belief.moments.counts
        for cell in np.flatnonzero(pending > 0).tolist():
            worth.expect(cell, pending.item(cell))


def _keep_up(leader: int, counts: IntArray, planned: IntArray) -> None:
    """Give the leader those of a stage's samples that would take a rival past it."""
    while counts.any():
        rival = int(np.where(counts > 0, planned + counts, -1).argmax())
        if (excess := planned[rival] + counts[rival] - planned[leader] - counts[leader]) <= 0:
            return
        moved = min(-(-excess // 2), counts[rival])
        counts[[rival, leader]] += -moved, moved


def _level_top_two(counts: IntArray, planned: IntArray, order: IntArray) -> None:
    """A paired replication that no other arm has is nearly worthless, so share those out."""
    second, first = order[np.argsort((planned + counts)[order], kind="stable")[-2:]]
    excess = planned[first] + counts[first] - planned[second] - counts[second]
    moved = min(excess // 2, counts[first])
    counts[[first, second]] += -moved, moved
