"""Allocation for the best few, a Pareto set, or constraints: to wherever the answer is in doubt.

    μ    an arm's mean of one output, under that output's own pooled belief
    M    an arm's membership of the answer, which is 0 or 1 in each draw from the beliefs
    σ²   the variance of one outcome

To first order, n samples of an arm reduce the variance of a membership by

    Cov(μ, M)² / (Var(μ) + σ² / n).

Their value of information is the sum of that over all memberships and outputs. The covariances are
estimated from the draws.

A paired sample observes a contrast of the means, which then takes the place of μ.
"""

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.auto.forecast import ValueOfInformation
from allocgym.policies.auto.pooled import PooledAllocation
from allocgym.policies.auto.question import Measurements, Members, undeclared
from allocgym.policies.base import random_argmax, side_stream
from allocgym.policies.beliefs.pooled.belief import PooledBelief
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import FloatArray, IntArray, allowing_underflow

_DRAWS = 1024
_MOST_NUMBERS = 1 << 18  # In all the draws of one output.
# Heuristics. The draws are spread wider than the posterior, to allow for a prior that is wrong.
_WIDENINGS = 1.3 * 1.5 ** np.arange(12)
_LEAST_CHANGED = 0.2  # They are spread further until this share of them give another answer.
_SIGNIFICANT = 3.0  # Standard errors, below which a covariance is put down to chance.


class DoubtAllocation(PooledAllocation):
    """Spends a budget on the best few, a Pareto set or constraints, where the answer is in doubt.

    It keeps a pooled model of each output, and samples the arms that tell most about which arms
    belong in the answer. It takes up to 1,024 arms in one context, and gives no guarantee.

    It is one of `Auto`'s own procedures, and is open to change: a later release may sample
    differently, or take other arguments.

    Attributes:
        question: What is wanted of the arms, by default the one best mean. `select` sets it.

    Example:
        >>> import allocgym
        >>> from allocgym.policies import DoubtAllocation
        >>> def profit(price, rng):
        ...     return price * (9 - price) + rng.normal()
        >>> result = allocgym.select(profit, range(9), top=2, budget=100, agent=DoubtAllocation())
        >>> sorted(result.best)
        [4, 5]
    """

    kinds = ("selection",)
    takes_warm_start = bayesian = heeds_utility = False

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require_one_context()
        others = self.question.objectives - 1 + len(self.question.limits)
        self.beliefs += [PooledBelief(undeclared(task), side_stream(seed)) for _ in range(others)]

    def observe(self, outcomes: Outcomes) -> None:
        super().observe(outcomes)
        if isinstance(outcomes, Measurements):
            for belief, own in zip(self.beliefs[1:], outcomes.others, strict=True):
                belief.observe(own)

    @allowing_underflow
    def recommend(self) -> FixedRule:
        """Give the arm of the answer that is best by the first objective.

        Returns:
            A rule that selects that arm.
        """
        order = self.belief.turns.arms  # A random one, in which ties are broken.
        if not self.belief.samples:
            return FixedRule(self.task, order[0])
        means = self.means_and_draws(np.random.default_rng(0), 1)[0][:, order]
        scores = np.where(self.question.answer(means), means[0], -np.inf)
        return FixedRule(self.task, order[scores.argmax()])

    def means_and_draws(self, rng: Generator, draws: int) -> tuple[FloatArray, FloatArray]:
        means, drawn = super().means_and_draws(rng, draws)
        for output, limits in enumerate(self.question.limits, self.question.objectives):
            # A count or a price can sit just on its limit, where any blur would put it beyond.
            moments = self.beliefs[output].moments
            exact = (moments.squares == 0) & (moments.counts > 1)
            if moments.squares.any():
                exact &= np.isin(moments.means, limits)
            means[output, exact] = drawn[output][:, exact] = moments.means[exact]
        return means, drawn

    def _stage(self, left: int) -> IntArray:
        by_output = self._values_of_information()
        counts = np.zeros_like(self._planned)
        size, lot = self._stage_size(left)
        while (spent := int(counts.sum())) < size:
            values = np.sum([each.values(lot) for each in by_output], axis=0)
            if not values.any():  # Nothing is in doubt, but the report needs samples of every arm.
                values = -(self._planned + counts)[0]
            arm = random_argmax(values, self.rng)
            for each in by_output:
                each.expect(arm, lot)
            counts[0, arm] += min(lot, size - spent)
        return counts

    def _values_of_information(self) -> list[ValueOfInformation]:
        """One for each output."""
        errors, changes = self._draw_answers()
        by_output = []
        for output, belief in enumerate(self.beliefs):
            posterior = belief.posterior(keep=True)
            scaled = errors[output] / posterior.scale
            covariance = posterior.at(belief.grid(self.task.contexts))[1][0]
            information = ValueOfInformation(
                _covariances(scaled, changes),
                covariance,
                posterior.noises,
                posterior.evidence.contrasts,
            )
            self._expect_pending(information)
            by_output.append(information)
        return by_output

    def _draw_answers(self) -> tuple[FloatArray, Members]:
        """Errors of the means by output, draw and arm, and the memberships that each draw flips."""
        means, drawn = self.means_and_draws(
            self.rng, min(_DRAWS, _MOST_NUMBERS // len(self.task.arms))
        )
        means = means[:, None]
        errors = drawn - means
        answer = self.question.answer(means)
        for widening in _WIDENINGS:
            changes = self.question.answer(means + widening * errors) != answer
            if np.mean(changes.any(axis=1)) > _LEAST_CHANGED:
                break
        return errors, changes[:, changes.any(axis=0)]


def _covariances(errors: FloatArray, changes: Members) -> FloatArray:
    """Cov(μ, M) for each arm and membership, or zero where it is not significant."""
    errors = errors - errors.mean(axis=0)
    memberships = changes - changes.mean(axis=0)
    covariances = errors.T @ memberships / len(errors)
    standard_errors = np.outer(errors.std(axis=0), memberships.std(axis=0)) / np.sqrt(len(errors))
    return np.where(np.abs(covariances) > _SIGNIFICANT * standard_errors, covariances, 0.0)
