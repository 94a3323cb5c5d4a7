"""What the indifference-zone procedures share."""

from allocgym.envs.messages import Task
from allocgym.policies.base.agent import Agent
from allocgym.policies.base.belief_agent import BeliefAgent
from allocgym.policies.rules import Guarantee, Rule
from allocgym.simmodels.support import checks

_SMALLEST_ALPHA = 1e-9


def checked_guarantee(delta: float | None, alpha: float) -> tuple[float | None, float]:
    return (
        None if delta is None else checks.number("delta", delta, above=0),
        checks.number("alpha", alpha, least=_SMALLEST_ALPHA, below=1),
    )


def indifference_zone(agent: Agent, delta: float | None) -> float:
    """The agent's own `delta`, or else its task's. A task with nothing to promise is refused."""
    delta = delta or agent.task.delta
    agent.require(delta, "needs an indifference zone: give delta > 0 to it or to the environment")
    agent.require(len(agent.task.arms) > 1, "needs at least two arms to select from")
    return delta


class Procedure(BeliefAgent):
    """Samples until it can promise an arm within `delta` of the best, with probability 1 − `alpha`.

    `delta` defaults to the task's. `n0` is the size of the first stage, which estimates variances.
    If the budget ends first, the procedure stops there, and its `guarantee` does not hold.
    """

    kinds = ("selection",)
    worst_case = False

    def __init__(self, delta: float | None = None, alpha: float = 0.05, n0: int = 20) -> None:
        self.delta, self.alpha = checked_guarantee(delta, alpha)
        self.n0 = checks.whole("n0", n0, 2)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._delta, arms = indifference_zone(self, self.delta), len(task.arms)
        self.require(
            self.alpha < 1 - 1 / arms,
            f"has alpha = {self.alpha:g}, but a blind guess among {arms} arms errs no more often: "
            f"use an alpha below {1 - 1 / arms:.4g}",
        )
        self._finished = False

    @property
    def guarantee(self) -> Guarantee:
        promise = Guarantee(self._delta, self.alpha, True, self._promise(), self.worst_case)
        reason = self._shortfall()
        return promise.voided(reason) if reason else promise

    def recommend(self) -> Rule:
        rule = self._rule()
        rule.guarantee = self.guarantee
        return rule

    def _rule(self) -> Rule:
        raise NotImplementedError

    def _promise(self) -> str:
        raise NotImplementedError

    def _shortfall(self) -> str | None:
        """Why the guarantee does not hold, if it does not."""
        budget = self.task.budget
        if self._finished:
            return (
                "it is proved for normal outcomes, and these are binary"
                if self.task.binary
                else None
            )
        if self._out_of_budget():
            return f"the budget of {budget} samples ended first (budget=None lifts it)"
        return "the procedure has not finished"

    def _out_of_budget(self) -> bool:
        return self.task.budget is not None and self.belief.samples >= self.task.budget

    def _room(self) -> int | None:
        """How many samples the next action may ask for."""
        task = self.task
        if self._finished:
            raise RuntimeError(f"{type(self).__name__} is done: call recommend(), or reset()")
        return task.room(self.belief.samples)
