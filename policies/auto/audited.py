"""A rule that can bend, learnt and then audited until one passes."""

import copy
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.auto.audit import ATTEMPTS, RuleAudit
from allocgym.policies.auto.base import CheckedProcedure
from allocgym.policies.base import Stage
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.numerics.gaussian_process.inputs import Inputs
from allocgym.policies.numerics.gaussian_process.model import KrigingModel
from allocgym.policies.numerics.gaussian_process.process import GaussianProcess
from allocgym.policies.numerics.outliers import far_below
from allocgym.policies.numerics.pairing import Replicates
from allocgym.policies.rules import FixedRule, KrigingRule, Reason, Rule
from allocgym.policies.rules.assumptions import Doubt, noise_free
from allocgym.policies.rules.outliers import Outliers
from allocgym.simmodels.support import FloatArray, allowing_underflow

# Heuristics. The guarantee does not rest on them.
_POINTS = 64  # New ones, in each attempt.
_MORE_SAMPLES = 1.6  # At each of them, from one attempt to the next.

Tables = list[tuple[FloatArray, FloatArray]]
"""Contexts, each with its outcomes by replication and arm."""


class AuditedKriging(CheckedProcedure):
    """Learns a rule by kriging, and tests it in fresh contexts until one passes.

    It fits a Gaussian process to samples of all arms at many points. If the rule fails its audit,
    the next attempt adds points where it was beaten and where it changes arms. The guarantee is for
    a random context. It rests on the audit alone, and so on no model of the means, but costs ten to
    fifty times the samples of `CheckedRegression`. It takes a selection task with covariates.

    It is one of `Auto`'s own procedures, and is open to change: a later release may sample
    differently, or take other arguments.

    Args:
        delta: The indifference zone: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`.
        alpha: The probability of error allowed.
        rarest: The chance of the rarest loss that must not go unnoticed, as for `Auto`.

    Attributes:
        max_samples: A plan for more samples than this raises `TooManySamples`. Raise it to go on.
        first_rule: What it recommends until it has a fit, if that is not `None`.
        attempts: How many rules it has audited.

    Example:
        >>> from scipy import stats
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import AuditedKriging
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import LinearOutcomes
        >>> lines = LinearOutcomes([[0, 1], [1, -1]], {"x": stats.uniform()}, 0.1)
        >>> episode = run_episode(SelectionEnv(lines, None), AuditedKriging(delta=0.2), seed=0)
        >>> episode.guarantee.holds, episode.rule.select({"x": [0.1, 0.9]}).tolist()
        (True, [1, 0])
    """

    first_rule: Rule | None = None

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.covariates.names, "needs covariates: use SequentialTest")
        self.attempts = self._samples = 0
        self._fitted = self.first_rule
        self._tables: Tables = []
        self._audit: RuleAudit | None = None  # The latest.
        self._learn_at(task.covariates.covering(task.covariates.space_filling(_POINTS)))

    def act(self, observation: Any = None) -> Batch:
        room = self.task.room(self._samples)
        if self._audit and self._auditing:
            return self._audit.act()
        self._refuse_beyond(self.max_samples, self._samples + self._stage.wanted.sum())
        return self._stage.batch(room)

    @allowing_underflow
    def observe(self, outcomes: Outcomes) -> None:
        self._samples += len(outcomes)
        if self._audit and self._auditing:
            self._audit.observe(outcomes)
            if self._audit._finished:
                self._after_audit(self._audit)
        else:
            self.belief.observe(outcomes)
            self._replicates.add(outcomes)
            if self._stage.complete:
                self._after_stage()
        self._update_done()

    def _learn_at(self, points: FloatArray) -> None:
        """Begin an attempt with a first stage at these points."""
        self._auditing = False
        self.belief = TableBelief(self.task, self.rng, np.unique(points + 0.0, axis=0))  # −0 is 0.
        self._replicates = Replicates(self.belief.contexts, len(self.task.arms))
        # Without noise, one sample of each arm is all that a point needs.
        self._size_is_final = noise_free(self.task)
        self._plan(1 if self._size_is_final else self.n0)

    def _plan(self, size: int) -> None:
        self._size = size
        self._stage = Stage(self.belief, np.full(self.belief.counts.shape, size), self._left())

    def _after_stage(self) -> None:
        """Plan a second stage if one is needed. Otherwise fit a rule, and begin its audit."""
        points = self.belief.contexts.points
        tables = [self._replicates.table(point)[: self._size] for point in range(len(points))]
        if not self._size_is_final:
            self._size_is_final = True
            if (size := self._size_for(np.array(tables))) > self.belief.counts.min():
                return self._plan(size)
        self._tables += zip(points, tables, strict=True)
        self._fitted = _kriging_rule(self.task, self._tables).preferring(self.belief.turns.arms)
        if not self._out_of_budget():
            self._audit = RuleAudit(self._fitted, self._delta, self.alpha, self.rarest)
            self._audit.reset(self.task.after(self._samples), int(self.rng.integers(2**63)))
            self._auditing = True
            self.attempts += 1

    def _size_for(self, tables: FloatArray) -> int:
        """The samples for which the gap between a point's best two arms has an error of delta.

        If nine gaps in ten are clearly larger than delta, an error of their size will do.
        """
        best_two = np.argsort(tables.mean(axis=1), axis=1)[:, None, -2:]
        gaps = np.diff(np.take_along_axis(tables, best_two, axis=2))[..., 0]
        sd = np.sqrt(gaps.var(axis=1, ddof=1).mean())
        resolution = max(self._delta, np.quantile(gaps.mean(axis=1), 0.1) - sd / 3)
        return int(min(_MORE_SAMPLES**self.attempts * (sd / resolution) ** 2, 1e12))

    def _after_audit(self, audit: RuleAudit) -> None:
        self._finished = audit.passed or not audit.beaten or self.attempts == ATTEMPTS
        if not (self._finished or self._out_of_budget()):
            beaten = audit.belief.contexts.points[audit.beaten]
            self._learn_at(np.vstack([beaten, self._more_points()]))

    def _more_points(self) -> FloatArray:
        """Half at random, a quarter where the best two arms are closest, and the rest nearby."""
        assert isinstance(self._fitted, KrigingRule)
        half = _POINTS // 2
        quarter = _POINTS // 4
        pool = self.task.covariates.sample(8 * _POINTS, self.rng)
        means = np.sort(self._fitted.means(pool) * self.task.sign, axis=1)[half:]
        close = half + np.argsort(means[:, -1] - means[:, -2])[: 2 * _POINTS]
        nearly = self.rng.choice(close[quarter:], quarter, replace=False)
        return pool[np.r_[:half, close[:quarter], nearly]]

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


