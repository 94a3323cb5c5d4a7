"""Bayesian linear regression, with a pipeline of pending outcomes."""

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import LinearModel, Outcomes, Sample, Task
from allocgym.policies.beliefs.base import Belief
from allocgym.policies.beliefs.labelling import Labelling
from allocgym.policies.beliefs.linear_blocks import blocks_of, in_order_of_arms
from allocgym.policies.beliefs.linear_fit import LinearFit, Solution
from allocgym.policies.rules import LinearRule
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import FloatArray, IntArray, LazyModule, checks, pd

_compiled = LazyModule("allocgym.policies.beliefs.linear_compiled")


class LinearBelief(Belief):
    """The posterior of a `LinearModel` (Alban et al. 2024, section 2.1), at a fixed cost a step.

    `names`, `posterior_mean`, `posterior_covariance` and `noise_sd` are in the user's sign and
    units, and `table()` shows them. `pending` maps each decision that awaits its outcome to its arm
    and context.

    Inside, larger is better, and an arm's mean is `terms @ (offsets[arm] + loadings[arm] @ state)`.
    The state's covariance is `root @ root.T`, which is zero between `blocks`. Unknown noise is
    estimated again each time that the outcomes have grown by a tenth.

    The default prior is centred on each arm's first outcome, so that no arm's level, however bad,
    bears on another's. An arm that has none is put at the best of those for choosing samples, and
    at the worst for recommending.
    """

    noises: FloatArray  # Each arm's variance.
    state: FloatArray
    root: FloatArray

    def __init__(self, task: Task, rng: Generator, model: LinearModel) -> None:
        super().__init__(task, rng, once_only=True)
        self.labelling = labelling = Labelling(model, task)
        self.names = labelling.names
        self.terms = labelling.basis.row
        self._prior_mean = task.sign * labelling.prior_mean
        self.offsets = labelling.by_arm(self._prior_mean)
        if not labelling.vague:  # The entries of a given prior's state come in no useful order.
            order = in_order_of_arms(labelling.by_arm(labelling.prior_root))
            labelling.prior_root = labelling.prior_root.take(order, axis=1)
        self.loadings = labelling.by_arm(labelling.prior_root)
        self.blocks = blocks_of(self.loadings)

        known = task.noise_sd
        if model.noise_sd is not None:
            known = checks.numbers(
                "noise_sd", checks.per_arm("noise_sd", model.noise_sd, len(task.arms)), above=0
            )
        unknown = known is None or not known.any()
        noises = np.ones(len(task.arms))
        if known is not None and not unknown:
            noises = np.maximum(known, 1e-6 * known[known > 0].min()) ** 2
        self._fit = (
            LinearFit(labelling, self.offsets, self.loadings, self.blocks) if unknown else None
        )
        self._next_estimate = 1.0
        self._firsts: dict[int, float] = {}  # Each arm's first outcome, in the order they came.
        self._centre = np.zeros(self.loadings.shape[2])  # The state's prior mean.
        self._adopt(Solution(noises, self._centre.copy(), np.diag(labelling.prior_sds(noises))))
        self.pending = self.pipeline.singles
        self._cleared: FloatArray | None = None
        self._not_cleared: dict[int, None] = {}  # The pending decisions that `_cleared` lacks.

    @property
    def posterior_mean(self) -> FloatArray:
        state = self._current().state
        if 0 < len(self._firsts) < len(self.task.arms):
            state = state - self._centre + self._centre_with(min(self._firsts.values()))
        return self.task.sign * (self._prior_mean + self.labelling.prior_root @ state)

    @property
    def posterior_covariance(self) -> FloatArray:
        root = self.labelling.prior_root @ self._current().root
        return root @ root.T

    @property
    def noise_sd(self) -> FloatArray:
        """Each arm's, as known or as estimated now."""
        return np.sqrt(self._current().noises)

    def table(self) -> "pd.DataFrame":
        """Each coefficient's posterior mean and standard deviation."""
        sds = np.sqrt(self.posterior_covariance.diagonal())
        return pd.DataFrame({"mean": self.posterior_mean, "sd": sds}, index=self.names)

    def rule(self) -> LinearRule:
        return LinearRule(
            self.task, self.labelling.by_arm(self.posterior_mean), self.labelling.basis
        ).preferring(self.turns.arms)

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
        return _compiled.moments(
            self.state, self.cleared_root(), self.offsets, self.loadings, self.terms(context)
        )

    def assign(self, arm: int, context: FloatArray) -> None:
        self._not_cleared[self.pipeline.asked] = None
        self.pipeline.add(arm, context)

    def reassign(self, decision: int, planned: Sample, taken: Sample) -> None:
        super().reassign(decision, planned, taken)
        if decision in self.pending and decision not in self._not_cleared:
            self._cleared = None

    def root_after(self, counts: IntArray, context: FloatArray) -> FloatArray:
        """The root of the covariance after so many more outcomes of each arm in a context."""
        root = self.root.copy()
        terms = self.terms(context)
        for arm in np.flatnonzero(counts).tolist():
            self._expect(root, arm, terms, counts.item(arm))
        return root

    def cleared_root(self) -> FloatArray:
        """The root of the covariance once the pipeline has cleared, which no outcome affects."""
        if not self.pending:
            return self.root
        if self._cleared is None:
            self._cleared = self.root.copy()
            self._not_cleared = dict.fromkeys(self.pending)
        for decision in self._not_cleared:
            arm, context = self.pending[decision]
            self._expect(self._cleared, arm, self.terms(context), 1)
        self._not_cleared.clear()
        return self._cleared

    def observe(self, outcomes: Outcomes) -> None:
        if (asked := self.pipeline.asked) and isinstance(outcomes, Outcomes):
            for first, _, _, values in outcomes.runs:
                if first >= 0 and first + len(values) > asked:
                    raise ValueError(
                        f"decision {first + len(values) - 1} has not been made: ids run from 0 to "
                        f"{asked - 1}, in the order of act(). Give other data no ids"
                    )
        super().observe(outcomes)
        if self._fit and self.samples >= self._next_estimate:
            self._fit.keep()
            self._adopt(self._current())
            self._next_estimate = max(self.samples * 1.1, self.samples + 1)
            self._cleared = None

    def _check(self, arm: int, context: FloatArray) -> None:
        super()._check(arm, context)
        if (
            context not in self.task.candidates
        ):  # A term such as a logarithm may not be defined there.
            self.terms(context)

    def _add(self, decision: int, arm: int, context: FloatArray, values: Values) -> None:
        count = len(values)
        terms = self.terms(context)
        mean = float(values[0] if count == 1 else np.mean(values))
        if arm not in self._firsts and self.labelling.floating:
            self._centre_on(arm, mean)
        noise = self.noises.item(arm) / count
        model = self.offsets, self.loadings, self.blocks
        _compiled.learn(self.state, self.root, *model, arm, terms, mean, noise)
        if self._fit:
            self._fit.add(arm, terms, values)

    def _settle(self, first: int, arm: int, context: FloatArray, count: int) -> None:
        expected = 0  # How many of the outcomes `_cleared` has.
        for decision, assigned in self.pipeline.settle(first, arm, context, count).items():
            if first < 0 and self._reported is not None:
                self._reported.add_spans([(decision, decision + 1)])
            expected += self._not_cleared.pop(decision, True) is True
            if assigned != arm:  # The subject did not get the arm that we chose.
                self._cleared = None
        if not self.pending:
            self._cleared = None
        elif self._cleared is not None and expected < count:
            self._expect(self._cleared, arm, self.terms(context), count - expected)

    def _drop(self, decision: int) -> None:
        if decision in self.pending:
            self._not_cleared.pop(decision, None)
            self._cleared = None
        super()._drop(decision)

    def _expect(self, root: FloatArray, arm: int, terms: FloatArray, count: int) -> None:
        _compiled.expect(
            root, self.loadings, self.blocks, arm, terms, self.noises.item(arm) / count
        )

    def _centre_on(self, arm: int, first: float) -> None:
        """Move the prior of the arms that had no outcome, which moves their posterior as far."""
        self._firsts[arm] = first
        centre = self._centre_with(max(self._firsts.values()))
        self.state = self.state - self._centre + centre
        self._centre = centre

    def _centre_with(self, unsampled: float) -> FloatArray:
        levels = np.full(len(self.task.arms), unsampled)
        levels[list(self._firsts)] = list(self._firsts.values())
        return self.labelling.state_at(levels, list(self._firsts))

    def _adopt(self, solution: Solution) -> None:
        self.noises, self.state, self.root = solution

    def _current(self) -> Solution:
        """The posterior with the noise estimated from all data."""
        if self._fit and self.samples:
            return self._fit.solve(self._centre)
        return Solution(self.noises, self.state, self.root)
