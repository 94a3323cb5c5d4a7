"""Halving for many arms, which need not try them all.

Each round samples some of the surviving arms, its *design*, and then keeps the better survivors.
While the arms' factors explain their means, the design is a few hundred arms at most, and a surface
through those judges the rest. Otherwise it is all the survivors, of which there are then no more
than the budget can try.

The rounds that are left get equal shares of the budget. A round brings every arm of its design up
to the same number of samples, its *depth*.

Paired arms are compared on the replications that they all have. Those must be many, since more arms
do not average out a noise that they share. So a paired design has fewer arms, each sampled more.

If the surface holds and one best arm is wanted, the cuts stop at a few hundred arms. Those meet
in a *final* under `PooledAllocation`, which keeps their samples so far. A cut by a rough surface
can miss the best region, so a thinning sample of the arms that were cut joins the final too.

An arm that is closed counts as very poor for the rest of its round. That steers the surface away
from the arms like it, which would mostly fail too.
"""

import math
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.envs.messages.factors import Factors
from allocgym.policies.auto.base import Explained
from allocgym.policies.auto.final import PooledFinal
from allocgym.policies.auto.question import ONE_BEST
from allocgym.policies.auto.surface import FactorSurface, without_cliffs
from allocgym.policies.base import BeliefAgent
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.many_arms.rounds import batch_for, replication_numbers
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import FloatArray, IntArray, allowing_underflow

# Heuristics.
_SAMPLES_PER_ARM = 4  # Halving begins with as many arms as it has this many samples for.
_FEWEST_TO_FIT = 16  # Arms that a surface is fitted to.
_MOST_TO_FIT = 384
_SMALLEST_ROUND = 64  # Samples that a surface is fitted to.
_MOST_LABELS = 64  # Of a factor that a design can learn from.
_MOST_TO_HALVE = 4096  # With more survivors, a surface keeps only a quarter of them.
_FIRST_BUDGET = 512  # Where the task has none.
_FINAL_ARMS = 256  # The survivors with which the final begins.
_DEEPEST_IN_FINAL = 32
_FINAL_ROUNDS = 3  # The final has the samples of at least so many rounds, and half of what is left.
_PARETO_LEADERS = 64
_SPARE_LEADERS = 7  # With constraints, some leaders will prove infeasible.


