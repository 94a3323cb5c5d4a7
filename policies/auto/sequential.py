"""A sequential test of the leading arm in each of a few contexts, for outcomes of any shape."""

import math
from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.auto.base import MOST_FLAT, CheckedProcedure
from allocgym.policies.base import Stage, random_argmax
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.comparisons import CLEAR_SKEW, Comparison, Comparisons
from allocgym.policies.guarantees.in_order import InOrder
from allocgym.policies.rules import Rule, assumptions
from allocgym.simmodels.statistics.betting import betting_evidence
from allocgym.simmodels.statistics.sequences import normal_evidence
from allocgym.simmodels.statistics.shape import skew_score
from allocgym.simmodels.support import FloatArray

# A test that may end for either arm errs half as often as one that waits for a given arm (Fabian
# 1974). KN takes all of that factor. Some is kept here, as variances are estimated along the way.
_TWO_SIDED = 1.6


class SequentialTest(CheckedProcedure):
    """In each context, samples until the leader has ruled out that any rival is better by delta.

    No arm is dropped for good, since a leader can fall when a rare loss shows. Outcomes with known
    bounds get a betting test, which is valid at every sample size. Others get a likelihood ratio
    with updated variances, less what a skewed or constant sample may hide. Unless bounds are
    declared, the leader must also have had the samples to show a loss whose chance is `rarest`.

    It takes a selection task or a trial, with no covariates or with candidate contexts that list
    the whole population.

    It is one of `Auto`'s own procedures, and is open to change: a later release may sample
    differently, or take other arguments.

    Args:
        delta: The indifference zone: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`.
        alpha: The probability of error allowed.
        rarest: The chance of the rarest loss that must not go unnoticed, as for `Auto`.

    Attributes:
        max_samples: A plan for more samples than this raises `TooManySamples`. Raise it to go on.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import SequentialTest
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Slippage-v0", sd=1, budget=None)
        >>> run_episode(env, SequentialTest(delta=0.5), seed=0).guarantee.holds
        True
    """

    kinds = ("selection", "trial")
    anytime_valid = True
    _growth = 1.1  # A heuristic: the growth of an arm's samples, from one look to the next.

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief = TableBelief(task, self.rng, self._points())
        self._comparisons = Comparisons(self.belief, self._delta)
        points = len(self.belief.contexts)
        self.worst_case = task.kind == "trial" and points > 1
        # Bonferroni's bound shares alpha among the tests. Evidence is on a log scale.
        tests = (len(task.arms) - 1) * (points if self.worst_case else 1)
        self._threshold = math.log(tests / self.alpha)
        self._two_sided_bonus = math.log(_TWO_SIDED)
        self._leaders = np.full(points, -1)
        self._winners = np.full(points, -1)  # The arm that has passed in each context, or -1.
        self._open = set(range(points))
        self._wanted = np.tile(np.where(self._comparisons.noise_free, 1, self.n0), (points, 1))
        self._only_bools = self._only_binary = True
        self._any_event = self._flat = False
        # A trial's state. The counts include the pending subjects.
        self._asked = 0
        self._assigned = np.zeros_like(self._wanted)
        self._in_order = InOrder()

        self._stage = Stage(self.belief, self._wanted, self._left())

    def act(self, observation: Any = None) -> Any:
        if self.task.kind == "selection":
            self._refuse_beyond(self.max_samples, self._wanted.sum())
            return self._stage.batch(self._room())
        point = self.belief.contexts.index(self.task.subject(observation))
        arm = int(self._winners[point])
        if arm < 0:  # Of the arms that lack samples, the one that is furthest behind.
            wanted = self._wanted[point]
            short = self.belief.counts[point] < wanted
            arm = random_argmax(np.where(short, -self._assigned[point] / wanted, -np.inf), self.rng)
        self._assigned[point, arm] += 1
        self._asked += 1
        return arm

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        if self.task.kind == "trial":
            row = self._assigned[self.belief.contexts.index(taken.context)]
            row[[planned.arm, taken.arm]] += -1, 1

    def observe(self, outcomes: Outcomes) -> None:
        self._only_bools &= outcomes.boolean or not outcomes.runs
        if self.task.kind == "trial":
            # An outcome in a context that is not listed says nothing certain about any that is.
            due = self._in_order.release(outcomes, self._asked)
            outcomes = Outcomes.from_runs([run for run in due if run[2] in self.belief.contexts])
        self._comparisons.observe(outcomes)
        if self._only_binary and len(values := outcomes.values):
            events = values == self.task.sign
            self._only_binary = bool((events | (values == 0)).all())
            self._any_event |= bool(events.any())
        if self.task.kind == "trial":
            self._look_where_ready()
        elif self._stage.complete or self._out_of_budget():
            self._look_where_ready()
            self._stage = Stage(self.belief, self._wanted, self._left())
        self._finished = not self._open
        self._update_done()

    def _points(self) -> FloatArray:
        """The contexts to test."""
        self.require(
            self.task.lists_population,
            "needs candidate contexts that list the whole population: use CheckedRegression",
        )
        return self.task.contexts[self.task.candidate_shares > 0]

    @property
    def _width(self) -> float | None:
        """The length of the range of outcomes, if it is declared or they are seen to be 0 or 1."""
        if self._comparisons.noise_free.any():
            return None
        if self._only_binary and (self._any_event or self._only_bools) and self.belief.samples:
            return 1.0
        return self.task.width

    def _look_where_ready(self) -> None:
        """Test in each open context that has all the samples that were wanted."""
        counts = self.belief.counts
        for point in np.flatnonzero(np.all(counts >= self._wanted, axis=1)).tolist():
            while point in self._open and (counts[point] >= self._wanted[point]).all():
                self._look(point)

    def _look(self, point: int) -> None:
        """Settle the context, or else ask for more of the arms that stand in the way."""
        # A leader stays as long as it passes, so that its own extra samples are not wasted.
        leader = int(self._leaders[point])
        blocking = self._blocking(point, leader) if leader >= 0 else {}
        if leader < 0 or blocking:
            best = self._best(point, leader)
            if best != leader:
                leader = self._leaders[point] = best
                blocking = self._blocking(point, leader)
        if blocking:
            self._ask_more(point, leader, blocking)
        else:
            self._confirm(point, leader)

    def _best(self, point: int, leader: int) -> int:
        """The best sample mean. A paired arm must beat the leader on shared replications."""
        if leader < 0 or not self.task.paired:
            return int(self.belief.turns.best(self.belief.means[point]))
        arms = range(len(self.task.arms))
        leads = [
            self._comparisons.replicates.differences(point, arm, leader).mean() for arm in arms
        ]
        return int(self.belief.turns.best(np.array(leads))) if max(leads) > 0 else leader

    def _blocking(self, point: int, leader: int) -> dict[int, Comparison]:
        """The rivals that may yet be better by delta."""
        rivals = (arm for arm in range(len(self.task.arms)) if arm != leader)
        found = {rival: self._comparisons.compare(point, leader, rival) for rival in rivals}
        return {
            rival: comparison
            for rival, comparison in found.items()
            if self._evidence(point, leader, rival, comparison, self._delta) < self._threshold
        }

    def _evidence(
        self, point: int, arm: int, rival: int, comparison: Comparison, slack: float
    ) -> float:
        """The log of the evidence against the rival's leading the arm by `slack` or more."""
        if width := self._width:
            differences = self._comparisons.replicates.differences(point, arm, rival)
            return betting_evidence(differences, slack, width, self._delta)
        margin = comparison.lead + slack - comparison.hidden
        evidence = normal_evidence(margin, comparison.variance, comparison.freedom, self._delta)
        return evidence + self._two_sided_bonus

    def _ask_more(self, point: int, leader: int, blocking: dict[int, Comparison]) -> None:
        """Grow the samples that do most to settle the comparisons with the blocking rivals."""
        counts = self.belief.counts[point]
        if not self._width and not self.belief.squares.any() and counts[leader] >= MOST_FLAT:
            self._flat = True
            self._open.clear()
            return
        wanted = self._wanted[point]
        # One more sample takes about S² / n² off the variance of an arm's mean.
        gains = self.belief.squares[point] / counts**3.0
        growing = set()
        leaders_gain = 0.0  # Over all the comparisons, in units of each rival's gain.
        for rival, comparison in blocking.items():
            if self._width or self._comparisons.pairs(leader, rival):  # Differences need both.
                pair = [leader, rival]
                wanted[pair] = np.maximum(
                    wanted[pair], math.ceil(self._growth * counts[pair].min())
                )
                continue
            # What an arm may hide comes first, while it is the larger part of the uncertainty.
            error = math.sqrt(comparison.variance)
            if hiding := {each.arms[0] for each in comparison.samples if each.amount > error / 2}:
                growing |= hiding
            else:  # The factors of two are heuristics.
                leaders_gain += min(gains[leader] / max(gains[rival], 1e-300), 2)
                growing.add(rival if gains[rival] * 2 > gains[leader] else leader)
        if leaders_gain >= 1:
            growing.add(leader)
        for arm in growing:
            wanted[arm] = math.ceil(self._growth * counts[arm])

    def _confirm(self, point: int, leader: int) -> None:
        """Accept a leader that has passed, once it has had the samples to show a rare loss."""
        count = self.belief.counts[point, leader]
        floor = self._samples_for_rare_loss()
        if self._comparisons.noise_free[leader]:
            floor = 1
        elif count < 2 * floor and self._has_losses(point):
            floor *= 2  # Where one arm has rare losses, several may, and each could slip through.
        if count < floor:
            self._wanted[point, leader] = floor
        else:
            self._winners[point] = leader
            self._open.remove(point)

    def _has_losses(self, point: int) -> bool:
        return any(
            skew_score(
                self._comparisons.replicates.of(point, arm), self._comparisons.shape(point, arm)
            )
            < -CLEAR_SKEW
            for arm in range(len(self.task.arms))
        )

    def _spent(self) -> int:
        return max(self.belief.samples, self._asked)  # In a trial, pending subjects count too.

    def _rule(self) -> Rule:
        scores = self.belief.scores()
        settled = self._winners >= 0
        scores[settled] = np.arange(scores.shape[1]) == self._winners[settled, None]
        return self.belief.rule(scores)

    def _statement(self) -> str:
        where = "In every context, the" if self.worst_case else "A random context's"
        return (
            f"{where if len(self._winners) > 1 else 'The'} selected arm is within {self._delta:g} "
            f"of the best with probability at least {1 - self.alpha:.10g}."
        )

    def _assumes(self) -> list[str]:
        if self._width and self.task.width:
            return [assumptions.bounded(self.task)]
        counts = np.where(self._comparisons.noise_free, self.belief.samples, self.belief.counts)
        chosen = counts[np.arange(len(counts)), self._leaders].min()
        if self._width:
            return [assumptions.SEEN_BINARY, assumptions.rare_events(chosen, counts.min())]
        return assumptions.about_noise(self.task, chosen, counts.min())
