"""A test of a rule in fresh contexts, which needs no model of the means.

Each of 5.5 / α random contexts is sampled until the rule's arm there has passed a sequential test,
or is clearly beaten. The rule passes if it is beaten in at most two. Where it is wrong by delta it
slips through with a chance of at most 0.1. So a rule that is wrong for a share p of the population
passes with a chance of at most P(Binomial(5.5 / α, 0.9 p) ≤ 2).

The chance that a rule passes and then serves a random context badly is at most 0.6 α from rules
with p ≤ 0.6 α. Each attempt adds at most the largest (p − 0.6 α) × P(pass), which is 0.053 α. Seven
attempts therefore keep the whole below α.
"""

import math

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.auto.sequential import SequentialTest
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import FloatArray

# The argument above rests on these four together.
ATTEMPTS = 7
CONTEXTS_TIMES_ALPHA = 5.5
MOST_BEATEN = 2
SLIPS = 0.1
_FALSE_ALARMS = 0.005  # The chance of being found beaten, where the rule's arm is the best.


class RuleAudit(SequentialTest):
    """Tests `rule`. Once it is done, `beaten` lists the contexts in which the rule fell short."""

    _growth = 1.3

    def __init__(self, rule: Rule, delta: float | None, alpha: float, rarest: float) -> None:
        super().__init__(delta, alpha, rarest)
        self.rule = rule

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        # Only the truly best arm need stand in the way, so the rivals do not share the chance.
        self._threshold = -math.log(SLIPS)
        self._two_sided_bonus = 0.0
        self._leaders = self.rule.select(self.belief.contexts.points)
        self.beaten: list[int] = []

    @property
    def passed(self) -> bool:
        return self._finished and not self._flat and not self._beaten_too_often()

    def _beaten_too_often(self) -> bool:
        return self._times_drawn[self.beaten].sum() > MOST_BEATEN

    def _points(self) -> FloatArray:
        drawn = self.task.covariates.sample(math.ceil(CONTEXTS_TIMES_ALPHA / self.alpha), self.rng)
        points, self._times_drawn = np.unique(drawn + 0.0, axis=0, return_counts=True)  # −0 is 0.
        return points

    def _look(self, point: int) -> None:
        arm = int(self._leaders[point])
        blocking = self._blocking(point, arm)
        far_ahead = (rival for rival in blocking if blocking[rival].lead < -self._delta / 2)
        if not blocking:
            self._confirm(point, arm)
        elif any(self._beats(point, rival, arm) for rival in far_ahead):
            self.beaten.append(point)
            self._open.remove(point)
            if self._beaten_too_often():
                self._open.clear()
        else:
            self._ask_more(point, arm, blocking)

    def _beats(self, point: int, rival: int, arm: int) -> bool:
        comparison = self._comparisons.compare(point, rival, arm)
        threshold = math.log((len(self.task.arms) - 1) / _FALSE_ALARMS)
        return self._evidence(point, rival, arm, comparison, 0) >= threshold
