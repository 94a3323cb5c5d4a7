"""Policies for restless arms (Sun 2019, chapter 4)."""

from typing import Any

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.base import Agent, BeliefAgent
from allocgym.policies.beliefs import KalmanBelief, LearntKalmanBelief
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.lazy import LazyModule

_compiled = LazyModule("allocgym.policies.restless.temporal_compiled")
_NEEDS_DYNAMICS = "needs the arms' parameters: use known_dynamics=True, or TemporalLearner"


class StaticBest(Agent):
    """Always plays the arm with the highest long-run mean: the best that ignores time."""

    kinds = ("restless",)
    needs_budget = True

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.dynamics, _NEEDS_DYNAMICS)

    def act(self, observation: Any = None) -> int:
        return int(self.task.dynamics.means.argmax())

    def observe(self, outcomes: Outcomes) -> None:
        pass

    def recommend(self) -> FixedRule:
        return FixedRule(self.task, self.act())


class TemporalExploit(BeliefAgent):
    """Plays each arm once, and from then on the arm with the highest prediction for the next step.

    This is algorithm 4 of Sun (2019), for known ARMA dynamics. It never plays an arm only to learn
    where it stands.
    """

    kinds = ("restless",)
    needs_budget = True
    belief: KalmanBelief
    _first_plays = 1

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief = self._believe(task)

    def act(self, observation: Any = None) -> int:
        arm = self.belief.samples // self._first_plays
        return arm if arm < len(self.task.arms) else self._next_arm()

    def _believe(self, task: Task) -> KalmanBelief:
        self.require(task.dynamics, _NEEDS_DYNAMICS)
        return KalmanBelief.known(task)

    def _next_arm(self) -> int:
        return int(self.belief.means.argmax())


class TemporalExp2(TemporalExploit):
    """As `TemporalExploit`, but plays another arm if what it would show is worth its cost.

    This is algorithm 5 of Sun (2019). The cost is the arm's predicted gap to the best now (equation
    4.10). The worth is the expected rise in the best prediction for the next step (equation 4.12).
    """

    def _next_arm(self) -> int:
        return _compiled.two_step_choice(self.belief.means, *self.belief.ahead())


class TemporalLearner(TemporalExp2):
    """`TemporalExp2` for unknown arms: it learns each one's mean and AR coefficients as it plays.

    It fits an AR(`order`) model, which can also approximate an MA part. It first plays each arm
    `n0` times in a row. `optimism` is how many times √(log t) standard errors it adds to each mean.
    It never looks at `task.dynamics`. The thesis leaves this case open; it has no regret bound.
    """

    belief: LearntKalmanBelief

    def __init__(self, order: int = 2, n0: int = 20, optimism: float = 1.0) -> None:
        self.order = checks.whole("order", order, 1)
        self.n0 = self._first_plays = checks.whole("n0", n0, self.order + 3)
        self.optimism = checks.number("optimism", optimism, least=0)

    def _believe(self, task: Task) -> KalmanBelief:
        return LearntKalmanBelief(task, self.order, self.n0, self.optimism)
