"""Policies for restless arms (Sun 2019, chapter 4)."""

from typing import Any

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.base import Agent, BeliefAgent, random_argmax
from allocgym.policies.beliefs import KalmanBelief, LearntKalmanBelief
from allocgym.policies.rules import FixedRule
from allocgym.simmodels.support import LazyModule, checks

_compiled = LazyModule("allocgym.policies.restless.temporal_compiled")
_NEEDS_DYNAMICS = "needs the arms' parameters: use known_dynamics=True, or TemporalLearner"


class StaticBest(Agent):
    """Always plays the arm with the highest long-run mean: the best policy that ignores time.

    It is a baseline for `TemporalExploit` and `TemporalExp2`, and learns nothing from outcomes.

    It takes restless tasks whose dynamics are known, as they are by default in `RestlessBanditEnv`.
    It never stops by itself, so it needs a budget.
    """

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
    """Plays each arm once, and from then on the arm whose next outcome is predicted to be highest.

    This is algorithm 4 of Sun (2019). It is greedy: unlike `TemporalExp2`, it never plays an arm
    only to learn its present state.

    It assumes that the arms are independent, stationary ARMA processes with normal noise, and
    predicts each by a Kalman filter. It takes restless tasks whose dynamics are known, as they are
    by default in `RestlessBanditEnv`. It never stops by itself, so it needs a budget.
    """

    kinds = ("restless",)
    needs_budget = True
    belief: KalmanBelief
    _first_plays = 1

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief = self._believe(task)

    def act(self, observation: Any = None) -> int:
        belief = self.belief
        plays = self._first_plays
        if belief.samples < plays * len(self.task.arms):
            return belief.turns.in_rotation(belief.samples, self.task.budget, plays)
        return self._next_arm()

    def _believe(self, task: Task) -> KalmanBelief:
        self.require(task.dynamics, _NEEDS_DYNAMICS)
        return KalmanBelief.known(task, self.rng)

    def _next_arm(self) -> int:
        return random_argmax(self.belief.means, self.rng)


class TemporalExp2(TemporalExploit):
    """Plays the arm with the highest prediction, unless observing another is worth its cost.

    This is algorithm 5 of Sun (2019), which looks two steps ahead, after playing each arm once. The
    cost of playing another arm is its predicted gap to the best now (equation 4.10). The benefit is
    the expected rise in the best prediction for the next step (equation 4.12). It plays the arm
    whose benefit most exceeds its cost, if there is one.

    It assumes that the arms are independent, stationary ARMA processes with normal noise, and
    predicts each by a Kalman filter. It takes restless tasks whose dynamics are known, as they are
    by default in `RestlessBanditEnv`. It never stops by itself, so it needs a budget. For unknown
    dynamics, use `TemporalLearner`.

    Example:
        >>> from allocgym.envs import RestlessBanditEnv
        >>> from allocgym.policies import StaticBest, TemporalExp2
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import ArmaArm
        >>> env = RestlessBanditEnv([ArmaArm(0, ar=[0.9]), ArmaArm(0.1, ar=[0.9])], budget=500)
        >>> temporal = run_episode(env, TemporalExp2(), seed=0).metrics["reward"]
        >>> static = run_episode(env, StaticBest(), seed=0).metrics["reward"]
        >>> bool(temporal > static)
        True
    """

    def _next_arm(self) -> int:
        return _compiled.two_step_choice(self.belief.means, *self.belief.ahead())


class TemporalLearner(TemporalExp2):
    """`TemporalExp2` for unknown dynamics: it estimates each arm's mean and AR coefficients.

    It plays the arm with the highest prediction, unless observing another is expected to gain more
    at the next step than it costs now. Predictions come from an autoregressive model of each arm,
    fitted to its last 2,000 outcomes by restricted maximum likelihood, and fitted again as they
    grow. Sun (2019) leaves this case open, and the agent has no regret bound.

    It assumes that the arms are independent and stationary, with normal noise. It takes any
    restless task, and never looks at `task.dynamics`. It never stops by itself, so it needs a
    budget.

    Args:
        order: The number of lags in each arm's autoregressive model. A higher order can also
            approximate a moving-average part.
        n0: How many times in a row it first plays each arm, at least `order` + 3.
        optimism: The exploration bonus. At step t it adds `optimism` × √(log t) standard errors to
            each arm's estimated long-run mean, so that an arm with poor first outcomes is tried
            again. At 0 there is no bonus.
    """

    belief: LearntKalmanBelief

    def __init__(self, order: int = 2, n0: int = 20, optimism: float = 1.0) -> None:
        self.order = checks.whole("order", order, 1)
        self.n0 = self._first_plays = checks.whole("n0", n0, self.order + 3)
        self.optimism = checks.number("optimism", optimism, least=0)

    def _believe(self, task: Task) -> KalmanBelief:
        return LearntKalmanBelief(task, self.rng, self.order, self.n0, self.optimism)
