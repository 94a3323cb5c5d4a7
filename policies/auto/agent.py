"""One agent for any task."""

from functools import cached_property
from typing import Any

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.auto import choices
from allocgym.policies.auto.pilot import Pilot
from allocgym.policies.base import Agent, checked_guarantee
from allocgym.policies.guarantees.two_stage import TooManySamples
from allocgym.policies.rules import Guarantee, Rule
from allocgym.simmodels.support.checks import figure

_ALPHA = 0.05
_PILOT_SHARE = 0.25  # Of a budget, at most.


class Auto(Agent):
    """Chooses a procedure from what the task declares and the data show. `explain()` says why.

    It takes any task, and assumes whatever the procedure that it chooses does.

    With a budget it spends all of it, on the best rule that it can find. If `delta` or `alpha` is
    given, or there is no budget, it instead runs a procedure with a guarantee, and stops when that
    is earned. With covariates it may first run a pilot, to test whether the differences between
    arms are linear. A pilot's samples are not used again, so the guarantee is exactly that of the
    procedure chosen.

    No guarantee is possible for a restless bandit, a metamodel, a utility, a single arm, a `delta`
    of zero, or a trial whose candidate contexts do not list the whole population. It then needs a
    budget and spends it, and if a guarantee was asked for, the rule's `guarantee` says why there is
    none.

    Args:
        delta: The indifference zone of the guarantee: the smallest difference in means that
            matters, in the outcome's units. The default is the task's `delta`.
        alpha: The probability of error that the guarantee allows, by default 0.05.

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

    def __init__(self, delta: float | None = None, alpha: float | None = None) -> None:
        self.delta, checked = checked_guarantee(delta, _ALPHA if alpha is None else alpha)
        self.alpha = None if alpha is None else checked
        self.takes_warm_start = delta is None and alpha is None

    @cached_property
    def choice(self) -> Agent | None:
        """The agent at work, or `None` during a pilot."""
        raise RuntimeError("call reset(task) before using Auto")

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.choice, self.anytime_valid = None, False
        self._seed, self._reason = seed, ""
        self._target = self.delta or task.delta, self.alpha or _ALPHA
        wanted = task.budget is None or not self.takes_warm_start
        self._obstacle = choices.obstacle(task, self._target[0]) if wanted else None
        self.needs_budget = not wanted or self._obstacle is not None
        if self.needs_budget:
            self._begin(choices.for_a_budget(task), task)
        elif choice := choices.for_a_guarantee(task, *self._target):
            self._begin(choice, task)
        else:
            self._pilot = Pilot(task, self.rng)
            if task.budget and self._pilot.size > _PILOT_SHARE * task.budget:
                self._settle(True, "the budget is too small to test for curvature", task)

    def act(self, observation: Any = None) -> Any:
        try:
            return self.choice.act(observation) if self.choice else self._pilot.act()
        except TooManySamples as error:
            error.add_note("(With Auto, that is agent.choice.max_samples.)")
            raise

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        if self.choice:
            self.choice.overrule(decision, planned, taken)

    def observe(self, outcomes: Outcomes) -> None:
        if self.choice:
            self.choice.observe(outcomes)
            self.done = self.choice.done
            return
        self._pilot.observe(outcomes)
        if self._pilot.done:
            self._conclude_pilot()

    def warm_start(self, outcomes: Outcomes) -> None:
        self.require(self.needs_budget, "cannot earn a guarantee from samples it did not choose")
        if self.task.kind == "selection" and self.choice and not self.choice.takes_warm_start:
            self._begin(choices.for_earlier_data(), self.task)
        assert self.choice
        name = type(self.choice).__name__
        self.require(
            self.choice.takes_warm_start, f"runs {name} here, which cannot start from data"
        )
        self.choice.warm_start(outcomes)

    def recommend(self) -> Rule:
        rule = self.choice.recommend() if self.choice else self._pilot.belief.rule()
        if reason := self._obstacle or (not self.choice and "the pilot has not finished"):
            rule.guarantee = Guarantee(*self._target, False, "").voided(reason)
        elif self.done and self.task.budget and rule.guarantee is not None and not rule.guarantee:
            # The procedure itself knows only what the pilot left of the budget.
            reason = f"the budget of {self.task.budget} samples ended first"
            rule.guarantee = rule.guarantee.voided(reason)
        return rule

    def diagnostics(self) -> dict[str, float]:
        return self.choice.diagnostics() if self.choice else {}

    def explain(self) -> str:
        """Say what it chose and why, and what the data have shown so far.

        Returns:
            A few sentences, meant for a person to read.
        """
        if not self.choice:
            return f"A pilot of {self._pilot.size:,} samples is testing whether means are linear."
        sentences = [f"{type(self.choice).__name__}, because {self._reason}."]
        if findings := getattr(self.choice, "findings", None):
            sentences.append(findings())
        if self._obstacle:
            sentences.append(f"There is no guarantee: {self._obstacle}.")
        return " ".join(filter(None, sentences))

    def _conclude_pilot(self) -> None:
        task, spent, misfit = self.task, self._pilot.belief.samples, self._pilot.misfit()
        found = f"curvature of about {figure(misfit)}" if misfit else "no curvature"
        rest = task.limited(
            task.budget and task.budget - spent, [n - spent for n in task.checkpoints if n > spent]
        )
        evidence = f"a pilot of {spent:,} samples found {found} in the arms' differences"
        self._settle(misfit < self._target[0] / 2, evidence, rest)

    def _settle(self, linear: bool, evidence: str, task: Task) -> None:
        self._begin(choices.for_a_shape(task, *self._target, linear, evidence), task)

    def _begin(self, choice: choices.Choice, task: Task) -> None:
        choice.agent.reset(task, self._seed)
        self.choice, self._reason = choice
        self.done, self.anytime_valid = choice.agent.done, choice.agent.anytime_valid
