"""Allocation for the best few, a Pareto set, or constraints: to wherever the answer is in doubt.

Each output has its own pooled belief. Draws from them give many possible answers, in each of which
an arm is in or out. That membership M varies from draw to draw for as long as it is in doubt. To
first order, n samples of an arm take Cov(mean, M)² / (Var(mean) + noise / n) off its variance.
Their worth is the sum of that over all memberships and outputs.

Paired arms' errors move together, so an arm that is not in doubt would seem to tell of those that
are, though its next replication has new random numbers. Their draws are made independent, once the
error that they share has been taken off each objective.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.auto.forecast import Worth
from allocgym.policies.auto.pooled import PooledAllocation
from allocgym.policies.auto.question import Measurements, Members, Question
from allocgym.policies.base import random_argmax, side_stream
from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import FloatArray, IntArray, allowing_underflow

_DRAWS = 1024
# The draws are spread wider than the posterior, to allow for a prior that is wrong. They are spread
# further until enough of them give another answer.
_WIDENINGS, _ENOUGH = 1.3 * 1.5 ** np.arange(12), 0.2
_CLEAR = 3.0  # Standard errors, below which a covariance is put down to the draws.


class DoubtAllocation(PooledAllocation):
    """Spends a budget on a `question`, in one context. It observes `Measurements`."""

    kinds = ("selection",)
    takes_warm_start = bayesian = False

    def __init__(self, question: Question) -> None:
        self.question = question

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        plain = replace(task, binary=False, bounds=None, noise_sd=None, minimize=False)
        others = self.question.objectives - 1 + len(self.question.limits)
        self.beliefs += [PooledBelief(plain, side_stream(seed)) for _ in range(others)]

    def observe(self, outcomes: Outcomes) -> None:
        super().observe(outcomes)
        if isinstance(outcomes, Measurements):
            for belief, own in zip(self.beliefs[1:], outcomes.others, strict=True):
                belief.observe(own)

    @allowing_underflow
    def recommend(self) -> FixedRule:
        """The arm of the answer that is best by the first objective."""
        if not self.belief.samples:
            return FixedRule(self.task, self.belief.turns.arms[0])
        means = self.outlook(np.random.default_rng(0), 1)[0]
        scores = np.where(self.question.answer(means), means[0], -np.inf)
        return FixedRule(self.task, int(self.belief.turns.best(scores)))

    def outlook(self, rng: Generator, draws: int) -> tuple[FloatArray, FloatArray]:
        means, drawn = super().outlook(rng, draws)
        for output, limits in enumerate(self.question.limits, self.question.objectives):
            # A count or a price can sit just on its limit, where any blur would put it beyond.
            moments = self.beliefs[output].moments
            steady = (moments.squares == 0) & (moments.counts > 1)
            steady &= np.isin(moments.means, limits) | (not moments.squares.any())
            means[output, steady] = drawn[output][:, steady] = moments.means[steady]
        return means, drawn

    @allowing_underflow
    def _stage(self, left: int) -> IntArray:
        worths, counts = self._worths(), np.zeros_like(self._planned)
        size, lot = self._stage_size(left)
        while (spent := int(counts.sum())) < size:
            arm = random_argmax(np.sum([worth.values(lot) for worth in worths], axis=0), self.rng)
            for worth in worths:
                worth.expect(arm, lot)
            counts[0, arm] += min(lot, size - spent)
        self._keep_pairs(counts)
        return counts

    def _worths(self) -> list[Worth]:
        posteriors = [belief.posterior(keep=True) for belief in self.beliefs]
        means, drawn = self.outlook(self.rng, _DRAWS)
        means, errors, contexts = means[:, None], drawn - means[:, None], self.task.contexts
        objectives, paired = self.question.objectives, self.task.paired
        if paired:
            weights = self.belief.moments.counts**2 / (self.belief.moments.counts**2).sum()
            errors[:objectives] -= errors[:objectives] @ weights[:, None]
            errors = self.rng.permuted(errors, axis=1)
        answer = self.question.answer(means)
        for widening in _WIDENINGS:
            changes = self.question.answer(means + widening * errors) != answer
            if np.mean(changes.any(axis=1)) > _ENOUGH:
                break
        worths = []
        for output, (belief, posterior) in enumerate(zip(self.beliefs, posteriors, strict=True)):
            own = errors[output] / posterior.scale
            covariance = posterior.at(belief.grid(contexts))[1][0]
            noises = posterior.evidence.variances[0] / posterior.scale**2
            worth = Worth(
                _clear_covariances(own, changes),
                np.diag(own.var(axis=0)) if paired else covariance,
                posterior.noises if output < objectives else noises,
            )
            self._expect_pending(worth)
            worths.append(worth)
        return worths


def _clear_covariances(errors: FloatArray, changes: Members) -> FloatArray:
    """Between each arm's mean and each membership, or zero where the draws cannot show one."""
    errors, memberships = errors - errors.mean(axis=0), changes - changes.mean(axis=0)
    covariances = errors.T @ memberships / _DRAWS
    by_chance = np.outer(errors.std(axis=0), memberships.std(axis=0)) / np.sqrt(_DRAWS)
    return np.where(np.abs(covariances) > _CLEAR * by_chance, covariances, 0.0)
