"""Bayesian linear regression, with a pipeline of pending outcomes."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import LinearModel, Outcomes, Task
from allocgym.policies.beliefs.base import Belief
from allocgym.policies.beliefs.labelling import Labelling
from allocgym.policies.rules import LinearRule
from allocgym.simmodels.support import FloatArray, LazyModule, checks
from allocgym.simmodels.support.moments import Values, merge

if TYPE_CHECKING:
    import pandas as pd

_compiled = LazyModule("allocgym.policies.beliefs.linear_compiled")


class LinearBelief(Belief):
    """The posterior of a `LinearModel` (Alban et al. 2024, section 2.1), at a fixed cost a step.

    `names`, `posterior_mean`, `posterior_covariance` and `noise_sd` are in the user's sign and
    units, and `table()` shows them. `pending` maps each decision that awaits its outcome to its arm
    and context.

    Inside, larger is better, and an arm's mean is `terms @ (offsets[arm] + loadings[arm] @ state)`.
    The state's covariance is `root @ root.T`. Unknown noise is estimated again each time that the
    outcomes have grown by a tenth.
    """

    def __init__(self, task: Task, model: LinearModel) -> None:
        super().__init__(task, once_only=True)
        self.labelling = labelling = Labelling(model, task)
        self.names = labelling.names
        self.terms = labelling.basis.row
        self._sign = -1.0 if task.minimize else 1.0
        self._prior_mean = self._sign * labelling.prior_mean
        self._centre_on_data = labelling.vague and model.prior_mean is None
        self.offsets = labelling.by_arm(self._prior_mean)
        self.loadings = labelling.by_arm(labelling.prior_root)

        known = task.noise_sd
        if model.noise_sd is not None:
            known = checks.numbers(
                "noise_sd", checks.per_arm("noise_sd", model.noise_sd, len(task.arms)), above=0
            )
        variances = np.ones(len(task.arms)) if known is None or not known.any() else known**2
        self._next_estimate = 1.0 if known is None or not known.any() else math.inf
        self.noise = float(variances.max())
        self.weights = self.noise / np.maximum(variances, 1e-12 * self.noise)
        """An arm's noise variance is `noise` over its weight."""

        size = labelling.prior_root.shape[1]
        self._sums = np.zeros((size + 1, size + 1))
        self._scatter = 0.0  # Of outcomes about the means of the runs that they came in.
        self._all = 0, 0.0, 0.0
        self.state, self.root = self._solve(self.noise)
        self.pending: dict[int, tuple[int, FloatArray]] = {}
        self._decisions = 0
        self._cleared: FloatArray | None = None
        self._not_cleared: dict[int, None] = {}  # The pending decisions that `_cleared` lacks.

    @property
    def posterior_mean(self) -> FloatArray:
        return self._sign * (self._prior_mean + self.labelling.prior_root @ self._current()[1])

    @property
    def posterior_covariance(self) -> FloatArray:
        root = self.labelling.prior_root @ self._current()[2]
        return root @ root.T

    @property
    def noise_sd(self) -> FloatArray:
        """Each arm's, as known or as estimated now."""
        return np.sqrt(self._current()[0] / self.weights)

    def table(self) -> "pd.DataFrame":
        """Each coefficient's posterior mean and standard deviation."""
        import pandas as pd

        sds = np.sqrt(self.posterior_covariance.diagonal())
        return pd.DataFrame({"mean": self.posterior_mean, "sd": sds}, index=self.names)

    def rule(self) -> LinearRule:
        return LinearRule(
            self.task, self.labelling.by_arm(self.posterior_mean), self.labelling.basis
        )

    def draw(self, context: FloatArray, rng: Generator, n: int = 1) -> FloatArray:
        normals = rng.standard_normal((n, len(self.state)))
        return _compiled.draw_means(
            self.state, self.root, self.offsets, self.loadings, self.terms(context), normals
        )

    def draws(self, contexts: FloatArray, rng: Generator, n: int) -> FloatArray:
        _, state, root = self._current()
        states = state[:, None] + root @ rng.standard_normal((len(state), n))
        coefficients = self.offsets[..., None] + self.loadings @ states
        return (self.labelling.basis(contexts) @ coefficients).transpose(1, 2, 0)

    def estimate(self, context: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The standard errors are those that will be left once the pending outcomes are in."""
        return _compiled.moments(
            self.state, self.cleared_root(), self.offsets, self.loadings, self.terms(context)
        )

    def assign(self, arm: int, context: FloatArray) -> None:
        self.pending[self._decisions] = arm, context
        self._not_cleared[self._decisions] = None
        self._decisions += 1

    def reassign(self, decision: int, arm: int, context: FloatArray) -> None:
        """Put another arm and context in the place of a pending decision's."""
        if decision in self.pending:
            self.pending[decision] = arm, context
            if decision not in self._not_cleared:
                self._cleared = None

    def cleared_root(self) -> FloatArray:
        """The root of the covariance once the pipeline has cleared, which no outcome affects."""
        if not self.pending:
            return self.root
        if self._cleared is None:
            self._cleared, self._not_cleared = self.root.copy(), dict.fromkeys(self.pending)
        for decision in self._not_cleared:
            arm, context = self.pending[decision]
            self._expect(arm, self.terms(context), 1)
        self._not_cleared.clear()
        return self._cleared

    def observe(self, outcomes: Outcomes) -> None:
        if self._decisions and isinstance(outcomes, Outcomes):
            for first, _, _, values in outcomes.runs:
                if first >= 0 and first + len(values) > self._decisions:
                    raise ValueError(
                        f"decision {first + len(values) - 1} has not been made: ids run from 0 to "
                        f"{self._decisions - 1}, in the order of act(). Give other data no ids"
                    )
        super().observe(outcomes)
        for decision in outcomes.dropped:
            self._not_cleared.pop(decision, None)
            if self.pending.pop(decision, None):
                self._cleared = None
        if self.samples >= self._next_estimate:
            self.noise, self.state, self.root = self._current()
            self._next_estimate, self._cleared = max(self.samples * 1.1, self.samples + 1), None

    def _check(self, arm: int, context: FloatArray) -> None:
        super()._check(arm, context)
        if (
            context not in self.task.candidates
        ):  # A term such as a logarithm may not be defined there.
            self.terms(context)

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        count, mean, squares = merge(0, 0.0, 0.0, values)
        if self._centre_on_data:  # A vague prior has no level of its own.
            self._prior_mean = float(values[0]) * self.labelling.level()
            self.offsets, self._centre_on_data = self.labelling.by_arm(self._prior_mean), False
        terms, weight = self.terms(context), self.weights.item(arm) * count
        posterior = self.state, self.root, self._sums
        _compiled.learn(
            *posterior, self.offsets, self.loadings, arm, terms, mean, self.noise, weight
        )
        if self._next_estimate < math.inf:
            self._scatter += squares
            self._all = merge(*self._all, values)
        expected = self._leave_pipeline(decision, arm, context, count) if self.pending else 0
        if not self.pending:
            self._cleared = None
        elif self._cleared is not None and expected < count:
            self._expect(arm, terms, count - expected)

    def _leave_pipeline(self, first: int, arm: int, context: FloatArray, count: int) -> int:
        """Take a run's decisions off the pipeline. Returns how many of them `_cleared` has."""
        if first < 0:  # With no id, it is the oldest decision like it.
            if (first := self._oldest_like(arm, context)) < 0:
                return 0
            if self._reported is not None:
                self._reported.add_spans([(first, first + 1)])
            count = 1
        expected = 0
        for decision in range(first, min(first + count, self._decisions)):
            if assigned := self.pending.pop(decision, None):
                expected += self._not_cleared.pop(decision, True) is True
                if assigned[0] != arm:  # The subject did not get the arm that we chose.
                    self._cleared = None
        return expected

    def _oldest_like(self, arm: int, context: FloatArray) -> int:
        for decision, (given, own) in self.pending.items():
            if given == arm and (own.tobytes() == context.tobytes() or np.allclose(own, context)):
                return decision
        return -1

    def _expect(self, arm: int, terms: FloatArray, count: int) -> None:
        noise = self.noise / (self.weights.item(arm) * count)
        _compiled.expect(self._cleared, self.loadings, arm, terms, noise)

    def _current(self) -> tuple[float, FloatArray, FloatArray]:
        """The noise variance, the state and its root, with the noise estimated from all data."""
        if self._next_estimate == math.inf or not self.samples:
            return self.noise, self.state, self.root
        count, mean, squares = self._all
        spread = squares / (count - 1) if squares else mean**2 or 1.0
        noise, gram = spread, self._sums[:-1, :-1]
        for _ in range(1 if self.labelling.vague else 4):  # Only a given prior moves with it.
            state, root = self._solve(noise)
            freedom = count - np.vdot(gram @ root, root) / noise
            if freedom < 1.5:  # Too few residuals to tell noise from signal.
                break
            residual = self._sums[-1, -1] - state @ (2 * self._sums[:-1, -1] - gram @ state)
            noise = max((residual + self._scatter) / freedom, 1e-12 * spread)
        return noise, *self._solve(noise)

    def _solve(self, noise: float) -> tuple[FloatArray, FloatArray]:
        """The posterior state and its root from the sums, for a noise variance."""
        strengths, axes = np.linalg.eigh(self._sums[:-1, :-1])
        prior_precision = 1 / noise if self.labelling.vague else 1.0
        informed = strengths > 1e-15 * len(strengths) * strengths[-1]
        precision = informed * strengths / noise + prior_precision
        state = axes @ (informed * (self._sums[:-1, -1] @ axes) / (noise * precision))
        return state, np.ascontiguousarray(axes / np.sqrt(precision))
