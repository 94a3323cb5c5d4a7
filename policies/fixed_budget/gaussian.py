"""Rules on a Gaussian process for each arm, which share what is learnt between contexts."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import BeliefAgent, table_batch
from allocgym.policies.beliefs import KrigingBelief
from allocgym.policies.fixed_budget.rates import balancing_arm, log_closeness, separations
from allocgym.policies.numerics.gaussian_process.model import KrigingModel, as_kriging
from allocgym.policies.numerics.search import Search, nearly_best
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.lazy import LazyModule

_compiled = LazyModule("allocgym.policies.numerics.knowledge_gradients")
_CANDIDATES = 256
_MODEL = KrigingModel(fit="map", refit_every=10)


class _GaussianAgent(BeliefAgent):
    """Samples the arm and context with the highest log score, after a first stage."""

    kinds = ("selection",)
    needs_budget = takes_warm_start = bayesian = True
    belief: KrigingBelief
    _with_covariance = False

    def __init__(
        self,
        n0: int = 2,
        first_contexts: int | None = None,
        continuous: bool | None = None,
        model: KrigingModel | None = None,
    ) -> None:
        self.n0 = checks.whole("n0", n0, 1)
        if first_contexts is not None:
            first_contexts = checks.whole("first_contexts", first_contexts, 1)
        self.first_contexts = first_contexts
        self.continuous = None if continuous is None else checks.flag("continuous", continuous)
        self.model = as_kriging(_MODEL if model is None else model)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(len(task.arms) > 1, "needs at least two arms to select from")
        continuous = task.covariates.size is None if self.continuous is None else self.continuous
        self._search = Search(task.covariates, _CANDIDATES) if continuous else None
        self._watched = self._search.candidates if self._search else task.contexts
        self.belief = KrigingBelief(task, self.model, self._watched, self._with_covariance)
        # Samples so far in each context of the menu, and each context's share of the population.
        self.counts = np.zeros((len(task.contexts), len(task.arms)))
        self._log_weights = np.log(np.maximum(task.candidate_shares, 1e-300))
        self._queued: Batch | None = self._plan_first_stage()

    def act(self, observation: Any = None) -> Any:
        task, belief = self.task, self.belief
        if self._queued is not None:
            room = task.room(belief.spent) or self._queued.size
            batch, self._queued = self._queued.split(room)
            return batch
        if not belief.samples:
            raise RuntimeError("observe the first stage's outcomes before asking for more")
        if not belief.counts.all():  # The first stage was not carried out as planned.
            return Batch(belief.counts.argmin(), task.covariates.sample(1, self.rng))
        belief.refit()
        means, variances = self._tables([(p.means, p.variances) for p in belief.processes])
        scores = self._scores(self._watched, means, variances)
        if self._search is None:
            place, arm = divmod(nearly_best(scores + self._weighting(), self.rng), len(task.arms))
            return task.action(self._settle(arm, means[place], variances[place], place), place)

        def best_score(contexts: FloatArray) -> FloatArray:
            return self._scores(contexts, *self._predict(contexts)).max(axis=1)

        context = self._search.best(best_score, self.rng, scores.max(axis=1))[None]
        means, variances = self._predict(context)
        arm = nearly_best(self._scores(context, means, variances), self.rng)
        return Batch(self._settle(arm, means[0], variances[0], context), context)

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        for _, arm, context, values in outcomes.runs:
            self.counts[self.task.candidates.index(context), arm] += len(values)

    def _scores(self, contexts: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _weighting(self) -> Any:
        """What is added to the log scores of the menu's contexts."""
        return 0.0

    def _settle(self, arm: int, means: FloatArray, variances: FloatArray, where: Any) -> int:
        """The arm to sample, given the best-scoring one and its context or place in the menu."""
        return arm

    def _predict(self, contexts: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._tables([process.predict(contexts) for process in self.belief.processes])

    def _tables(self, by_arm: list[tuple[FloatArray, FloatArray]]) -> tuple[FloatArray, FloatArray]:
        """Means, with larger better, and variances, each of shape (contexts, arms)."""
        means, variances = np.array(by_arm).transpose(1, 2, 0).copy()
        return self.belief.sign * means, variances

    def _noises(self, contexts: FloatArray) -> FloatArray:
        """The variance of each arm's outcome in each context."""
        rows = (
            contexts
            if callable(self.model.noise_sd) or self.model.noise_sd == "per point"
            else contexts[:1]
        )
        noises = [[process.noise(row) for process in self.belief.processes] for row in rows]
        return np.array(noises).repeat(len(contexts) // len(rows), axis=0)

    def _plan_first_stage(self) -> Batch:
        task, rng, size = self.task, self.rng, self.first_contexts
        arms, menu = len(task.arms), len(task.contexts)
        if size is None:
            affordable = 2 * self.n0 * arms * menu <= (task.budget or np.inf)
            size = menu if affordable and not self._search else 2 * len(task.covariates) + 2
        if self._search is None and size >= menu:
            return table_batch(np.full((menu, arms), self.n0), task.contexts)
        if self._search is None:
            drawn = [rng.permutation(task.contexts)[:size] for _ in task.arms]
        elif task.covariates.independent:
            drawn = [task.covariates.latin_hypercube(size, rng) for _ in task.arms]
        else:
            drawn = [task.covariates.sample(size, rng) for _ in task.arms]
        contexts = np.swapaxes(drawn, 0, 1).reshape(size * arms, len(task.covariates))
        return Batch(np.tile(np.arange(arms), size), contexts, self.n0)


class GPCOCBA(_GaussianAgent):
    """`COCBA` on the posterior of a Gaussian process for each arm (Cakmak et al. 2024).

    On finite contexts this is algorithm 1, whose allocation tends to the one with the best rate if
    each context has a single best arm. With `continuous`, the default for an infinite population,
    it searches all contexts and counts samples by their nearness (section 7.3).

    The first stage takes `n0` samples of each arm in `first_contexts` random contexts. The default
    is the whole menu if that takes at most half the budget, and else 2 for each covariate plus 2.
    `model` defaults to the paper's, `KrigingModel(fit="map", refit_every=10)`.
    """

    def _scores(self, contexts: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
        return log_closeness(separations(means, variances))

    def _settle(self, arm: int, means: FloatArray, variances: FloatArray, where: Any) -> int:
        if self._search is None:
            return balancing_arm(means, variances, self.counts[where], arm)
        scaled, nearby = self.belief.inputs.scaled, []
        for process in self.belief.processes:
            contexts, counts, _, _ = process.table()
            nearby.append(
                counts @ np.exp(-np.linalg.norm(scaled(contexts) - scaled(where), axis=1))
            )
        return balancing_arm(means, variances, np.array(nearby), arm)


class LEVI(_GaussianAgent):
    """Samples where one outcome is expected to improve the choice in its own context the most.

    This local expected value of improvement (Pearce and Branke 2018) is a cheap stand-in for `IKG`.
    On finite contexts it is weighted by the context's share. The arguments are as in `GPCOCBA`.
    """

    def _scores(self, contexts: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
        return _compiled.log_local_values(means, variances, self._noises(contexts))

    def _weighting(self) -> Any:
        return self._log_weights[:, None]


class IKG(_GaussianAgent):
    """Samples where one outcome is expected to improve the choices in all contexts the most.

    This is the integrated knowledge gradient (Cakmak et al. 2024, algorithm 2) over the menu, each
    context weighted by the share of the population nearest to it. It aims at opportunity cost. The
    arguments are as in `GPCOCBA`.
    """

    _with_covariance = True

    def __init__(
        self, n0: int = 2, first_contexts: int | None = None, model: KrigingModel | None = None
    ) -> None:
        super().__init__(n0, first_contexts, False, model)

    def _scores(self, contexts: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
        covariances = np.array([process.covariance for process in self.belief.processes])
        spreads = np.sqrt(variances + self._noises(contexts))
        return _compiled.log_integrated_values(means, covariances, spreads, self._log_weights)
