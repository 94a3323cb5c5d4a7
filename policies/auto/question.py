"""What is wanted of the arms, where that is more than the one best mean."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from allocgym.envs.messages import Outcomes
from allocgym.simmodels.support import FloatArray

Members = NDArray[np.bool_]


@dataclass(frozen=True)
class Question:
    """The `top` best arms by one objective, or the Pareto set of two, among the feasible arms.

    It is asked of several outputs: first the `objectives`, in which larger is better, and then one
    for each of the `limits`, which are the least and the most that its mean may be.
    """

    objectives: int = 1
    top: int = 1
    limits: tuple[tuple[float, float], ...] = ()

    def feasible(self, lows: FloatArray, highs: FloatArray | None = None) -> Members:
        """Whether all of a range of means, of shape (outputs, ..., arms), is within the limits."""
        highs = lows if highs is None else highs
        inside = np.ones(lows.shape[1:], dtype=bool)
        for output, (least, most) in enumerate(self.limits, self.objectives):
            inside &= (lows[output] >= least) & (highs[output] <= most)
        return inside

    def answer(self, means: FloatArray) -> Members:
        """Which arms are wanted, for means of shape (outputs, ..., arms). None with a NaN is."""
        able = self.feasible(means) & ~np.isnan(means).any(axis=0)
        scores = np.where(able, means[: self.objectives], -np.inf)
        order = np.lexsort(-scores[::-1])
        if self.objectives == 1:
            wanted = np.broadcast_to(np.arange(order.shape[-1]) < self.top, order.shape)
        else:  # Going down the first objective, an arm must set a record in the second.
            second = np.take_along_axis(scores[1], order, -1)
            wanted = np.ones(order.shape, dtype=bool)
            wanted[..., 1:] = second[..., 1:] > np.maximum.accumulate(second, axis=-1)[..., :-1]
        members = np.zeros(order.shape, dtype=bool)
        np.put_along_axis(members, order, wanted, -1)
        return members & able


class Measurements(Outcomes):
    """Outcomes of the first output of a question, with those of each of the `others`."""

    __slots__ = ("others",)
    others: list[Outcomes]
