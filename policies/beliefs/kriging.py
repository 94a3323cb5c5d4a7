"""A Gaussian process for each arm."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Task
from allocgym.policies.beliefs.base import Belief
from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.kernels import Surface
from allocgym.policies.numerics.gaussian_process.model import KrigingModel
from allocgym.policies.numerics.gaussian_process.process import GaussianProcess
from allocgym.policies.rules import KrigingRule
from allocgym.simmodels.statistics.moments import Moments, Values, merge
from allocgym.simmodels.support import FloatArray


class KrigingBelief(Belief):
    """Independent Gaussian processes, one in `processes` for each arm, in the user's sign.

    Each follows its posterior at the `watched` contexts as outcomes come in.
    """

    def __init__(
        self,
        task: Task,
        rng: Generator,
        model: KrigingModel,
        watched: FloatArray | None = None,
        with_covariance: bool = False,
    ) -> None:
        super().__init__(task, rng)
        self.model = model
        self.inputs = Inputs(task.covariates, model)
        models = [model] * len(task.arms)
        if model.noise_sd is None and task.noise_sd is not None:
            models = [replace(model, noise_sd=sd) for sd in task.noise_sd.tolist()]
        self.processes = [GaussianProcess(self.inputs, m, watched, with_covariance) for m in models]
        self._moments = Moments(len(task.arms))
        self.counts = self._moments.counts
        self._all = 0, 0.0, 0.0
        self._next_fit = 0
        self._copies: list[GaussianProcess | None] = []

    def refit(self) -> None:
        """If a fit is due, fit the arms that have new outcomes."""
        if self.samples >= self._next_fit:
            self._next_fit = self.samples + int(self.model.refit_every)
            for process in self.processes:
                if process.stale:
                    process.fit(self._spread())

    def cleared(self) -> list[GaussianProcess]:
        """The fitted `processes`, with the variances that the pending outcomes will leave."""
        processes = self.processes.copy()
        for arm, context, count in self.pipeline.rows() if self.pipeline.size else ():
            processes[arm] = processes[arm].expecting(context, count)
        return processes

    def posterior(self, contexts: Any = None) -> tuple[FloatArray, FloatArray]:
        """Means and their standard errors, of shape (contexts, arms), fitted to all outcomes."""
        contexts = self.task.covariates.schema.parse(contexts)
        unknown = np.full((2, len(contexts)), np.nan)
        found = [process.predict(contexts) if process else unknown for process in self._fitted()]
        means, variances = np.transpose(found, (1, 2, 0))
        return means, np.sqrt(variances)

    def draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray:
        means, errors = (table[:, None] for table in self.posterior(contexts))
        normals = rng.standard_normal((len(means), n, len(self.counts)))
        return self.task.sign * means + errors * normals

    def rule(self) -> KrigingRule:
        # An arm without outcomes is put below the others.
        trend = np.eye(len(self.inputs.trend.terms))[0]
        count, mean, squares = self._all
        level = mean - self.task.sign * 1e3 * (math.sqrt(squares / count) or 1.0) if count else 0.0
        widths = self.inputs.widths
        flat = Surface(
            self.model.kernel, widths, np.empty((0, len(widths))), np.empty(0), level * trend
        )
        surfaces = [process.surface() if process else flat for process in self._fitted()]
        return KrigingRule(self.task, surfaces, self.inputs.trend).preferring(self.turns.arms)

    def _fitted(self) -> list[GaussianProcess | None]:
        """Fitted copies, so that looking does not change what the agent does next."""
        if not self._copies:
            pairs = zip(self.processes, self.counts, strict=True)
            copies = [copy.copy(process) if count else None for process, count in pairs]
            for process in copies:
                if process and process.stale:
                    process.fit(self._spread())
            self._copies = copies
        return self._copies

    def _spread(self) -> float:
        """For an arm whose outcomes are all equal: the lower median of the arms' own spreads."""
        moments = self._moments
        counts = self.counts
        spreads = np.sqrt(moments.squares / np.maximum(counts, 1))
        if not spreads.any():
            spreads = np.diff(np.sort(moments.means[counts > 0]))
        return float(np.quantile(spreads[spreads > 0], 0.5, method="lower")) if spreads.any() else 1

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        values = np.negative(values) if self.task.minimize else values
        self.processes[arm].add(context, values)
        self._moments.add(arm, values)
        self._copies = []
        self._all = merge(*self._all, values)
