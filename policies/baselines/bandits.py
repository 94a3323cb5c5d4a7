"""Thompson sampling, its top-two forms, and upper confidence bounds."""

import math

import numpy as np

from allocgym.policies.base import BeliefAgent, Model, random_argmax
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray

_REDRAWS = (4, 60)  # Early on, the first few nearly always bring a challenger.


class _Bandit(BeliefAgent):
    kinds = ("selection", "trial", "restless")
    models = ("table", "linear")
    needs_budget = heeds_utility = takes_warm_start = True

    def __init__(self, model: Model = None) -> None:
        self.model = self._checked_model(model)


class ThompsonSampling(_Bandit):
    """Plays the arm that is best in one draw from the posterior (Thompson 1933).

    It aims at reward during the experiment, so with a large budget it samples the runners-up too
    seldom to select as well as it could. It takes arms to be constant in time. Where it picks
    contexts, it takes the menu's in turn. `model` is "table", "linear" or a `LinearModel`.
    """

    bayesian = True

    def _choose(self, context: FloatArray) -> int:
        return random_argmax(self.belief.draw(context, self.rng)[0], self.rng)


class _TopTwo(_Bandit):
    bayesian = True

    def _leader(self, context: FloatArray) -> tuple[int, bool]:
        """Thompson sampling's arm, and whether it is chosen only for having no posterior yet."""
        drawn = self.belief.draw(context, self.rng)[0]
        leader = random_argmax(drawn, self.rng)
        return leader, drawn[leader] == math.inf

    def _challenger(self, context: FloatArray, leader: int) -> int:
        for count in _REDRAWS:
            draws = self.belief.draw(context, self.rng, count)
            leads = draws - draws[:, leader, None]
            beaten = (leads > 0).any(axis=1)
            if beaten.any():
                return random_argmax(leads[beaten.argmax()], self.rng)
        spread = leads.std(axis=0)
        if not spread.any():  # Every arm is the leader's twin, or certain.
            return leader
        closeness = np.divide(
            leads.mean(axis=0), spread, np.full(len(spread), -np.inf), where=spread > 0
        )
        return random_argmax(closeness, self.rng)


class TopTwoThompson(_TopTwo):
    """Plays Thompson sampling's arm with probability `beta`, and else a challenger (Russo 2020).

    The challenger is the best arm in the first further draw in which the leader is beaten. If 64
    draws bring none, it is the arm that came closest, in standard deviations of its gap. Sampling
    the runners-up so often makes this an agent for selection, not for reward.
    """

    def __init__(self, beta: float = 0.5, model: Model = None) -> None:
        super().__init__(model)
        self.beta = checks.probability("beta", beta)

    def _choose(self, context: FloatArray) -> int:
        leader, unknown = self._leader(context)
        if unknown or self.rng.random() < self.beta:
            return leader
        return self._challenger(context, leader)


class TopTwoIDS(_TopTwo):
    """`TopTwoThompson` with information-directed selection in place of a fixed `beta`.

    Of the leader and the challenger, each is played in proportion to the variance of its mean,
    σ² / N: its share of the information in their comparison (You, Qin, Wang and Yang 2023). For
    normal arms in one context, the allocation then tends to the one with the best rate.
    """

    def _choose(self, context: FloatArray) -> int:
        leader, unknown = self._leader(context)
        if unknown:
            return leader
        challenger = self._challenger(context, leader)
        own, other = self.belief.standard_errors(context)[[leader, challenger]] ** 2
        return challenger if self.rng.random() * (own + other) > own else leader


class UCB(_Bandit):
    """Plays the arm with the highest mean plus `width` standard deviations of that mean.

    The default width is √(2 log t) at the t-th decision. With a linear model this is linear UCB,
    and an arm's deviation allows for the outcomes that are pending.
    """

    def __init__(self, width: float | None = None, model: Model = None) -> None:
        super().__init__(model)
        self.width = None if width is None else checks.number("width", width, least=0)

    def _choose(self, context: FloatArray) -> int:
        means, deviations = self.belief.estimate(context)
        width = math.sqrt(2 * math.log(self._turn + 1)) if self.width is None else self.width
        return random_argmax(means + width * deviations, self.rng)
