"""Response-adaptive randomization, with looks at which arms are dropped and the trial may stop."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.base import BeliefAgent
from allocgym.policies.base.conclusion import Conclusion
from allocgym.policies.beliefs.totals import Totals
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule, checks

_compiled = LazyModule("allocgym.policies.beliefs.totals_compiled")
_DEFAULT_LOOKS = 10
_DRAWN_AT_ONCE = 2048
Thresholds = float | Sequence[float]


class AdaptiveRandomization(BeliefAgent):
    """A Bayesian adaptive trial: at each look it may drop arms, stop, or shift the allocation.

    Subjects are randomised independently, and equally until the first look. A look works out each
    arm's posterior from the outcomes known by then, and goes on as Granholm et al. (2022) describe:

    1. Arms whose chance of being the best is under `inferiority` are dropped for good.
    2. It stops for superiority if one arm is left, or one's chance is over `superiority`.
    3. It stops for equivalence if the arms are all within a margin, with enough probability.
    4. Otherwise each arm's share becomes proportional to its chance, to the `power`.

    With a `control`, steps 1 to 3 compare each arm with that one. An arm that is superior to it
    becomes the control in its place. One that is inferior, equivalent or futile is dropped, and the
    trial stops when one arm is left.

    A binary outcome's posterior is Beta(1 + events, 1 + non-events). Any other's is Student's, from
    a flat prior, and a look is passed over until each arm has three outcomes. Covariates are not
    used. It takes trial tasks. Its thresholds are posterior probabilities, and not error rates: use
    `calibrate` to find those that give the error that you want.

    Args:
        looks: The numbers of known outcomes at which to look, rising. By default there are ten,
            evenly spread over the budget. If the trial ends with looks to spare, as after
            dropouts, the last is taken then. With no budget, the last look ends the trial.
        superiority: The probability that stops for superiority, or `None` for never. This and the
            other probabilities can be lists, with one for each look.
        inferiority: The probability under which an arm is dropped, or `None` for never.
        equivalence: A margin in the outcome's units, and the probability of being within it that
            stops for equivalence.
        futility: A margin, and the probability of not beating the control by that much at which an
            arm is dropped. It needs a `control`.
        control: The label or the index of an arm to compare each of the others with.
        control_share: The control's share of the subjects: a number, or "sqrt" for √m times the
            average of the m others' shares. By default it is set as any other arm's is.
        ratios: Fixed allocation ratios in the place of adaptive ones: a list, or a dict by label.
        least: The least share of an arm that has not been dropped: one number, a list or a dict.
        power: The softening power, or one for each look. 0 keeps the allocation equal, and 1 gives
            each arm its chance of being the best.

    Attributes:
        active: The indices of the arms that have not been dropped.
        chances: Each arm's posterior probability of being the best of those, at the last look.
        conclusion: Why it stopped, as its `kind`, and the `arms` that this is about. It is `None`
            while the trial goes on, and if it ends inconclusive.
        calibration: What `calibrate` found, if this agent came from there.

    Example:
        >>> from allocgym.envs import TrialEnv
        >>> from allocgym.policies import AdaptiveRandomization
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import BernoulliArms
        >>> env = TrialEnv(BernoulliArms([0.2, 0.2, 0.6]), budget=1000, delay=20)
        >>> agent = AdaptiveRandomization(looks=range(150, 1001, 50), least=0.1)
        >>> episode = run_episode(env, agent, seed=0)
        >>> episode.samples, agent.conclusion.kind, episode.rule.select().tolist()
        (170, 'superiority', [2])
    """

    kinds = ("trial",)
    needs_budget = True
    belief: Totals
    calibration: Any = None

    def __init__(
        self,
        looks: Iterable[int] | None = None,
        superiority: Thresholds | None = 0.99,
        inferiority: Thresholds | None = 0.01,
        equivalence: tuple[float, Thresholds] | None = None,
        futility: tuple[float, Thresholds] | None = None,
        control: int | str | None = None,
        least: Any = 0.0,
        power: Thresholds = 1.0,
        *,
        control_share: float | str | None = None,
        ratios: Any = None,
    ) -> None:
        self.looks = None if looks is None else list(checks.wholes("looks", looks))
        if looks is not None and (not self.looks or self.looks != list(looks)):
            raise ValueError(f"looks must rise, as in [100, 200, 300], got {checks.show(looks)}")
        self.superiority = superiority
        self.inferiority = inferiority
        self.power = power
        self.equivalence = equivalence
        self.futility = futility
        self.control = (
            control if isinstance(control, str | None) else checks.whole("control", control)
        )
        self.least = least
        self.ratios = ratios
        self.control_share = control_share
        if isinstance(control_share, str):
            checks.one_of("control_share", control_share, ["sqrt"])
        elif control_share is not None:
            checks.number("control_share", control_share, above=0, below=1)
        for name in ("futility", "control_share"):
            if control is None and getattr(self, name) is not None:
                raise ValueError(f"{name} needs a control: name one, as in control='placebo'")
        self._read_thresholds(len(self.looks) if self.looks else _DEFAULT_LOOKS)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        arms = len(task.arms)
        budget = task.budget
        self.require(arms > 1, "needs at least two arms")
        self.require(self.looks or budget, "needs looks, or a budget to spread them over")
        self._looks = self._looks_for(budget)
        self.needs_budget = budget is not None
        self._read_thresholds(len(self._looks))
        self._least = self._by_arm("least", self.least, 0.0)
        self._ratios = None if self.ratios is None else self._by_arm("ratios", self.ratios, 1.0)
        self.require(self._ratios is None or self._ratios.all(), "needs ratios above zero")
        self._control = None if self.control is None else self._position(self.control)
        self.belief = Totals(task, self.rng)
        self.active = np.arange(arms)
        self.chances = np.full(arms, 1 / arms)
        self.conclusion = None
        self._set_aside: Conclusion | None = None  # The last arms to go without being beaten.
        self._look = self._resolved = self._seen = 0
        self._uniforms = np.empty(0)
        self._allocate(1.0)
        self._used = self._shares

    def act(self, observation: Any = None) -> int:
        if self.done:
            raise RuntimeError("AdaptiveRandomization is done: call recommend(), or reset()")
        return self.assign(1).item()

    def probabilities(self) -> FloatArray:
        return self._used

    def stopping_sizes(self, task: Task) -> list[int]:
        """List the numbers of outcomes at which the trial, or one of its arms, could end.

        Args:
            task: The trial's task, for its budget.

        Returns:
            The looks and the budget, or only the last of those if no rule can stop anything.
        """
        looks = self._looks_for(task.budget)
        sizes = [n for n in looks if n < task.budget] + [task.budget] if task.budget else looks
        stops = self.superiority is not None and np.min(self.superiority) < 1
        stops = stops or self.equivalence or self.futility or np.any(self.inferiority)
        return sizes if stops else sizes[-1:]

    @property
    def next_look(self) -> int | None:
        """The number of known outcomes up to which the allocation stays as it is, or `None`."""
        return self._looks[self._look] if self._look < len(self._looks) else None

    def assign(self, subjects: int) -> IntArray:
        """Randomise several subjects at once, to the arms that `act` would give them in turn.

        Args:
            subjects: How many.

        Returns:
            Their arms' indices.
        """
        self.task  # noqa: B018 (it raises before a reset)
        if len(self._uniforms) < subjects:
            more = self.rng.random(subjects + _DRAWN_AT_ONCE)
            self._uniforms = np.concatenate([self._uniforms, more])
        drawn = self._uniforms[:subjects]
        self._uniforms = self._uniforms[subjects:]
        self._used = self._shares
        return self.active[self._edges.searchsorted(drawn, side="right")]

    def observe(self, outcomes: Outcomes) -> None:
        # A look uses just its own number of outcomes, even if more come at once.
        arms, values = self.belief.checked(outcomes)
        self._resolved += len(arms) + len(outcomes.dropped)
        while not self.done and (due := self.next_look) and due <= self.belief.samples + len(arms):
            part = due - self.belief.samples
            self.belief.add(arms[:part], values[:part])
            arms = arms[part:]
            values = values[part:]
            self._take_look()
        self.belief.add(arms, values)
        ended = self._resolved == self.task.budget and self.belief.samples > self._seen
        if ended and not self.done and self.next_look:
            self._look = len(self._looks) - 1
            self._take_look()

    def recommend(self) -> FixedRule:
        # The arm that was found superior, or else the best that is left by its posterior mean.
        return self.belief.best_of(self.active, self.belief.means())

    def _looks_for(self, budget: int | None) -> list[int]:
        steps = range(1, _DEFAULT_LOOKS + 1)
        return self.looks or [math.ceil((budget or 0) * step / _DEFAULT_LOOKS) for step in steps]

    def _take_look(self) -> None:
        look = self._look
        self._look += 1
        self._seen = self.belief.samples
        if posteriors := self.belief.posteriors(self.active):
            judge = self._judge_together if self._control is None else self._judge_against_control
            self.conclusion, chances = judge(posteriors, look)
            self.chances = np.zeros(len(self.task.arms))
            self.chances[self.active] = chances
            self._allocate(self._power.item(look))
        self.done = bool(self.conclusion) or not (self.task.budget or self.next_look)

    def _judge_together(self, posteriors: Any, look: int) -> tuple[Conclusion | None, FloatArray]:
        chances = _compiled.best(*posteriors, self.active)
        while chances.min() < min(self._inferiority.item(look), chances.max()):
            self.active = self.active[chances >= min(self._inferiority.item(look), chances.max())]
            chances = _compiled.best(*posteriors, self.active)
        if len(chances) == 1 or chances.max() > self._superiority.item(look):
            self.active = self.active[[chances.argmax()]]
            chances = chances.max(keepdims=True)
            return Conclusion("superiority", tuple(self.active.tolist())), chances
        margin = self._equivalence[0]
        level = self._equivalence[1].item(look)
        if level < 1 and _compiled.together(*posteriors, self.active, margin) > level:
            return Conclusion("equivalence", tuple(self.active.tolist()), margin), chances
        return None, chances

    def _judge_against_control(
        self, posteriors: Any, look: int
    ) -> tuple[Conclusion | None, FloatArray]:
        def gains_between(least: float, most: float) -> FloatArray:
            """Each rival's chance of beating the control by an amount in that range."""
            pairs = (rivals[[place]] for place in range(len(rivals)))
            return np.array([_compiled.within(*posteriors, control, r, least, most) for r in pairs])

        control = self._control
        rivals = self.active[self.active != self._control]
        while len(rivals):
            better = gains_between(0.0, math.inf)
            kept = better >= self._inferiority[look]
            if better.max() <= self._superiority[look]:
                rivals = rivals[kept]
                break
            control = rivals.item(better.argmax())
            rivals = rivals[kept & (rivals != control)]
        assert control is not None
        if control != self._control:  # It has beaten one that the others could not.
            self._set_aside = None
        for kind, (margin, levels) in (
            ("equivalence", self._equivalence),
            ("futility", self._futility),
        ):
            if len(rivals) and levels[look] < 1:
                least = -margin if kind == "equivalence" else -math.inf
                dropped = gains_between(least, margin) > levels[look]
                if dropped.any():
                    arms = tuple(rivals[dropped].tolist())
                    self._set_aside = Conclusion(kind, arms, margin, control)
                    rivals = rivals[~dropped]
        self._control = control
        self.active = np.sort(np.append(rivals, control))
        conclusion = self._set_aside or Conclusion("superiority", (control,))
        return None if len(rivals) else conclusion, _compiled.best(*posteriors, self.active)

    def _allocate(self, power: float) -> None:
        arms = self.active
        share = 0.0
        self._shares = np.zeros(len(self.task.arms))
        if self.control_share is not None and len(arms) > 1:
            arms = arms[arms != self._control]
            given: Any = self.control_share
            share = self._shares[self._control] = (
                1 / (1 + len(arms) ** 0.5) if given == "sqrt" else given
            )
        least = self._least[arms] / (1 - share)
        if (total := sum(least.tolist())) > 1 + 1e-9:
            self.require(self._look, f"has least shares that add up to {total:.3g}: lower them")
            least /= total
        weights = self.chances[arms] ** power if self._ratios is None else self._ratios[arms]
        self._shares[arms] = (1 - share) * _compiled.floored(weights, least)
        self._edges = self._shares[self.active[:-1]].cumsum()

    def _read_thresholds(self, looks: int) -> None:
        def each(name: str, given: Any, never: float, **limits: float) -> FloatArray:
            values = checks.numbers(name, never if given is None else given, 1, **limits)
            return checks.one_or_each(name, values, looks, "for each look")

        def with_margin(name: str, given: Any) -> tuple[float, FloatArray]:
            if given is None:
                return 0.0, np.ones(looks)
            if not isinstance(given, tuple | list) or len(given) != 2:
                raise ValueError(
                    f"{name} must be (margin, probability), as in (0.05, 0.9): got "
                    + checks.show(given)
                )
            margin = checks.number(f"the margin of {name}", given[0], least=0)
            return margin, each(f"the probability of {name}", given[1], 1, above=0, most=1)

        self._superiority = each("superiority", self.superiority, 1, least=0.5, most=1)
        self._inferiority = each("inferiority", self.inferiority, 0, least=0, below=0.5)
        self._power = each("power", self.power, 1, least=0)
        self._equivalence = with_margin("equivalence", self.equivalence)
        self._futility = with_margin("futility", self.futility)

    def _by_arm(self, name: str, given: Any, default: float) -> FloatArray:
        if isinstance(given, Mapping):
            named = {self._position(str(label)): value for label, value in given.items()}
            given = [named.get(arm, default) for arm in range(len(self.task.arms))]
        return checks.per_arm(name, given, len(self.task.arms))

    def _position(self, arm: int | str) -> int:
        arms = self.task.arms
        known = arm in arms if isinstance(arm, str) else arm < len(arms)
        self.require(known, f"names the arm {arm!r}, but the task's arms are {checks.show(arms)}")
        return arms.index(arm) if isinstance(arm, str) else arm
