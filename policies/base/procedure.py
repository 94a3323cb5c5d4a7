"""What the indifference-zone procedures share."""

from collections.abc import Iterable

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.base.agent import Agent
from allocgym.policies.base.belief_agent import BeliefAgent
from allocgym.policies.rules import Guarantee, Reason, Rule, resting_on
from allocgym.policies.rules.assumptions import Doubt
from allocgym.simmodels.support import allowing_underflow, checks

_SMALLEST_ALPHA = 1e-9


class TooManySamples(ValueError):
    """A procedure's next stage would take the total past its `max_samples`.

    The message gives the size that it would take. The agent keeps its samples, so it can go on
    once its `max_samples` is raised.
    """


def checked_guarantee(delta: float | None, alpha: float) -> tuple[float | None, float]:
    return (
        None if delta is None else checks.number("delta", delta, above=0),
        checks.number("alpha", alpha, least=_SMALLEST_ALPHA, below=1),
    )


def indifference_zone(agent: Agent, delta: float | None) -> float:
    """The agent's own `delta`, or else its task's. Refuses a task with no `delta`, or one arm."""
    delta = delta or agent.task.delta
    agent.require(delta, "needs an indifference zone: give delta > 0 to it or to the environment")
    agent.require(len(agent.task.arms) > 1, "needs at least two arms to select from")
    return delta


class Procedure(BeliefAgent):
    """The base of indifference-zone procedures, which sample until they can give a guarantee.

    The guarantee is of an arm within `delta` of the best, with probability at least 1 − `alpha`.
    If the budget ends first, the procedure stops there, and its `guarantee` does not hold. Nor does
    it if the procedure's own samples contradict one of its assumptions.

    Args:
        delta: The indifference zone: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`.
        alpha: The probability of error allowed. With k arms it must be below 1 − 1/k.
        n0: The first stage's samples of each arm, at least 2, from which variances are estimated.
    """

    kinds: tuple[str, ...] = ("selection",)
    worst_case = False
    _finished = False
    _checks = 1  # How many procedures, with this one, share the chance of a false doubt.

    def __init__(self, delta: float | None = None, alpha: float = 0.05, n0: int = 20) -> None:
        self.delta, self.alpha = checked_guarantee(delta, alpha)
        self.n0 = checks.whole("n0", n0, 2)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._delta = indifference_zone(self, self.delta)
        arms = len(task.arms)
        self.require(
            self.alpha < 1 - 1 / arms,
            f"has alpha = {self.alpha:g}, but a blind guess among {arms} arms errs no more often: "
            f"use an alpha below {1 - 1 / arms:.4g}",
        )
        self._finished = False

    @property
    @allowing_underflow
    def guarantee(self) -> Guarantee:
        """What the procedure guarantees of its rule, and whether that holds now."""
        guarantee = Guarantee(self._delta, self.alpha, True, self._statement(), self.worst_case)
        guarantee = resting_on(guarantee, self._assumes(), self._doubts())
        shortfall = None if guarantee.doubts else self._shortfall()
        return guarantee.voided(*shortfall) if shortfall else guarantee

    def recommend(self) -> Rule:
        rule = self._rule()
        rule.guarantee = self.guarantee
        return rule

    def _rule(self) -> Rule:
        raise NotImplementedError

    def _statement(self) -> str:
        return (
            f"{'Each' if self.worst_case else 'A random'} context gets an arm within "
            f"{self._delta:g} of its best with probability at least {1 - self.alpha:.10g}."
        )

    def _assumes(self) -> Iterable[str]:
        return ()

    def _update_done(self) -> None:
        self.done = self._finished or self._out_of_budget()

    def _doubts(self) -> Iterable[Doubt]:
        return ()

    def _shortfall(self) -> tuple[str, Reason] | None:
        """Why the guarantee does not hold, in words and as a code, if it does not."""
        if self._finished:
            return None
        if self._out_of_budget():
            cause = f"the budget of {self.task.budget} samples ended first (budget=None lifts it)"
            return cause, Reason.BUDGET
        return "the procedure has not finished", Reason.UNFINISHED

    def _spent(self) -> int:
        return self.belief.samples

    def _out_of_budget(self) -> bool:
        return self.task.budget is not None and self._spent() >= self.task.budget

    def _room(self) -> int | None:
        """How many samples the next action may ask for."""
        if self._finished:
            raise RuntimeError(f"{type(self).__name__} is done: call recommend(), or reset()")
        return self.task.room(self._spent())

    def _left(self) -> int | None:
        return self.task.budget and max(self.task.budget - self._spent(), 0)

    def _refuse_beyond(self, most: int, total: float) -> None:
        if min(total, self.task.budget or np.inf) > most:
            raise TooManySamples(
                f"{type(self).__name__} would take {total:{',.0f' if total < 1e15 else '.3g'}} "
                f"samples for delta = {self._delta:g}, above its limit of max_samples = {most:,}. "
                "Raise delta (the size falls with its square) or max_samples"
            )