def _kriging_rule(task: Task, tables: Tables) -> KrigingRule:
    """Smooth every arm's means with the same kernel, so that what the arms share cancels exactly.

    The kernel is fitted to the difference that matters most. Cells that are far below the rest are
    left out of the fits, and stand for themselves.
    """
    contexts = np.array([context for context, _ in tables])
    means = np.array([table.mean(axis=0) for _, table in tables])
    variances = np.array([table.var(axis=0) for _, table in tables])
    places, arms = np.divmod(np.arange(means.size), len(task.arms))
    far = far_below(means.ravel(), variances.ravel(), places, min(0.5, 2 / len(task.arms)))
    encoded = task.covariates.schema.encode(contexts)
    outliers = Outliers.among(arms, encoded[places], means.ravel() * task.sign, far)
    far = far.reshape(means.shape)

    def fitted(model: KrigingModel, weights: FloatArray) -> GaussianProcess:
        """The process for a weighted sum of the arms' outcomes."""
        process = GaussianProcess(Inputs(task.covariates, model), model)
        ordinary = np.flatnonzero(~np.any(far[:, weights != 0], axis=1))
        for context, table in [tables[place] for place in ordinary] or tables:
            process.add(context, table @ weights * task.sign)
        process.fit()
        return process

    # That difference is between the arm that wins most often, and a winner whose gap to it varies.
    wins = np.bincount(means.argmax(axis=1), minlength=len(task.arms))
    first = wins.argmax()
    gaps = np.where(far | far[:, [first]], 0, means - means[:, [first]])
    importance = gaps.var(axis=0) * (wins + 1e-9)
    importance[first] = -np.inf
    one_arm = np.eye(len(wins))
    difference = fitted(KrigingModel(trend="linear"), one_arm[first] - one_arm[importance.argmax()])
    shared = KrigingModel(
        trend="linear",
        lengths=difference.lengths.tolist(),
        variance=difference.variance,
        noise_sd=difference.noise(contexts[0]) ** 0.5,
    )
    surfaces = [fitted(shared, weights).surface() for weights in one_arm]
    return KrigingRule(task, surfaces, Inputs(task.covariates, shared).trend, outliers)
