"""One agent for any task."""

from functools import cached_property
from typing import Any

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.auto import choices
from allocgym.policies.auto.base import Explained
from allocgym.policies.auto.question import ONE_BEST
from allocgym.policies.base import Agent, TooManySamples, checked_guarantee
from allocgym.policies.rules import Guarantee, Reason, Rule
from allocgym.simmodels.support import FloatArray, IntArray, allowing_underflow, checks

_ALPHA = 0.05


class Auto(Explained):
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

    Attributes:
        question: What is wanted of the arms, by default the one best mean. `select` sets it on its
            own copy of the agent, for `top`, constraints or two objectives.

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
    question = ONE_BEST
    _choices: tuple[choices.Choice, ...] = ()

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

    @property
    def procedures(self) -> list[str]:
        """The names of the procedures that it has run since `reset`, in order."""
        return [type(choice.agent).__name__ for choice in self._choices]

    @allowing_underflow
    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._seed = seed
        self._delta = self.delta or task.delta
        self._alpha = self.alpha or _ALPHA
        self._choices = ()
        wants_guarantee = task.budget is None or not self.takes_warm_start
        self._obstacle = (
            choices.obstacle(task, self.question, self._delta) if wants_guarantee else None
        )
        self.needs_budget = not wants_guarantee or self._obstacle is not None
        if self.needs_budget:
            self._begin(choices.for_a_budget(task, self.question))
        else:
            self._begin(choices.for_a_guarantee(task, self._delta, self._alpha, self.rarest))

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

    def close(self, arms: IntArray) -> None:
        self.choice.close(arms)

    @allowing_underflow
    def observe(self, outcomes: Outcomes) -> None:
        self.choice.observe(outcomes)
        self.done = self.choice.done
        if self.done and (successor := choices.to_follow(self.choice)):
            self._begin(successor)

    @allowing_underflow
    def warm_start(self, outcomes: Outcomes) -> None:
        self.require(self.needs_budget, "cannot earn a guarantee from samples it did not choose")
        if substitute := choices.for_earlier_data(self.choice):
            self._choices = self._choices[:-1]  # It never ran.
            self._begin(substitute)
        self.require(
            self.choice.takes_warm_start,
            f"runs {self.procedures[-1]} here, which cannot start from data",
        )
        self.choice.warm_start(outcomes)

    @allowing_underflow
    def recommend(self) -> Rule:
        rule = self.choice.recommend()
        if self._obstacle:
            wanted = Guarantee(self._delta, self._alpha, False, "")
            rule.guarantee = wanted.voided(self._obstacle, Reason.IMPOSSIBLE)
        elif rule.guarantee is not None and rule.guarantee.reason is Reason.BUDGET:
            # A second procedure knows only what the first left of the budget.
            cause = f"the budget of {self.task.budget} samples ended first"
            rule.guarantee = rule.guarantee.voided(cause, Reason.BUDGET)
        return rule

    @allowing_underflow
    def diagnostics(self) -> dict[str, float]:
        return self.choice.diagnostics()

    @allowing_underflow
    def findings(self) -> str:
        return self.choice.findings() if isinstance(self.choice, Explained) else ""

    def explain(self) -> str:
        """Say which procedures it has run and why, and what the data have shown so far.

        Returns:
            A few sentences, meant for a person to read. The first names the procedure at work.
        """
        findings = self.findings()
        *earlier, current = self._choices
        sentences = [f"{current}.", *(f"Before that it ran {each}." for each in earlier), findings]
        if self._obstacle:
            sentences.append(f"There is no guarantee: {self._obstacle}.")
        return " ".join(filter(None, sentences))

    def _begin(self, choice: choices.Choice) -> None:
        agent = choice.agent
        if hasattr(agent, "question"):
            agent.question = self.question
        agent.reset(self.task.after(choice.spent) if choice.spent else self.task, self._seed)
        self._choices += (choice,)
        self.choice = agent
        self.done = agent.done
        self.anytime_valid = agent.anytime_valid
        self.counts_pending = agent.counts_pending
        self.closes_arms = agent.closes_arms
