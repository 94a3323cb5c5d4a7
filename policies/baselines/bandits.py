"""Thompson sampling, its top-two forms, and upper confidence bounds."""

import math
from typing import Any

import numpy as np

from allocgym.envs.messages import Task
from allocgym.policies.base import Model, ModelAgent, random_argmax
from allocgym.policies.beliefs import TableBelief
from allocgym.simmodels.support import FloatArray, checks

_DRAWS = 64
_REDRAWS = (4, 60)  # Early on, the first few nearly always bring a challenger.


class _Bandit(ModelAgent):
    kinds = ("selection", "trial", "restless")
    models = ("table", "linear")
    heeds_utility = takes_warm_start = counts_pending = True

    def _best(self, scores: FloatArray, context: FloatArray) -> int:
        """The highest score's arm. While one has no posterior, pending samples are kept level."""
        belief = self.belief
        if belief.pipeline.size and isinstance(belief, TableBelief) and scores.max() == math.inf:
            scores = -1.0 * belief.planned[belief.contexts.index(context)]
        return random_argmax(scores, self.rng)


class ThompsonSampling(_Bandit):
    """Plays the arm that is best in one draw from the posterior (Thompson 1933).

    It aims at reward during the experiment, so with a large budget it samples the runners-up too
    seldom to select as well as it could. For best-arm identification, see `TopTwoThompson`.

    With the table model, the posterior is a beta for binary outcomes, from a uniform prior. Other
    outcomes are assumed normal, with a flat prior, so each arm is first played until it has three
    outcomes in the context, or one if the task declares `noise_sd`.

    It takes selection, trial and restless tasks, and assumes that the arms' means are constant in
    time. In a selection task with covariates it visits the candidate contexts in turn. It never
    stops by itself, so it needs a budget. If the task has a utility, it still allocates by the
    mean, and selects by that utility, which needs the table model. Sample quantiles are the
    exception: they take the place of the means throughout.

    Args:
        model: How the arms' means are estimated: "table" (sample means in the nearest candidate
            context), "linear" (a Bayesian linear regression on the covariates), or a `LinearModel`
            with your own terms and prior. The default is the task's linear model if it declares
            one, and otherwise the table.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import ThompsonSampling
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms(means=[0, 1, 3], sd=1), budget=100)
        >>> agent = ThompsonSampling()
        >>> run_episode(env, agent, seed=0).rule.select().tolist()
        [2]
        >>> int(agent.belief.counts[0, 2]) > 80  # Most samples went to the best arm.
        True
    """

    bayesian = True

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._aside: tuple[np.random.PCG64, Any] | None = None
        self._seed = seed

    def probabilities(self) -> FloatArray | None:
        """The share of 64 draws from the posterior that each arm wins, its own draw among them.

        Given those draws, each was as likely as any other to be the one that decided. So these
        are its exact chances given more information, which is all that an analysis needs.

        Returns:
            A probability for each arm, or `None` for a subclass that chooses in its own way.
        """
        if not self._chooses_as(ThompsonSampling):
            return None
        context, arm, drawn = self._last
        wins = np.zeros(len(drawn))
        if np.isfinite(drawn).all():
            others = self.belief.draw(context, self._stream(), _DRAWS - 1)
            best = others == others.max(axis=1, keepdims=True)
            wins = (best / best.sum(axis=1, keepdims=True)).sum(axis=0)
            wins += (drawn == drawn.max()) / np.count_nonzero(drawn == drawn.max())
        else:  # An arm has no posterior yet.
            wins[arm] = _DRAWS
        return wins / _DRAWS

    def _choose(self, context: FloatArray) -> int:
        drawn = self.belief.draw(context, self.rng)[0]
        self._last = context, self._best(drawn, context), drawn
        return self._last[1]

    def _stream(self) -> np.random.Generator:
        """Random numbers that depend on the seed and the decision, and take none from others."""
        if self._aside is None:
            bits = np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=[1]))
            self._aside = bits, bits.state
        bits, bits.state = self._aside
        return np.random.Generator(bits.advance(self._turn << 64))


class _TopTwo(_Bandit):
    bayesian = True

    def _leader(self, context: FloatArray) -> tuple[int, bool]:
        """Thompson sampling's arm, and whether it is chosen only as an arm has no posterior yet."""
        drawn = self.belief.draw(context, self.rng)[0]
        return self._best(drawn, context), math.inf in drawn.tolist()

    def _challenger(self, context: FloatArray, leader: int) -> int:
        for count in _REDRAWS:
            draws = self.belief.draw(context, self.rng, count)
            leads = draws - draws[:, leader, None]
            beaten = (leads > 0).any(axis=1)
            if beaten.any():
                return random_argmax(leads[beaten.argmax()], self.rng)
        gap_sds = leads.std(axis=0)
        if not gap_sds.any():  # Every arm is identical to the leader, or known exactly.
            return leader
        closeness = np.divide(
            leads.mean(axis=0), gap_sds, np.full(len(gap_sds), -np.inf), where=gap_sds > 0
        )
        return random_argmax(closeness, self.rng)


