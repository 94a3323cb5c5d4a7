"""Designs that place each point in the light of the last fit (Sun 2019, chapter 5)."""

from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Task
from allocgym.policies.base import BeliefAgent, side_stream
from allocgym.policies.beliefs import KrigingBelief
from allocgym.policies.metamodels.acquisition import Acquisition, VarianceCeilings
from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.model import KrigingModel, as_kriging
from allocgym.policies.numerics.gaussian_process.process import GaussianProcess
from allocgym.policies.numerics.search import Search, even_points
from allocgym.policies.numerics.threads import on_one_thread
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import FloatArray, checks

_CANDIDATES = 1000
_MANY_POINTS = 64
_SEARCH_GROWTH = 1.1
_SMALLEST_ERROR = 1e-4  # As a share of the largest.


class _SequentialDesign(BeliefAgent):
    kinds = ("metamodel",)
    needs_budget = takes_warm_start = True
    belief: KrigingBelief

    def __init__(
        self, n0: int | None = None, replications: int = 1, model: KrigingModel | None = None
    ) -> None:
        self.n0 = None if n0 is None else checks.whole("n0", n0, 2)
        self.replications = checks.whole("replications", replications, 1)
        self.model = as_kriging(model)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief = KrigingBelief(task, side_stream(seed), self.model)
        self._search = Search(task.covariates, _CANDIDATES)
        self._searched_at = 0
        size = 10 * len(task.covariates) + 1
        if task.budget is not None:
            size = min(size, max(2, task.budget // (2 * self.replications)))
        design = ContextSet(task.covariates.schema, even_points(task.covariates, self.n0 or size))
        self._queued: Batch | None = Batch(
            0, design.points[design.farthest_first], self.replications
        )

    @on_one_thread
    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(self.belief.spent)
        if self._queued is None:
            if not self.belief.samples:
                raise RuntimeError(
                    "observe the outcomes of the first design before asking for more"
                )
            self._queued = Batch(0, self._next_point(), self.replications)
        batch, self._queued = self._queued.split(room or self._queued.size)
        return batch

    def _search_is_due(self) -> bool:
        """One more point hardly moves the parameters of a large design, and a search is cubic."""
        points = len(self.belief.processes[0].table()[0])
        if _MANY_POINTS < points < _SEARCH_GROWTH * self._searched_at:
            return False
        self._searched_at = points
        return True

    def _next_point(self) -> FloatArray:
        raise NotImplementedError


class MaxMSE(_SequentialDesign):
    """A sequential design that samples where the kriging variance is largest.

    After an evenly spaced initial design, it adds one point at a time, where the predictor's mean
    squared error (MSE) is highest. That variance ignores where the function is rough, so the design
    comes out nearly even (Sun 2019, section 5.2.3).

    It takes metamodel tasks, and assumes that the mean is a smooth function of the covariates. It
    never stops by itself, so it needs a budget. Its rule's `predict` gives the fitted mean in any
    context.

    Args:
        n0: The number of evenly spaced points in the initial design, at least 2. The default is 10
            d + 1 for d covariates, or fewer if that would take over half the budget.
        replications: The samples taken at each point, in the initial design and after it.
        model: The Gaussian process that is fitted to the outcomes. The default is
            `KrigingModel(trend="median")`.
    """

    def _next_point(self) -> FloatArray:
        if self._search_is_due():
            self.belief.refit()
        process = self.belief.processes[0]
        return self._search.best(lambda contexts: np.log(process.predict(contexts)[1]), self.rng)


class KDSK(_SequentialDesign):
    """A sequential kriging design that samples where the fit's error is likely to be largest.

    This is algorithm 6 of Sun (2019). After an evenly spaced initial design, it adds one point at a
    time. The error at each sampled point is estimated by leave-one-out cross-validation (equation
    5.9). A second Gaussian process is fitted to those errors, as shares of the largest, and the
    next point maximises an acquisition function on it.

    Unless `plain`, it departs from the thesis in two ways. It models the logs of the errors, since
    they span orders of magnitude. And it multiplies the acquisition by the fit's own posterior
    standard deviation, which keeps a new point away from the old ones.

    It takes metamodel tasks, and assumes that the mean is a smooth function of the covariates. It
    never stops by itself, so it needs a budget. Its rule's `predict` gives the fitted mean in any
    context.

    Args:
        acquisition: "ei" for the expected improvement on the largest error so far, or "pi" for the
            probability of improvement.
        n0: The number of evenly spaced points in the initial design, at least 2. The default is 10
            d + 1 for d covariates, or fewer if that would take over half the budget.
        replications: The samples taken at each point, in the initial design and after it.
        model: The Gaussian process that is fitted to the outcomes. The default is
            `KrigingModel(trend="median")`.
        error_model: The Gaussian process that is fitted to the errors. By default its length scale
            is 0.7 of the design's mean spacing, and so shrinks as points are added.
        plain: Whether to leave out the two departures above.

    Example:
        >>> from allocgym.envs import MetamodelEnv
        >>> from allocgym.policies import KDSK
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import FunctionSimulator
        >>> from scipy import stats
        >>> def square(arm, context, rng):
        ...     return context[0] ** 2 + rng.normal(0, 0.01)
        >>> simulator = FunctionSimulator(square, arms=1, covariates={"x": stats.uniform(0, 2)})
        >>> env = MetamodelEnv(simulator, budget=16, scoring=False)
        >>> run_episode(env, KDSK(), seed=0).rule.predict([1.0, 2.0]).round(1).tolist()
        [1.0, 4.0]
    """

    def __init__(
        self,
        acquisition: str = "ei",
        n0: int | None = None,
        replications: int = 1,
        model: KrigingModel | None = None,
        error_model: KrigingModel | None = None,
        plain: bool = False,
    ) -> None:
        super().__init__(n0, replications, model)
        self.acquisition = checks.one_of("acquisition", str(acquisition).lower(), ("ei", "pi"))
        self.error_model = None if error_model is None else as_kriging(error_model)
        self.plain = checks.flag("plain", plain)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._variances = VarianceCeilings(self._search.candidates)

    def _next_point(self) -> FloatArray:
        process = self.belief.processes[0]
        search = self._search
        # The jackknife needs a factorisation with each point once.
        process.fit(search=self._search_is_due())
        score = self._score_after(process)
        if len(process.errors) <= _MANY_POINTS:
            return search.best(score, self.rng)
        return search.best(
            score, self.rng, search.contenders(score, score.ceilings(self._variances))
        )

    def _score_after(self, process: GaussianProcess) -> Acquisition:
        contexts = process.table()[0]
        errors = np.abs(process.jackknife())
        errors = errors / errors.max() if errors.any() else np.ones(len(errors))
        errors = errors if self.plain else np.log(np.maximum(errors, _SMALLEST_ERROR))
        model = self.error_model or self._default_error_model(len(contexts))
        landscape = GaussianProcess(Inputs(self.task.covariates, model), model)
        for context, error in zip(contexts, errors, strict=True):
            landscape.add(context, (error,))
        landscape.fit()
        sampled = ContextSet(self.task.covariates.schema, contexts) if self.plain else None
        return Acquisition(self.acquisition, landscape, process, sampled)

    def _default_error_model(self, points: int) -> KrigingModel:
        """Its length follows the design's spacing: a smoother one wastes points on the boundary."""
        length = 0.7 * points ** (-1 / len(self.task.covariates))
        if self.plain:
            return KrigingModel(trend=0.0, lengths=length, variance=1.0, noise_sd=0.05)
        return KrigingModel(lengths=length, variance=4.0, noise_sd=0.05)
