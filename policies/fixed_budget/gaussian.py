"""Rules on a Gaussian process for each arm, which share what is learnt between contexts."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import BeliefAgent, side_stream
from allocgym.policies.beliefs import KrigingBelief
from allocgym.policies.fixed_budget.rates import balancing_arm, log_closeness, separations
from allocgym.policies.numerics.gaussian_process.model import KrigingModel, as_kriging
from allocgym.policies.numerics.gaussian_process.process import GaussianProcess
from allocgym.policies.numerics.search import Search, nearly_best
from allocgym.simmodels.support import FloatArray, LazyModule, checks

_compiled = LazyModule("allocgym.policies.numerics.knowledge_gradients")
_CANDIDATES = 256
_MODEL = KrigingModel(fit="map", refit_every=10)


class _GaussianAgent(BeliefAgent):
    """Samples the arm and context with the highest log score, after a first stage.

    The scores are from the variances that will be left once the pending outcomes are in.
    """

    kinds = ("selection",)
    needs_budget = takes_warm_start = bayesian = counts_pending = True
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
        self._watched = self._contexts_to_watch()
        self.belief = KrigingBelief(
            task, side_stream(seed), self.model, self._watched, self._with_covariance
        )
        # Samples so far in each candidate context, and each one's share of the population.
        self.counts = np.zeros((len(task.contexts), len(task.arms)))
        self._log_weights = np.log(np.maximum(task.candidate_shares, 1e-300))
        self._queued: Batch | None = self._plan_first_stage()
        self._first_each = self._queued.size // len(task.arms)
        self._processes: list[GaussianProcess] = []  # Those that the last choice was scored by.

    def act(self, observation: Any = None) -> Any:
        task = self.task
        belief = self.belief
        if self._queued is not None:
            room = task.room(belief.committed) or self._queued.size
            batch, self._queued = self._queued.split(room)
            return self._ask_batch(batch)
        if self._an_arm_is_short():
            return self._spread()
        belief.refit()
        self._processes = belief.cleared()
        if self._search is None:
            means, variances = self._at_watched()
            scores = self._scores(self._watched, means, variances)
            place, arm = divmod(nearly_best(scores + self._weighting(), self.rng), len(task.arms))
            return self._ask(self._settle(arm, means[place], variances[place], place), place)
        context = self._next_context(self._search)[None]
        means, variances = self._predict(context)
        arm = nearly_best(self._scores(context, means, variances), self.rng)
        return self._ask_batch(Batch(self._settle(arm, means[0], variances[0], context), context))

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        for _, arm, context, values in outcomes.runs:
            self.counts[self.task.candidates.index(context), arm] += len(values)

    def _an_arm_is_short(self) -> bool:
        """Whether the first stage is still out, or was not carried out as planned."""
        return self.belief.counts.min() < (self._first_each if self.belief.pipeline.size else 1)

    def _contexts_to_watch(self) -> FloatArray:
        """Those that are scored at every step, where the belief keeps its posterior up to date."""
        return self._search.candidates if self._search else self.task.contexts

    def _at_watched(self) -> tuple[FloatArray, FloatArray]:
        return self._tables([(process.means, process.variances) for process in self._processes])

    def _next_context(self, search: Search) -> FloatArray:
        """The context of the whole population in which some arm has the highest score."""
        scores = self._scores(self._watched, *self._at_watched())
        return search.best(self._best_scores, self.rng, scores.max(axis=1))

    def _best_scores(self, contexts: FloatArray) -> FloatArray:
        return self._scores(contexts, *self._predict(contexts)).max(axis=1)

    def _spread(self) -> Any:
        """A sample of the arm that has the fewest, with those pending."""
        pipeline = self.belief.pipeline
        planned = self.counts + pipeline.counts()
        arm = int(self.belief.turns.best(-planned.sum(axis=0)))
        if self._search or not pipeline.size:
            return self._ask_batch(Batch(arm, self.task.covariates.sample(1, self.rng)))
        order = self.task.candidates.farthest_first
        return self._ask(arm, order.item(planned[order, arm].argmin()))

    def _scores(self, contexts: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _weighting(self) -> Any:
        """What is added to the log scores of the candidate contexts."""
        return 0.0

    def _settle(self, arm: int, means: FloatArray, variances: FloatArray, where: Any) -> int:
        """The arm to sample, given the best-scoring one and its context or candidate's index."""
        return arm

    def _predict(self, contexts: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._tables([process.predict(contexts) for process in self._processes])

    def _tables(self, by_arm: list[tuple[FloatArray, FloatArray]]) -> tuple[FloatArray, FloatArray]:
        """Means, with larger better, and variances, each of shape (contexts, arms)."""
        means, variances = np.array(by_arm).transpose(1, 2, 0).copy()
        return self.task.sign * means, variances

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
        task = self.task
        rng = self.rng
        size = self.first_contexts
        arms = len(task.arms)
        listed = len(task.contexts)
        if size is None:
            affordable = 2 * self.n0 * arms * listed <= (task.budget or np.inf)
            size = listed if affordable and not self._search else 2 * len(task.covariates) + 2
        if self._search is None and size >= listed:
            size = listed
            drawn = [task.contexts[task.candidates.farthest_first]] * arms
        elif self._search is None:
            drawn = [rng.permutation(task.contexts)[:size] for _ in task.arms]
        elif task.covariates.independent:
            drawn = [task.covariates.latin_hypercube(size, rng) for _ in task.arms]
        else:
            drawn = [task.covariates.sample(size, rng) for _ in task.arms]
        contexts = np.swapaxes(drawn, 0, 1).reshape(size * arms, len(task.covariates))
        return Batch(np.tile(self.belief.turns.arms, size), contexts, self.n0)


class GPCOCBA(_GaussianAgent):
    """Contextual OCBA on a Gaussian process for each arm (GP-C-OCBA; Cakmak et al. 2024).

    An arm's separation is its squared gap to the best arm in its context, divided by the variance
    of that estimated gap. After a first stage, each step finds the arm and context with the
    smallest separation under the posterior. It samples that arm or the context's best, whichever
    has too few samples for the optimal balance between them. Unlike `COCBA`, it learns about a
    context from those near it, and its rule covers contexts that were never sampled.

    On finite contexts this is the paper's algorithm 1. If each context has a single best arm, the
    allocation tends to the one under which the probability of false selection falls fastest; where
    the best arms tie, much of the budget goes to the tie.

    With `continuous`, samples count towards a context by their nearness to it (section 7.3). The
    paper then searches the whole population for the smallest separation. That lies on a boundary
    between two arms, where the gap is zero however many samples it gets, so the rule stalls there.
    By default each step therefore compares only a few contexts, drawn at random. And of n samples
    among k arms each arm gets at least √n − k / 2, so that a poor first fit cannot rule it out for
    good.

    It assumes that each arm's mean is a smooth function of the covariates, independent of the other
    arms', and that the noise is normal. It takes selection tasks with at least two arms. It never
    stops by itself, so it needs a budget, and it gives no guarantee on the probability of correct
    selection.

    Args:
        n0: The replications of each arm in each context of the first stage.
        first_contexts: How many contexts the first stage draws at random for each arm. The default
            is all the candidate contexts if that takes at most half the budget and the search is
            not `continuous`, and otherwise 2 d + 2 for d covariates.
        continuous: Whether the next context may be any in the population, and not only a
            candidate context. By default it is on for an infinite population.
        model: The Gaussian process for each arm's mean. The default is that of Cakmak et al.
            (2024), `KrigingModel(fit="map", refit_every=10)`.
        random_contexts: With `continuous`, how many contexts each step draws from the population
            and chooses among. `None` gives the rule as printed. That has no floor on an arm's
            samples, and its search scores about 256 fixed contexts, then random ones near the best.

    Attributes:
        counts: The samples so far, of shape (candidate contexts, arms). A sample elsewhere counts
            towards the nearest candidate.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import GPCOCBA
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import FunctionSimulator
        >>> def outcome(arm, context, rng):
        ...     return (context[0] if arm else 1 - context[0]) + rng.normal(0, 0.1)
        >>> simulator = FunctionSimulator(outcome, arms=2, covariates={"x": [0, 0.25, 0.75, 1]})
        >>> env = SelectionEnv(simulator, budget=40, scoring=False)
        >>> episode = run_episode(env, GPCOCBA(), seed=0)
        >>> episode.rule.select([[0.0], [1.0]]).tolist()
        [0, 1]
    """

    def __init__(
        self,
        n0: int = 2,
        first_contexts: int | None = None,
        continuous: bool | None = None,
        model: KrigingModel | None = None,
        random_contexts: int | None = 8,
    ) -> None:
        super().__init__(n0, first_contexts, continuous, model)
        if random_contexts is not None:
            random_contexts = checks.whole("random_contexts", random_contexts, 1)
        self.random_contexts = random_contexts

    @property
    def _as_printed(self) -> bool:
        return self._search is None or self.random_contexts is None

    def _an_arm_is_short(self) -> bool:
        if not self._as_printed:  # The floor of Garivier and Kaufmann (2016).
            planned = (self.counts + self.belief.pipeline.counts()).sum(axis=0)
            if planned.min() < np.sqrt(planned.sum()) - len(planned) / 2:
                return True
        return super()._an_arm_is_short()

    def _contexts_to_watch(self) -> FloatArray:
        watched = super()._contexts_to_watch()
        return watched if self._as_printed else watched[:0]

    def _next_context(self, search: Search) -> FloatArray:
        if self.random_contexts is None:
            return super()._next_context(search)
        contexts = self.task.covariates.sample(self.random_contexts, self.rng)
        return contexts[nearly_best(self._best_scores(contexts), self.rng)]

    def _scores(self, contexts: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
        return log_closeness(separations(means, variances, self.belief.turns.best(means)))

    def _settle(self, arm: int, means: FloatArray, variances: FloatArray, where: Any) -> int:
        best = int(self.belief.turns.best(means))
        pipeline = self.belief.pipeline
        if self._search is None:
            counts = self.counts[where] + pipeline.counts()[where]
            return balancing_arm(best, arm, variances, counts)
        scaled = self.belief.inputs.scaled
        nearby = []
        for process in self.belief.processes:
            contexts, counts, _, _ = process.table()
            nearby.append(
                counts @ np.exp(-np.linalg.norm(scaled(contexts) - scaled(where), axis=1))
            )
        for own, context, count in pipeline.rows():
            nearby[own] += count * np.exp(-np.linalg.norm(scaled(context[None]) - scaled(where)))
        return balancing_arm(best, arm, variances, np.array(nearby))


class LEVI(_GaussianAgent):
    """Samples where one outcome is expected to improve the choice in its own context the most.

    This is the local expected value of improvement (Pearce and Branke 2018), on a Gaussian process
    for each arm and after a first stage. It is a cheap approximation to `IKG`, which also counts
    what the outcome teaches about other contexts. Unless the search is `continuous`, each candidate
    context is weighted by the share of the population nearest to it.

    It assumes that each arm's mean is a smooth function of the covariates, independent of the other
    arms', and that the noise is normal. It takes selection tasks with at least two arms. It never
    stops by itself, so it needs a budget, and it gives no guarantee on the probability of correct
    selection.

    Args:
        n0: The replications of each arm in each context of the first stage.
        first_contexts: How many contexts the first stage draws at random for each arm. The default
            is all the candidate contexts if that takes at most half the budget and the search is
            not `continuous`, and otherwise 2 d + 2 for d covariates.
        continuous: Whether to search the whole population for the next context, and not only the
            candidate contexts. The search scores about 256 fixed contexts, and then random ones
            near the best. By default it is on for an infinite population.
        model: The Gaussian process for each arm's mean. The default is that of Cakmak et al.
            (2024), `KrigingModel(fit="map", refit_every=10)`.

    Attributes:
        counts: The samples so far, of shape (candidate contexts, arms). A sample elsewhere counts
            towards the nearest candidate.
    """

    def _scores(self, contexts: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
        return _compiled.log_local_values(means, variances, self._noises(contexts))

    def _weighting(self) -> Any:
        return self._log_weights[:, None]


class IKG(_GaussianAgent):
    """Samples where one outcome is expected to improve the choices in all contexts the most.

    This is the integrated knowledge gradient (Cakmak et al. 2024, algorithm 2), on a Gaussian
    process for each arm and after a first stage. It samples only in the candidate contexts and sums
    over them, each weighted by the share of the population nearest to it, so a step's cost is
    quadratic in their number. It aims at a low expected opportunity cost.

    It assumes that each arm's mean is a smooth function of the covariates, independent of the other
    arms', and that the noise is normal. It takes selection tasks with at least two arms. It never
    stops by itself, so it needs a budget, and it gives no guarantee on the probability of correct
    selection.

    Args:
        n0: The replications of each arm in each context of the first stage.
        first_contexts: How many candidate contexts the first stage draws at random for each arm.
            The default is all of them if that takes at most half the budget, and otherwise 2 d + 2
            for d covariates.
        model: The Gaussian process for each arm's mean. The default is that of Cakmak et al.
            (2024), `KrigingModel(fit="map", refit_every=10)`.

    Attributes:
        counts: The samples so far, of shape (candidate contexts, arms). A sample elsewhere counts
            towards the nearest candidate.
    """

    _with_covariance = True

    def __init__(
        self, n0: int = 2, first_contexts: int | None = None, model: KrigingModel | None = None
    ) -> None:
        super().__init__(n0, first_contexts, False, model)

    def _scores(self, contexts: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
        covariances = np.array([process.covariance for process in self._processes])
        outcome_sds = np.sqrt(variances + self._noises(contexts))
        return _compiled.log_integrated_values(means, covariances, outcome_sds, self._log_weights)