class TopTwoThompson(_TopTwo):
    """Top-two Thompson sampling, for best-arm identification (Russo 2020).

    The leader is the best arm in one draw from the posterior. The agent plays it with probability
    `beta`, and otherwise plays a challenger: the best arm in the first further draw in which the
    leader is beaten. If 64 draws bring no challenger, it takes the arm that came closest, in
    standard deviations of its gap to the leader. Sampling the runners-up so often makes this an
    agent for selection, not for reward.

    With the table model, the posterior is a beta for binary outcomes, from a uniform prior. Other
    outcomes are assumed normal, with a flat prior, so each arm is first played until it has three
    outcomes in the context, or one if the task declares `noise_sd`.

    It takes selection, trial and restless tasks, and assumes that the arms' means are constant in
    time. In a selection task with covariates it visits the candidate contexts in turn. It never
    stops by itself, so it needs a budget. If the task has a utility, it still allocates by the
    mean, and selects by that utility, which needs the table model. Sample quantiles are the
    exception: they take the place of the means throughout.

    Args:
        beta: The probability of playing the leader. At 1 this is Thompson sampling.
        model: How the arms' means are estimated: "table" (sample means in the nearest candidate
            context), "linear" (a Bayesian linear regression on the covariates), or a `LinearModel`
            with your own terms and prior. The default is the task's linear model if it declares
            one, and otherwise the table.
    """

    def __init__(self, beta: float = 0.5, model: Model = None) -> None:
        super().__init__(model)
        self.beta = checks.probability("beta", beta)

    def _choose(self, context: FloatArray) -> int:
        leader, unknown = self._leader(context)
        if unknown or self.rng.random() < self.beta:
            return leader
        return self._challenger(context, leader)


class TopTwoIDS(_TopTwo):
    """Top-two Thompson sampling with information-directed selection, which needs no tuning.

    The leader is the best arm in one draw from the posterior, and the challenger is the best arm in
    the first further draw in which the leader is beaten (or, after 64 draws, the arm that came
    closest). Where `TopTwoThompson` picks between them with a fixed probability, this plays each in
    proportion to the variance of its estimated mean, σ² / N, which is its share of the information
    in their comparison (You, Qin, Wang and Yang 2023). For normal arms in one context, the
    allocation then tends to the one under which the probability of false selection falls fastest.
    N includes the samples that are pending.

    With the table model, the posterior is a beta for binary outcomes, from a uniform prior. Other
    outcomes are assumed normal, with a flat prior, so each arm is first played until it has three
    outcomes in the context, or one if the task declares `noise_sd`.

    It takes selection, trial and restless tasks, and assumes that the arms' means are constant in
    time. In a selection task with covariates it visits the candidate contexts in turn. It never
    stops by itself, so it needs a budget. If the task has a utility, it still allocates by the
    mean, and selects by that utility, which needs the table model. Sample quantiles are the
    exception: they take the place of the means throughout.

    Args:
        model: How the arms' means are estimated: "table" (sample means in the nearest candidate
            context), "linear" (a Bayesian linear regression on the covariates), or a `LinearModel`
            with your own terms and prior. The default is the task's linear model if it declares
            one, and otherwise the table.
    """

    def _choose(self, context: FloatArray) -> int:
        leader, unknown = self._leader(context)
        if unknown:
            return leader
        challenger = self._challenger(context, leader)
        own, other = self.belief.standard_errors(context)[[leader, challenger]] ** 2
        return challenger if self.rng.random() * (own + other) > own else leader


class UCB(_Bandit):
    """Plays the arm with the highest upper confidence bound on its mean.

    The bound is the estimated mean plus `width` standard errors. With the table model, each arm is
    first played until it has three outcomes in the context, or one if the task declares `noise_sd`.
    With a linear model this is linear UCB. With either, an arm's standard error allows for the
    outcomes that are pending.

    It takes selection, trial and restless tasks, and assumes that the arms' means are constant in
    time. In a selection task with covariates it visits the candidate contexts in turn. It never
    stops by itself, so it needs a budget. If the task has a utility, it still allocates by the
    mean, and selects by that utility, which needs the table model. Sample quantiles are the
    exception: they take the place of the means throughout.

    Args:
        width: How many standard errors are added to each mean. More explores more, and 0 is greedy.
            The default grows with time: √(2 log t) at the t-th decision.
        model: How the arms' means are estimated: "table" (sample means in the nearest candidate
            context), "linear" (a Bayesian linear regression on the covariates), or a `LinearModel`
            with your own terms and prior. The default is the task's linear model if it declares
            one, and otherwise the table.
    """

    def __init__(self, width: float | None = None, model: Model = None) -> None:
        super().__init__(model)
        self.width = None if width is None else checks.number("width", width, least=0)

    def _choose(self, context: FloatArray) -> int:
        means, errors = self.belief.estimate(context)
        width = math.sqrt(2 * math.log(self._turn + 1)) if self.width is None else self.width
        return self._best(means + width * errors, context)