class Narrowing(Explained, BeliefAgent):
    """Spends a budget on thousands or millions of arms by halving, and need not try them all.

    If the arms have factors, each round fits a Gaussian process to a few hundred of them, which
    ranks the rest, until `PooledAllocation` can take over. Otherwise it is sequential halving. If a
    time limit takes the place of a budget, it starts again and again with twice as much. It takes
    one context, and gives no guarantee.

    It is one of `Auto`'s own procedures, and is open to change: a later release may sample
    differently, or take other arguments.

    Attributes:
        question: What is wanted of the arms, by default the one best mean. `select` sets it.
        final: The arms that it has handed to `PooledAllocation` and that agent, or `None`.

    Example:
        >>> import allocgym
        >>> from allocgym.policies import Narrowing
        >>> def cost(option, rng):
        ...     return (option["x"] - 30) ** 2 + (option["y"] - 10) ** 2 + rng.normal()
        >>> options = allocgym.grid(x=range(50), y=range(50))
        >>> allocgym.select(cost, options, budget=1000, minimize=True, agent=Narrowing()).best
        {'x': 30, 'y': 10}
    """

    kinds = ("selection",)
    models = ("table",)
    needs_budget = closes_arms = True
    question = ONE_BEST
    belief: TableBelief
    _design: IntArray
    _incumbents: IntArray

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        given = task.factors or Factors()
        self._factors = Factors(
            (name, given[name])
            for name in given.informative
            if given[name].numeric or len(given[name].levels) <= _MOST_LABELS
        )
        self._fewest = 2 * self._leader_count()  # Of the survivors.
        self.final: PooledFinal | None = None
        # For each batch: its arms, their replications' numbers, and the values by output.
        self._observed: list[tuple[IntArray, IntArray, FloatArray]] = []
        self._finalists = self.belief.turns.arms[:0]  # The design of the deepest round.
        self._closed = np.zeros(len(task.arms), dtype=bool)
        self._off_plan = False
        self._narrowed_to = 0  # The survivors of the last round in which a surface fitted.
        self._start()

    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(self.belief.samples)
        if self._off_plan:
            self._start()
        if self.final:
            return self.final.act(room)
        return batch_for(self.task, self._design, self._missing(), room)

    @allowing_underflow
    def observe(self, outcomes: Outcomes) -> None:
        missing = self._missing().sum()
        self.belief.observe(outcomes)
        arms = outcomes.arms
        if not len(arms):
            return
        values = np.array([each.values for each in (outcomes, *getattr(outcomes, "others", ()))])
        numbers = replication_numbers(arms, self.belief.moments.counts)
        self._observed.append((arms.astype(np.int32), numbers.astype(np.int32), values))
        if self.final:
            self._observe_in_final(self.final, outcomes)
        elif self._off_plan or self._missing().sum() > missing - len(arms):
            # It did not ask for these. They may come from a stored run with a smaller budget.
            self._off_plan = True
        elif self._left > 0:
            self._advance()
        else:
            self._end_last_round()
            if self.task.budget is None:
                self._start()

    @allowing_underflow
    def close(self, arms: IntArray) -> None:
        self._closed[arms] = True
        self._finalists = self._open(self._finalists)
        self._incumbents = self._open(self._incumbents)
        if self.final:
            self._begin_final()
        elif self._closed[self._design].all():  # There is nothing to rank, so it starts again.
            self._off_plan = True
        elif not self._off_plan and self._left > 0:
            self._advance()

    @property
    def finalists(self) -> IntArray:
        """The arms among which the answer is, the best first."""
        if self.final and self.final.agent.belief.samples:
            return np.array([self.final.winner()])
        return self._most_sampled() if self._off_plan else self._finalists

    def recommend(self) -> FixedRule:
        if len(finalists := self.finalists):
            return FixedRule(self.task, finalists[0])
        scores = np.where(self._closed, -np.inf, self.belief.scores()[0])
        return FixedRule(self.task, int(self.belief.turns.best(scores)))

    def findings(self) -> str:
        if self.final:
            handed = f"{len(self.final.arms):,}, for PooledAllocation"
            return f"A surface over the factors narrowed the arms down to {handed}."
        if not (self._factors and len(self._finalists)):
            return ""
        if not self._narrowed_to:
            return "The factors say little about the means."
        return f"A surface over the factors narrowed the arms down to {self._narrowed_to:,}."

    @property
    def _left(self) -> int:
        return self._budget - self.belief.samples

    def _open(self, arms: IntArray) -> IntArray:
        return arms[~self._closed[arms]]

    def _leader_count(self) -> int:
        """How many arms the answer may need."""
        if self.question.objectives > 1:
            return _PARETO_LEADERS
        if self.question.limits:
            return self.question.top + _SPARE_LEADERS
        return self.question.top

    def _start(self) -> None:
        """Begin from all the arms. The leaders of any earlier start stay in to the end."""
        self._finalists = self.finalists
        self._off_plan = False
        self.final = None
        self._cut = self._finalists[:0]  # The arms that are out, the most promising first.
        self._incumbents = self._finalists[: self._leader_count()]
        depths = self.belief.moments.counts[self._finalists]
        self._deepest = depths.min() if len(depths) else 0
        self._budget = self.task.budget or max(2 * self.belief.samples, _FIRST_BUDGET)
        self._survivors = _put_first(self._incumbents, self._open(self.belief.turns.arms))
        self._use_surface = bool(self._factors)
        # A sweep samples every arm once, and can find one that is far better than those like it.
        self._sweeping = self._use_surface and self._left >= _SAMPLES_PER_ARM * len(self._survivors)
        if self._sweeping:
            self._design = self._survivors
            self._depth = 1
        else:
            self._design = self._incumbents
            self._depth = 0
            self._plan_round()
        self._advance()

    def _missing(self) -> IntArray:
        missing = (self._depth - self.belief.moments.counts[self._design]).clip(min=0)
        return np.where(self._closed[self._design], 0, missing)

    def _advance(self) -> None:
        while not self._missing().any():
            self._end_round()
            if self._heads_for_final and len(self._survivors) <= _FINAL_ARMS:
                return self._begin_final()
            self._plan_round()

    @property
    def _heads_for_final(self) -> bool:
        return self._use_surface and self.question == ONE_BEST

    def _begin_final(self) -> None:
        """Among the survivors, the most sampled arms, and ever fewer of those that were cut."""
        deepest = np.argsort(-self.belief.moments.counts, kind="stable")[:_DEEPEST_IN_FINAL]
        places = np.geomspace(1, len(self._cut) + 1, _FINAL_ARMS).astype(np.int64) - 1
        thinned = self._cut[places[places < len(self._cut)]]
        arms = self._open(np.unique(np.r_[self._survivors, deepest, thinned]))
        if len(arms) < 2:  # Nearly all of them are closed, so it starts again.
            self.final = None
            self._off_plan = True
            return
        sampled = np.concatenate([own for own, _, _ in self._observed])
        values = np.concatenate([own[0] for _, _, own in self._observed])
        task = self.task.with_budget(self._budget)
        seed = int(self.rng.integers(1 << 62))
        self.final = PooledFinal(task, self.question, arms, sampled, values, seed)

    def _observe_in_final(self, final: PooledFinal, outcomes: Outcomes) -> None:
        if final.asked_for(outcomes):
            final.observe(outcomes)
        else:  # The batch was cut short, or the samples are from a stored run.
            self._begin_final()
        if self._left <= 0 and self.task.budget is None:
            self._start()

    def _plan_round(self) -> None:
        """Choose the next design, its depth, and the share of the survivors to keep."""
        if not self._use_surface:
            self._survivors = self._survivors[: max(self._left // _SAMPLES_PER_ARM, self._fewest)]
        cuts, self._kept_share = self._schedule()
        last_rounds = max(cuts, _FINAL_ROUNDS) if self._heads_for_final else 1
        samples = self._left / (cuts + last_rounds)
        self._design = self._to_fit(samples) if self._use_surface and cuts else self._survivors
        counts = self.belief.moments.counts[self._design]
        if len(self._design) == len(self._survivors):
            self._depth += 1  # There is no new arm, so only more samples can tell anything new.
        least = max(self._depth, 2 if self._use_surface else 1)  # A surface needs two halves.
        if cuts:
            depth = int((samples + np.minimum(counts, least).sum()) / len(counts))
        else:
            depth = math.ceil((samples + counts.sum()) / len(counts))
        self._depth = max(depth, least)

    def _schedule(self) -> tuple[int, float]:
        """How many more cuts lead to the last round, and the share that the next one keeps."""
        size = len(self._survivors)
        if self._heads_for_final:
            affordable = max(self._left // (2 * _SMALLEST_ROUND), 1)
            cuts = min(max(math.ceil(math.log(size / _FINAL_ARMS, 4)), 1), affordable)
            return cuts, (_FINAL_ARMS / size) ** (1 / cuts)
        halvings = math.log2(size / self._fewest)
        share = 1 / 2
        if self._use_surface and size > _MOST_TO_HALVE:
            halvings -= math.log(size / _MOST_TO_HALVE, 4)
            share = 1 / 4
        cuts = max(math.ceil(halvings), 0)
        affordable = max(self._left // _SMALLEST_ROUND - 1, 1)
        if self._use_surface and cuts > affordable:
            return affordable, (self._fewest / size) ** (1 / affordable)
        return cuts, share

    def _to_fit(self, samples: float) -> IntArray:
        """The survivors on which to spend a round's samples, for a surface to judge the rest."""
        size = 3 * math.sqrt(samples) if self.task.paired else samples / _SAMPLES_PER_ARM
        size = math.ceil(np.clip(size, min(_SMALLEST_ROUND, samples) / 2, _MOST_TO_FIT))
        if size >= len(self._survivors):
            return self._survivors
        # The last design's best make up half, as their samples are paid for.
        in_design = np.isin(self._survivors, self._design)
        old = self._survivors[in_design]
        new = self.rng.permutation(self._survivors[~in_design])
        return np.r_[old[: size // 2], new, old[size // 2 :]][:size]

    def _end_round(self) -> None:
        """Put the survivors in order, and keep the better ones."""
        tried, halves = self._ranked(self._design, self._depth)
        order = _put_first(tried, self._survivors)
        if self._sweeping:
            self._sweeping = False
            self._design = tried[: 2 * _FEWEST_TO_FIT]
            self._kept_share = 1.0
        elif self._use_surface and len(tried) >= _FEWEST_TO_FIT and self._depth > 1:
            predicted = self._ranked_by_surface(halves)
            # The design's best eighth stay, whatever the surface says of them.
            order = _put_first(tried[: len(tried) // 8], predicted)
            tried = predicted[np.isin(predicted, tried)]
        if self._depth >= self._deepest:
            self._finalists = self._open(tried)
            self._deepest = self._depth
        if self._kept_share == 1:  # A wider design is to come, which cannot begin as deep.
            self._depth = 0
        kept = max(math.ceil(self._kept_share * len(order) - 1e-6), self._fewest)
        order = _put_first(self._incumbents, self._open(order))
        self._survivors = order[:kept]
        self._cut = np.append(order[kept:], self._cut)

    def _ranked_by_surface(self, halves: FloatArray) -> IntArray:
        """The survivors, ranked by a surface for each output. If one fits badly, it is the last."""
        surfaces = [FactorSurface(self._factors, self._design, each) for each in halves]
        self._use_surface = all(surface.explains for surface in surfaces)
        if self._use_surface:
            self._narrowed_to = math.ceil(self._kept_share * len(self._survivors))
        elif len(self._design) < len(self._survivors):
            self._kept_share = 1.0  # A bad fit must not rule out arms that were never tried.
        estimates = np.array([surface(self._survivors) for surface in surfaces])
        errors = np.array([surface.error for surface in surfaces])
        return self._survivors[self.question.ranking(estimates, errors)]

    def _end_last_round(self) -> None:
        """The budget may have ended within a round. Arms that it left behind do not count."""
        counts = self.belief.moments.counts[self._design]
        deep = counts >= max(self._deepest, 1)
        if deep.sum() > len(self._finalists[:1]):  # One arm alone cannot unseat the finalists.
            self._design = self._design[deep]
            self._depth = counts[deep].min()
            self._end_round()

    def _most_sampled(self) -> IntArray:
        """The arms with at least three quarters of the samples of the most sampled few, ranked."""
        counts = np.where(self._closed, 0, self.belief.moments.counts)
        least = max(np.sort(counts)[-self._fewest :][0] * 3 // 4, 1)
        arms = self.belief.turns.arms[counts[self.belief.turns.arms] >= least]
        return self._ranked(arms, counts[arms].min())[0] if len(arms) else arms

    def _ranked(self, arms: IntArray, depth: int) -> tuple[IntArray, FloatArray]:
        """The arms ranked by their sample means, and their means by output, half and arm.

        The two halves are the even and the odd replications. Their difference shows the noise.
        """
        sums, counts = self._sums_by_half(arms, depth)
        means = sums.sum(axis=1, keepdims=True) / counts.sum(axis=0).clip(min=1)
        halves = np.where(counts > 0, sums / counts.clip(min=1), means)
        both = self.question.with_margins(np.hstack([halves, means]))
        closed = self._closed[arms]
        for output in both:
            known = output[:, ~closed]
            output[:, closed] = known.min() - np.ptp(known)
        halves, means = np.split(both, [2], axis=1)
        for objective in halves[: self.question.objectives]:
            objective[:] = without_cliffs(objective)
        errors = np.sqrt(np.mean(np.diff(halves, axis=1) ** 2, axis=(1, 2))) / 2
        return arms[self.question.ranking(means[:, 0], errors)], halves

    def _sums_by_half(self, arms: IntArray, depth: int) -> tuple[FloatArray, FloatArray]:
        """Sums by output, half and arm, and counts by half and arm. Paired arms stop at `depth`."""
        size = len(arms)
        places = np.full(len(self.task.arms), -1)
        places[arms] = np.arange(size)
        sums = np.zeros((len(self._observed[0][2]), 2 * size))
        counts = np.zeros(2 * size)
        for sampled, numbers, values in self._observed:
            used = places[sampled] >= 0
            if self.task.paired:
                used &= numbers < depth
            cells = numbers[used] % 2 * size + places[sampled[used]]
            np.add.at(counts, cells, 1.0)
            for own, each in zip(sums, values[:, used], strict=True):
                np.add.at(own, cells, each)
        return sums.reshape(-1, 2, size), counts.reshape(2, size)


def _put_first(some: IntArray, arms: IntArray) -> IntArray:
    """`some` arms, and then the other `arms` in their order."""
    return np.r_[some, arms[~np.isin(arms, some)]]
