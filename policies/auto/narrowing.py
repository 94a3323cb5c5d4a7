"""Halving for many arms, which need not try them all.

Each round samples some of the surviving arms, its *design*, and then keeps the better survivors.
While the arms' factors explain their means, the design is a few hundred arms at most, and a surface
through those judges the rest. Otherwise it is all the survivors, of which there are then no more
than the budget can try.

Paired arms are compared on the replications that they all have. Those must be many, since more arms
do not average out a noise that they share. So a paired design has fewer arms, each sampled more.
"""

import math
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.envs.messages.factors import Factors
from allocgym.policies.auto.question import Question
from allocgym.policies.auto.surface import FactorSurface, without_cliffs
from allocgym.policies.base import BeliefAgent
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.many_arms.rounds import batch_for, replication_numbers
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import FloatArray, IntArray

_PER_ARM = 4  # Halving can begin with as many arms as it has this many samples for.
_FEWEST_TO_FIT, _MOST_TO_FIT = 16, 384
_MOST_LABELS = 64  # Of a factor that a design can learn from.
_FINE = 4096  # With more survivors, a surface keeps only a quarter of them.
_SMALLEST_ROUND = 64  # Of samples that a surface is fitted to.
_FIRST_BUDGET = 512  # Where the task has none.


class Narrowing(BeliefAgent):
    """Spends a budget on a `question`. With none, it starts again and again with twice as much.

    It observes the `others` of `Measurements`. Its `finalists` are the design of its deepest round.
    """

    kinds = ("selection",)
    models = ("table",)
    needs_budget = True
    belief: TableBelief

    def __init__(self, question: Question | None = None) -> None:
        self.question = question or Question()

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        given, question = task.factors or Factors(), self.question
        self._factors = Factors(
            (name, given[name])
            for name in given.informative
            if given[name].numeric or len(given[name].levels) <= _MOST_LABELS
        )
        wanted = 64 if question.objectives > 1 else question.top + 7 * bool(question.limits)
        self._fewest = 2 * wanted
        self._kept: list[tuple[IntArray, IntArray, FloatArray]] = []
        self._finalists, self._strayed, self._smooth_until = self.belief.turns.arms[:0], False, 0
        self._start()

    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(self.belief.samples)
        if self._strayed:
            self._start()
        return batch_for(self.task, self._design, self._missing(), room)

    def observe(self, outcomes: Outcomes) -> None:
        counts = self.belief.moments.counts
        missing = self._missing().sum()
        self.belief.observe(outcomes)
        if not len(arms := outcomes.arms):
            return
        values = np.array([each.values for each in (outcomes, *getattr(outcomes, "others", ()))])
        numbers = replication_numbers(arms, counts)
        self._kept.append((arms.astype(np.int32), numbers.astype(np.int32), values))
        if self._strayed or self._missing().sum() > missing - len(arms):
            # These follow another plan, such as that for a smaller budget. Its depth must count.
            self._strayed = True
        elif self._left > 0:
            self._advance()
        else:
            self._judge_last()
            if self.task.budget is None:
                self._start()

    @property
    def finalists(self) -> IntArray:
        """The arms among which the answer is, the best first."""
        return self._most_sampled() if self._strayed else self._finalists

    def recommend(self) -> FixedRule:
        if len(finalists := self.finalists):
            return FixedRule(self.task, finalists[0])
        return FixedRule(self.task, int(self.belief.turns.best(self.belief.scores()[0])))

    def findings(self) -> str:
        if not (self._factors and len(self._finalists)):
            return ""
        if not self._smooth_until:
            return "The factors say little about the means."
        return f"A surface over the factors narrowed the arms down to {self._smooth_until:,}."

    @property
    def _left(self) -> int:
        return self._end - self.belief.samples

    def _start(self) -> None:
        """Begin from all the arms. The leaders of any earlier start stay in to the end."""
        spent, counts = self.belief.samples, self.belief.moments.counts
        self._finalists, self._strayed = self.finalists, False
        self._holders = self._finalists[: self._fewest // 2]
        self._deepest = counts[self._finalists].min() if len(self._finalists) else 0
        self._end = self.task.budget or max(2 * spent, _FIRST_BUDGET)
        self._survivors, self._smooth = (
            _first(self._holders, self.belief.turns.arms),
            bool(self._factors),
        )
        self._design, self._level = self._holders, 0
        self._sweeping = self._smooth and self._left >= _PER_ARM * len(self._survivors)
        if self._sweeping:  # An arm that is far better than those like it can then be found.
            self._design, self._level = self._survivors, 1
        else:
            self._plan()
        self._advance()

    def _missing(self) -> IntArray:
        return (self._level - self.belief.moments.counts[self._design]).clip(min=0)

    def _advance(self) -> None:
        while not self._missing().any():
            self._judge()
            self._plan()

    def _plan(self) -> None:
        """Choose the next design, the level to bring its counts up to, and the share to keep."""
        left, smooth = self._left, self._smooth
        if not smooth:
            self._survivors = self._survivors[: max(left // _PER_ARM, self._fewest)]
        design, size = self._survivors, len(self._survivors)
        halvings = math.log2(size / self._fewest) - smooth * math.log(max(size / _FINE, 1), 4)
        cuts, self._keep = max(math.ceil(halvings), 0), 1 / 4 if smooth and size > _FINE else 1 / 2
        if smooth and cuts > (affordable := max(left // _SMALLEST_ROUND - 1, 1)):
            cuts, self._keep = affordable, (self._fewest / size) ** (1 / affordable)
        spend = left / (cuts + 1)
        width = 3 * math.sqrt(spend) if self.task.paired else spend / 4
        width = math.ceil(np.clip(width, min(_SMALLEST_ROUND, spend) / 2, _MOST_TO_FIT))
        if smooth and cuts and width < size:  # The last design's best stay in: they are paid for.
            old = np.isin(design, self._design)
            fresh = self.rng.permutation(design[~old])
            design = np.r_[design[old][: width // 2], fresh, design[old][width // 2 :]][:width]
        counts = self.belief.moments.counts[design]
        least = max(self._level + (len(design) == size), 1 + smooth)
        level = (spend + np.minimum(counts, least).sum()) / len(design)
        if not cuts:
            level = math.ceil((spend + counts.sum()) / len(design))
        self._design, self._level = design, max(int(level), least)

    def _judge(self) -> None:
        """Put the survivors in order, and keep the better ones."""
        design, survivors = self._design, self._survivors
        tried, halves = self._ranked(design, self._level)
        order = _first(tried, survivors)
        if self._sweeping:
            self._sweeping, self._design, self._keep = False, tried[: 2 * _FEWEST_TO_FIT], 1.0
        elif self._smooth and len(design) >= _FEWEST_TO_FIT and self._level > 1:
            surfaces = [FactorSurface(self._factors, design, each) for each in halves]
            estimates = np.array([surface(survivors) for surface in surfaces])
            errors = np.array([surface.error for surface in surfaces])
            guessed = survivors[self.question.ranking(estimates, errors)]
            # The design's own leaders stay, whatever the surface says of them.
            order = _first(tried[: len(tried) // 8], guessed)
            tried = guessed[np.isin(guessed, design)]
            self._smooth = all(surface.explains for surface in surfaces)
            if self._smooth:
                self._smooth_until = math.ceil(self._keep * len(survivors))
            elif len(design) < len(survivors):
                self._keep = 1.0
        if self._level >= self._deepest:
            self._finalists, self._deepest = tried, self._level
        if self._keep == 1:  # A wider design is to come, which cannot begin as deep.
            self._level = 0
        kept = max(math.ceil(self._keep * len(order) - 1e-6), self._fewest)
        self._survivors = _first(self._holders, order)[:kept]

    def _judge_last(self) -> None:
        """The budget may have ended within a round. Arms that it left behind do not count."""
        counts = self.belief.moments.counts[self._design]
        if (deep := counts >= max(self._deepest, 1)).sum() > len(self._finalists[:1]):
            self._design, self._level = self._design[deep], counts[deep].min()
            self._judge()

    def _most_sampled(self) -> IntArray:
        counts = self.belief.moments.counts
        level = max(np.sort(counts)[-self._fewest :][0] * 3 // 4, 1)
        arms = self.belief.turns.arms[counts[self.belief.turns.arms] >= level]
        return self._ranked(arms, counts[arms].min())[0]

    def _ranked(self, arms: IntArray, level: int) -> tuple[IntArray, FloatArray]:
        """The arms by their own means, and the means by output, odd or even samples, and arm."""
        size, outputs = len(arms), len(self._kept[0][2])
        places = np.full(len(self.task.arms), -1)
        places[arms] = np.arange(size)
        sums, counts = np.zeros((outputs, 2 * size)), np.zeros(2 * size)
        for sampled, numbers, values in self._kept:
            used = (places[sampled] >= 0) & ((numbers < level) | (not self.task.paired))
            cells = numbers[used] % 2 * size + places[sampled[used]]
            np.add.at(counts, cells, 1.0)
            for own, each in zip(sums, values[:, used], strict=True):
                np.add.at(own, cells, each)
        totals, sizes = sums.reshape(outputs, 2, size), counts.reshape(2, size)
        means = totals.sum(axis=1, keepdims=True) / sizes.sum(axis=0)
        halves = np.where(sizes > 0, totals / sizes.clip(min=1), means)
        halves, means = np.split(self.question.with_margins(np.hstack([halves, means])), [2], 1)
        for objective in halves[: self.question.objectives]:
            objective[:] = without_cliffs(objective)
        errors = np.sqrt(np.mean(np.diff(halves, axis=1) ** 2, axis=(1, 2))) / 2
        return arms[self.question.ranking(means[:, 0], errors)], halves


def _first(some: IntArray, arms: IntArray) -> IntArray:
    """`some` arms, and then the other `arms` in their order."""
    return np.r_[some, arms[~np.isin(arms, some)]]
