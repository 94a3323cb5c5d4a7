"""What is wanted of the arms, where that is more than the one best mean."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from allocgym.envs.messages import Outcomes, Task
from allocgym.envs.messages.outcomes import Block
from allocgym.simmodels.support import FloatArray, IntArray

Members = NDArray[np.bool_]
_GRID = 1024  # Steps on each side of the grid on which dominance is counted.


@dataclass(frozen=True)
class Question:
    """The `top` best arms by one objective, or the Pareto set of two, among the feasible arms.

    It is asked of several outputs: first the `objectives`, in which larger is better, and then one
    for each of the `limits`, which are the least and the most that its mean may be. `alpha` is the
    chance of error that the report will allow.
    """

    objectives: int = 1
    top: int = 1
    limits: tuple[tuple[float, float], ...] = ()
    alpha: float = field(default=0.05, compare=False)

    def feasible(self, lows: FloatArray, highs: FloatArray | None = None) -> Members:
        """Whether all of a range of means, of shape (outputs, ..., arms), is within the limits."""
        highs = lows if highs is None else highs
        inside = np.ones(lows.shape[1:], dtype=bool)
        for output, (least, most) in enumerate(self.limits, self.objectives):
            inside &= (lows[output] >= least) & (highs[output] <= most)
        return inside

    def answer(self, means: FloatArray) -> Members:
        """Which arms are in the answer, for means of shape (outputs, ..., arms).

        An arm with a NaN among its means is left out.
        """
        eligible = self.feasible(means) & ~np.isnan(means).any(axis=0)
        scores = np.where(eligible, means[: self.objectives], -np.inf)
        if self.objectives == self.top == 1 and scores.size:  # The usual case needs no sorting.
            return eligible & (np.arange(scores.shape[-1]) == scores[0].argmax(-1)[..., None])
        order = np.lexsort(-scores[::-1])
        if self.objectives == 1:
            wanted = np.broadcast_to(np.arange(order.shape[-1]) < self.top, order.shape)
        else:  # Going down the first objective, an arm must set a record in the second.
            second = np.take_along_axis(scores[1], order, -1)
            wanted = np.ones(order.shape, dtype=bool)
            wanted[..., 1:] = second[..., 1:] > np.maximum.accumulate(second, axis=-1)[..., :-1]
        members = np.zeros(order.shape, dtype=bool)
        np.put_along_axis(members, order, wanted, -1)
        return members & eligible

    def with_margins(self, means: FloatArray) -> FloatArray:
        """The means, with each constrained output replaced by its margin to the nearer limit.

        A margin is negative beyond the limits. It is put on an arcsinh scale, so that margins near
        zero are not lost beside large ones.
        """
        means = means.copy()
        for output, (least, most) in enumerate(self.limits, self.objectives):
            margins = np.minimum(means[output] - least, most - means[output])
            means[output] = np.arcsinh(margins / (np.median(np.abs(margins)) or 1.0))
        return means

    def ranking(self, estimates: FloatArray, errors: FloatArray) -> IntArray:
        """The arms, the most promising first, from estimates `with_margins` and their errors.

        Arms are ranked by how far they violate the constraints, and then by the objective or, with
        two, by how many feasible arms dominate them. As feasibility is uncertain, each arm takes
        its best place in three such rankings: with the margins as estimated, one standard error
        higher, and one lower.
        """
        margins = estimates[self.objectives :]
        errors = errors[self.objectives :, None]
        places = np.full(estimates.shape[1], np.inf)
        for turn, shift in enumerate((0, 1, -1) if self.limits else (0,)):
            violations = (-margins - shift * errors).max(axis=0, initial=0)
            pareto = self.objectives > 1
            keys = _dominating_counts(estimates[:2], violations == 0) if pareto else -estimates[0]
            order = np.lexsort((keys, violations))
            # An earlier ranking wins a tie.
            places[order] = np.minimum(places[order], np.arange(len(order)) + turn / 3)
        return np.argsort(places, kind="stable")


ONE_BEST = Question()


def undeclared(task: Task) -> Task:
    """The task for any output but the first, of which nothing is declared."""
    return replace(task, binary=False, bounds=None, noise_sd=None, minimize=False)


def _dominating_counts(scores: FloatArray, counted: Members) -> IntArray:
    """For each arm, how many `counted` arms beat it in both scores, on a grid of their ranks."""
    steps = min(scores.shape[1], _GRID)
    first, second = (-scores).argsort().argsort() * steps // scores.shape[1]
    table = np.zeros((steps + 1, steps + 1), dtype=np.int64)
    np.add.at(table, (first[counted] + 1, second[counted] + 1), 1)
    return table.cumsum(axis=0).cumsum(axis=1)[first, second]


class Measurements(Outcomes):
    """Outcomes of the first output of a question, with those of each of the `others`."""

    __slots__ = ("others",)
    others: list[Outcomes]


class MeasuredBlock(Block):
    """The same for a `Block`."""

    __slots__ = ("others",)
    others: list[Outcomes]
