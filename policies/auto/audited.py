"""A rule that can bend, learnt and then audited until one passes."""

import copy
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.auto.audit import ATTEMPTS, Audit
from allocgym.policies.base import Procedure, Stage
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.model import KrigingModel
from allocgym.policies.numerics.gaussian_process.process import GaussianProcess
from allocgym.policies.numerics.outliers import far_below
from allocgym.policies.numerics.pairing import Replicates
from allocgym.policies.rules import FixedRule, KrigingRule, Reason, Rule
from allocgym.policies.rules.assumptions import Doubt
from allocgym.policies.rules.outliers import Outliers
from allocgym.simmodels.support import FloatArray

_POINTS = 64  # New ones, in each attempt.
_MORE_SAMPLES = 1.6  # At each of them, from one attempt to the next.


class AuditedKriging(Procedure):
    """Fits a Gaussian process to samples of all arms at many points, and has its rule audited.

    If the `Audit` fails, the next attempt adds points where the rule was beaten and where it
    changes its mind. The guarantee rests on the audit alone, and so on no model of the means.
    `first_rule` serves until there is a fit.
    """

    belief: TableBelief
    max_samples = 100_000_000

    def __init__(
        self, delta: float | None, alpha: float, rarest: float, first_rule: Rule | None = None
    ) -> None:
        super().__init__(delta, alpha)
        self.rarest, self.first_rule = rarest, first_rule

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self._fitted = self.first_rule
        self._tables: list[tuple[FloatArray, FloatArray]] = []  # A context, and its replications.
        self._audit: Audit | None = None
        self._auditing, self._samples, self.attempts = False, 0, 0
        self._learn_at(task.covariates.covering(task.covariates.space_filling(_POINTS)))

    def act(self, observation: Any = None) -> Batch:
        if self._audit and self._auditing:
            return self._audit.act()
        self._refuse_beyond(self.max_samples, self._samples + self._stage.wanted.sum())
        return self._stage.batch(self.task.room(self._samples))

    def observe(self, outcomes: Outcomes) -> None:
        if self._audit and self._auditing:
            self._audit.observe(outcomes)
            self._samples += len(outcomes)
            if self._audit._finished:
                self._after_audit(self._audit)
        else:
            self.belief.observe(outcomes)
            self._replicates.add(outcomes)
            self._samples += len(outcomes)
            if self._stage.complete:
                self._after_stage()
        self.done = self._finished or self._out_of_budget()

    def _learn_at(self, points: FloatArray) -> None:
        self.belief = TableBelief(self.task, self.rng, np.unique(points + 0.0, axis=0))
        self._replicates = Replicates(self.belief.contexts, len(self.task.arms))
        # Without noise, one sample of each arm is all that a point needs.
        self._sized = self.task.noise_sd is not None and not self.task.noise_sd.any()
        self._plan(1 if self._sized else self.n0)

    def _plan(self, size: int) -> None:
        self._size = size
        self._stage = Stage(self.belief, np.full(self.belief.counts.shape, size), self._left())

    def _after_stage(self) -> None:
        points = self.belief.contexts.points
        tables = [self._replicates.table(point)[: self._size] for point in range(len(points))]
        if not self._sized:
            self._sized = True
            if (size := self._size_for(np.array(tables))) > self.belief.counts.min():
                return self._plan(size)
        self._tables += zip(points, tables, strict=True)
        self._fitted = _kriging_rule(self.task, self._tables).preferring(self.belief.turns.arms)
        if not self._out_of_budget():
            self._audit = Audit(self._fitted, self._delta, self.alpha, self.rarest)
            self._audit.reset(self.task.after(self._samples), int(self.rng.integers(2**63)))
            self._auditing, self.attempts = True, self.attempts + 1

    def _size_for(self, tables: FloatArray) -> int:
        """Enough to know the gap between a point's best two arms to about delta, or most gaps."""
        best_two = np.argsort(tables.mean(axis=1), axis=1)[:, None, -2:]
        gaps = np.diff(np.take_along_axis(tables, best_two, axis=2))[..., 0]
        error = np.sqrt(gaps.var(axis=1, ddof=1).mean())
        resolution = max(self._delta, np.quantile(gaps.mean(axis=1), 0.1) - error / 3)
        return int(min(_MORE_SAMPLES**self.attempts * (error / resolution) ** 2, 1e12))

    def _after_audit(self, audit: Audit) -> None:
        self._finished = audit.passed or not audit.beaten or self.attempts == ATTEMPTS
        if self._finished or self._out_of_budget():
            return
        assert isinstance(self._fitted, KrigingRule)
        pool = self.task.covariates.sample(8 * _POINTS, self.rng)
        gaps = np.diff(np.sort(self._fitted.means(pool) * _sign(self.task), axis=1)[:, -2:])[:, 0]
        close = np.argsort(gaps[_POINTS // 2 :])[: 2 * _POINTS] + _POINTS // 2
        chosen = [
            *range(_POINTS // 2),
            *close[:16],
            *self.rng.choice(close[16:], 16, replace=False),
        ]
        self._auditing = False
        self._learn_at(np.vstack([audit.belief.contexts.points[audit.beaten], pool[chosen]]))

    def _spent(self) -> int:
        return self._samples  # The belief holds the latest stage only.

    def _rule(self) -> Rule:
        rule = self._fitted or (self.belief.rule() if self._samples else FixedRule(self.task, 0))
        return copy.copy(rule)

    def _statement(self) -> str:
        return f"{super()._statement()} That is so whatever the shape of the means."

    def _assumes(self) -> list[str]:
        return self._audit._assumes() if self._audit else []

    def _doubts(self) -> list[Doubt]:
        return self._audit._doubts() if self._audit else []

    def _shortfall(self) -> tuple[str, Reason] | None:
        if self._finished and self._audit and self._audit.beaten and not self._audit.passed:
            cause = (
                f"none of {ATTEMPTS} rules passed its audit in fresh contexts. Raise delta, or "
                "bound this rule's opportunity cost with certify()"
            )
            return cause, Reason.OTHER
        return super()._shortfall()


def _sign(task: Task) -> int:
    return -1 if task.minimize else 1


def _kriging_rule(task: Task, tables: list[tuple[FloatArray, FloatArray]]) -> KrigingRule:
    """Smooth every arm's means in the same way, so that what the arms share cancels exactly.

    The way is the one that best fits the difference between two arms that are each best somewhere.
    Cells that are far below the rest are left out, and stand for themselves.
    """
    contexts = np.array([context for context, _ in tables])
    means = np.array([table.mean(axis=0) for _, table in tables])
    variances = np.array([table.var(axis=0) for _, table in tables])
    places, arms = np.divmod(np.arange(means.size), len(task.arms))
    far = far_below(means.ravel(), variances.ravel(), places, min(0.5, 2 / len(task.arms)))
    encoded = task.covariates.schema.encode(contexts)
    outliers = Outliers.among(arms, encoded[places], means.ravel() * _sign(task), far)
    far = far.reshape(means.shape)

    wins = np.bincount(means.argmax(axis=1), minlength=len(task.arms))
    first = wins.argmax()
    variation = np.where(far | far[:, [first]], 0, means - means[:, [first]]).var(axis=0) * (
        wins + 1e-9
    )
    second = max(set(range(len(wins))) - {first}, key=lambda arm: variation[arm])

    def fitted(model: KrigingModel, weights: FloatArray) -> GaussianProcess:
        process = GaussianProcess(Inputs(task.covariates, model), model)
        ordinary = np.flatnonzero(~np.any(far[:, weights != 0], axis=1))
        for context, table in [tables[place] for place in ordinary] or tables:
            process.add(context, table @ weights * _sign(task))
        process.fit()
        return process

    each = np.eye(len(wins))
    difference = fitted(KrigingModel(trend="linear"), each[first] - each[second])
    noise = difference.noise(tables[0][0])
    shared = KrigingModel(
        trend="linear",
        lengths=difference.lengths.tolist(),
        variance=difference.variance,
        noise_sd=noise**0.5,
    )
    surfaces = [fitted(shared, weights).surface() for weights in each]
    return KrigingRule(task, surfaces, Inputs(task.covariates, shared).trend, outliers)
