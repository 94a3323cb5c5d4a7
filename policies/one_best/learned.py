"""A trained policy for the best of any number of arms."""

import math
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from allocgym.policies.base import OneBest
from allocgym.policies.numerics.outliers import far_below
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import (
    FloatArray,
    IntArray,
    LazyModule,
    allowing_underflow,
    read_only,
)

_compiled = LazyModule("allocgym.policies.one_best.learned_compiled")


@cache
def _weights() -> FloatArray:
    text = files("allocgym.policies.one_best").joinpath("learned.txt").read_text("utf-8")
    return read_only(np.loadtxt(text.splitlines()))


class Learned(OneBest):
    """A small trained network that picks the next arm, for any number of arms and any budget.

    Each arm first gets one sample, as far as two thirds of the budget go. From then on, the sample
    means are shrunk towards their average and the variances towards a pooled one. One network
    scores every arm from those figures, and the highest score gets the sample. It recommends the
    highest shrunk mean.

    It was trained on the family of `allocgym/TrainSelection-v0`, with 3 to 64 arms and 3 to 25
    samples for each. It takes selection tasks with one context, and uses neither pairing nor
    factors. It never stops by itself, so it needs a budget, and it gives no guarantee.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import Learned
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms([0, 0, 2, 0, 0], 1), budget=40)
        >>> run_episode(env, Learned(), seed=0).rule.select().tolist()
        [2]
    """

    takes_warm_start = counts_pending = True

    @allowing_underflow
    def act(self, observation: Any = None) -> Any:
        belief = self.belief
        budget = self.task.budget
        self.require(budget is not None, "plans by the samples that are left: give it a budget")
        assert budget is not None
        planned = belief.planned
        arms = self._contenders()
        tried = min(len(self.task.arms), math.ceil(2 * budget / 3))
        if len(arms) < 2 or np.count_nonzero(planned) < tried:
            return self._ask(belief.turns.fewest(planned)[1])
        counts, *rest = self._data(arms)
        left = float(max(budget - belief.committed, 1))
        found = _compiled.scores(counts, planned[0, arms] * 1.0, *rest, left, _weights())
        return self._ask(arms.item(found.argmax()))

    @allowing_underflow
    def recommend(self) -> Rule:
        scores = self.belief.scores().copy()
        arms = self._contenders()
        if len(arms) > 1:
            scores.fill(-np.inf)
            scores[0, arms] = _compiled.posterior(*self._data(arms))[0]
        return self.belief.rule(scores)

    def _contenders(self) -> IntArray:
        """The arms with data, in the order that breaks ties.

        Those far below the rest are left out, since they would swamp what is pooled.
        """
        belief = self.belief
        arms = belief.turns.arms[belief.counts[0, belief.turns.arms] > 0]
        if len(arms) < 3:
            return arms
        variances = belief.squares[0, arms] / np.maximum(belief.counts[0, arms] - 1, 1)
        share = max(0.25, 1.5 / len(arms))
        return arms[~far_below(belief.means[0, arms], variances, np.zeros_like(arms), share)]

    def _data(self, arms: IntArray) -> tuple[FloatArray, ...]:
        belief = self.belief
        sd = self.task.noise_sd
        known = np.full(len(arms), np.nan) if sd is None else sd[arms] ** 2
        return belief.counts[0, arms] * 1.0, belief.means[0, arms], belief.squares[0, arms], known
