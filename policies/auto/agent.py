"""One agent for any task."""

import math
from functools import cached_property
from typing import Any

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.auto import choices
from allocgym.policies.auto.linear import CheckedRegression
from allocgym.policies.base import Agent, TooManySamples, checked_guarantee
from allocgym.policies.rules import Guarantee, Reason, Rule
from allocgym.simmodels.support import FloatArray, allowing_underflow, checks

_ALPHA = 0.05


class Auto(Agent):
    """Chooses a procedure from what the task declares and the data show. `explain()` says why.

    It takes any task, and assumes whatever the procedure that it chooses does.

    With a budget it spends all of it, on the best rule that it can find. If `delta` or `alpha` is
    given, or there is no budget, it instead runs a procedure with a guarantee, and stops when that
    is earned. For outcomes that are 0 or 1, or have declared `bounds`, its test is valid at every
    sample size. For others it goes on sampling while the data are too skewed or too flat to trust.
    With covariates it tries a linear model first. If that does not fit, it learns a rule that can
    bend, and tests it in fresh contexts. `guarantee.assumes` says what the result rests on.

    No guarantee is possible for a restless bandit, a metamodel, a utility, a single arm, a `delta`
    of zero, or a trial whose candidate contexts do not list the whole population. It then needs a
    budget and spends it, and if a guarantee was asked for, the rule's `guarantee` says why there is
    none.

    Args:
        delta: The indifference zone of the guarantee: the smallest difference in means that
            matters, in the outcome's units. The default is the task's `delta`.
        alpha: The probability of error that the guarantee allows, by default 0.05.
        rarest: The chance of the rarest loss that must not go unnoticed. An arm is not certified
            before it has had log(1 / `alpha`) / `rarest` samples, which is 150 by default. Outcomes
            with declared bounds, or with no noise, need no such floor.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import Auto
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Slippage-v0", sd=1, budget=200)  # Arm 0 is best by 1.
        >>> run_episode(env, Auto(), seed=0).rule.select().tolist()
        [0]
        >>> env = gymnasium.make("allocgym/Slippage-v0", sd=1, budget=None)
        >>> run_episode(env, Auto(delta=0.5, alpha=0.05), seed=0).guarantee.holds
        True
    """

    heeds_utility = True

    def __init__(
        self, delta: float | None = None, alpha: float | None = None, *, rarest: float = 0.02
    ) -> None:
        self.delta, checked = checked_guarantee(delta, _ALPHA if alpha is None else alpha)
        self.alpha = None if alpha is None else checked
        self.rarest = checks.number("rarest", rarest, above=0, most=1)
        self.takes_warm_start = delta is None and alpha is None

    @cached_property
    def choice(self) -> Agent:
        """The agent at work."""
        raise RuntimeError("call reset(task) before using Auto")

    @allowing_underflow
    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._seed = seed
        self._target = self.delta or task.delta, self.alpha or _ALPHA
        wanted = task.budget is None or not self.takes_warm_start
        self._obstacle = choices.obstacle(task, self._target[0]) if wanted else None
        self.needs_budget = not wanted or self._obstacle is not None
        if self.needs_budget:
            self._begin(choices.for_a_budget(task), task)
        else:
            self._begin(choices.for_a_guarantee(task, *self._target, self.rarest), task)

    @allowing_underflow
    def act(self, observation: Any = None) -> Any:
        try:
            return self.choice.act(observation)
        except TooManySamples as error:
            error.add_note("(With Auto, that is agent.choice.max_samples.)")
            raise

    def probabilities(self) -> FloatArray | None:
        return self.choice.probabilities()

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        self.choice.overrule(decision, planned, taken)

    @allowing_underflow
    def observe(self, outcomes: Outcomes) -> None:
        choice = self.choice
        choice.observe(outcomes)
        self.done = choice.done
        if isinstance(choice, CheckedRegression) and choice.curved:
            spent = choice.belief.samples
            if spent < (self.task.budget or math.inf):
                self._begin(choices.after_curvature(choice), self.task.after(spent))

    @allowing_underflow
    def warm_start(self, outcomes: Outcomes) -> None:
        self.require(self.needs_budget, "cannot earn a guarantee from samples it did not choose")
        if self.task.kind == "selection" and not self.choice.takes_warm_start:
            self._begin(choices.for_earlier_data(), self.task)
        name = type(self.choice).__name__
        self.require(
            self.choice.takes_warm_start, f"runs {name} here, which cannot start from data"
        )
        self.choice.warm_start(outcomes)

    @allowing_underflow
    def recommend(self) -> Rule:
        rule, budget = self.choice.recommend(), self.task.budget
        if self._obstacle:
            rule.guarantee = Guarantee(*self._target, False, "").voided(
                self._obstacle, Reason.IMPOSSIBLE
            )
        elif rule.guarantee is not None and rule.guarantee.reason is Reason.BUDGET:
            # A second procedure knows only what the first left of the budget.
            cause = f"the budget of {budget} samples ended first"
            rule.guarantee = rule.guarantee.voided(cause, Reason.BUDGET)
        return rule

    @allowing_underflow
    def diagnostics(self) -> dict[str, float]:
        return self.choice.diagnostics()

    @allowing_underflow
    def explain(self) -> str:
        """Say what it chose and why, and what the data have shown so far.

        Returns:
            A few sentences, meant for a person to read.
        """
        sentences = [f"{type(self.choice).__name__}, because {self._reason}."]
        if findings := getattr(self.choice, "findings", None):
            sentences.append(findings())
        if self._obstacle:
            sentences.append(f"There is no guarantee: {self._obstacle}.")
        return " ".join(filter(None, sentences))

    def _begin(self, choice: choices.Choice, task: Task) -> None:
        choice.agent.reset(task, self._seed)
        self.choice, self._reason = choice
        self.done, self.anytime_valid = choice.agent.done, choice.agent.anytime_valid
        self.counts_pending = choice.agent.counts_pending
