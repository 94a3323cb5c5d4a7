"""The two-stage procedures TS and TS+ of Shen, Hong and Zhang (2021)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.base import Procedure, Stage
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.comparisons import KEPT, Comparisons
from allocgym.policies.guarantees.constant import Bound, constant_for
from allocgym.policies.guarantees.fit import Fit
from allocgym.policies.guarantees.regression import DesignMatrix, design_matrix, require_regular
from allocgym.policies.numerics.basis import Terms
from allocgym.policies.numerics.designs import as_design
from allocgym.policies.rules import Rule, assumptions
from allocgym.policies.rules.assumptions import Doubt
from allocgym.simmodels.support import FloatArray, checks


class TwoStage(Procedure):
    """Procedure TS, which selects an arm for each context by linear regression, with a guarantee.

    It takes `n0` samples of each arm at each design point, and then brings each arm up to
    ⌈h² S² / δ²⌉ samples at each point, where S² is the arm's residual variance in the first stage.
    The rule is a `LinearRule`, fitted by least squares to the means at the design points.

    It assumes that each arm's mean is linear in the terms of `basis`, and that its noise is normal,
    has the same variance in every context and is independent of the other arms'. A random member of
    the population then gets an arm within `delta` of their best with probability at least
    1 − `alpha`. This is theorem 1 of Shen, Hong and Zhang (2021); h solves their equation 4, and
    `worst_case` follows their remark 4. If the variance differs by context, use `TwoStagePlus`.

    It takes selection tasks with two or more arms, and selects by the mean. It stops by itself, so
    give the environment `budget=None`. If a budget ends first, or the task has binary outcomes or
    common random numbers (for those, use `PairedTwoStage`), the rule's `guarantee` does not hold.
    Nor does it if the samples clearly contradict an assumption, by enough to threaten the choice:
    `guarantee.doubts` then names it.

    Args:
        delta: The indifference zone δ: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`, which must then be above zero.
        alpha: The probability of error allowed. With k arms it must be below 1 − 1/k.
        n0: The first stage's samples of each arm at each design point, at least 2.
        design: The contexts to sample in: a `Design`, its name ("factorial", "extreme", "minimax"
            or "latin hypercube"), or rows of contexts. The default is the task's candidate
            contexts, replaced by fewer if they are many, and added to if the design is singular.
        basis: The regression's terms: "linear", "interactions" (adds products of two covariates),
            "quadratic" (adds squares too), or a list such as `["age", "age^2", "log(dose)"]`. An
            intercept is always included. It can also be a function from contexts to columns, but
            then the rule cannot be saved.
        worst_case: Whether the guarantee is for each context, and not just for a random one.
            The covariates must then be bounded.
        max_samples: A limit on both stages together. If the second would pass it, `act` raises
            `TooManySamples`; raise `agent.max_samples` to go on from the first stage.

    Attributes:
        h: The constant in the sample sizes, which `reset` solves for.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import TwoStage
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Linear-v0", arms=3, covariates=1, sd=2, budget=None)
        >>> rule = run_episode(env, TwoStage(delta=1, n0=20), seed=0).rule
        >>> rule.select([[0.2], [0.9]]).tolist(), rule.guarantee.holds
        ([0, 0], True)
    """

    belief: TableBelief
    _equal_variances = True
    _paired = False

    def __init__(
        self,
        delta: float | None = None,
        alpha: float = 0.05,
        n0: int = 50,
        design: Any = None,
        *,
        basis: Terms = "linear",
        worst_case: bool = False,
        max_samples: int = 100_000_000,
    ) -> None:
        super().__init__(delta, alpha, n0)
        self.design = as_design(design)
        self.basis = basis if isinstance(basis, str) or callable(basis) else tuple(basis)
        self.worst_case = checks.flag("worst_case", worst_case)
        self.max_samples = checks.whole("max_samples", max_samples, 1)

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        if self._paired:
            self._refuse_all_pairs(task)
        matrix = self._matrix = self._design_matrix()
        require_regular(self, matrix)
        for field in task.covariates.schema.fields if self.worst_case else ():
            self.require(
                None not in (field.lower, field.upper),
                f"cannot cover the worst case of {field.name!r}, which has no bounds: truncate its "
                "distribution, or use worst_case=False",
            )
        bound = Bound(len(task.arms), *self._estimates(), self._paired)
        self.h = constant_for(matrix, task.covariates, self.worst_case, bound, self.alpha)
        self.belief = TableBelief(task, self.rng, matrix.points)
        self._comparisons = Comparisons(self.belief, self._delta, self._kept())
        self._second_stage = False
        self._plan(np.full(self.belief.counts.shape, float(self.n0)))

    def act(self, observation: Any = None) -> Batch:
        room = self._room()
        if self._second_stage:
            self._refuse_beyond(self.max_samples, self._stage.wanted.sum())
        return self._stage.batch(room)

    def observe(self, outcomes: Outcomes) -> None:
        self._comparisons.observe(outcomes)
        if not self._second_stage and self._stage.complete:
            with np.errstate(over="ignore"):
                sizes = np.ceil((self.h * np.sqrt(self._variances()) / self._delta) ** 2)
            self._plan(sizes.clip(self.n0, 1e250))
            self._second_stage = True
        self._finished = self._second_stage and self._stage.complete
        self._update_done()

    def diagnostics(self) -> dict[str, float]:
        return {"h": self.h}

    def _kept(self) -> int:
        """How many outcomes of each arm at each point are kept one by one."""
        return max(self.n0 * self._matrix.repeats.max(), KEPT // self.belief.counts.size)

    def _design_matrix(self) -> DesignMatrix:
        return design_matrix(self.task, self.design, self.basis, self.rng)

    def _estimates(self) -> tuple[int, int]:
        """The degrees of freedom of a variance estimate, and how many of them an arm has."""
        return self.n0 * self._matrix.size - self._matrix.parameters, 1

    def _variances(self) -> FloatArray:
        """The first stage's residual variances, shape (points, arms)."""
        return self._matrix.pooled_variances(self.belief)

    def _plan(self, sizes: FloatArray) -> None:
        self._stage = Stage(self.belief, sizes * self._matrix.repeats[:, None], self._left())

    def _rule(self) -> Rule:
        return self._matrix.rule(self.belief)

    def _assumes(self) -> Iterator[str]:
        matrix = self._matrix
        if (self.task.covariates.names and len(self.task.contexts) > 1) or len(matrix.points) > 1:
            yield assumptions.LINEAR
            if len(matrix.points) == matrix.parameters != self.task.covariates.size:
                yield assumptions.UNTESTED
            if self._equal_variances:
                yield assumptions.EQUAL_VARIANCES
        if not self._paired:
            yield assumptions.INDEPENDENT
        counts = self.belief.counts.sum(axis=0)
        chosen = counts[self._rule().select(matrix.points)]
        yield from assumptions.about_noise(self.task, chosen.min(), counts.min())

    def _doubts(self) -> Iterator[Doubt]:
        if self.task.paired and not self._paired:
            yield assumptions.PAIRED
        elif self._finished and self.task.binary:
            yield assumptions.BINARY
        elif self._finished:
            if len(self._matrix.points) == 1:
                chosen = int(self._rule().select(self._matrix.points)[0])
                yield from self._comparisons.doubts(0, chosen, self.alpha, self._checks)
            else:
                fit = Fit(self._matrix, self._comparisons, self._delta)
                yield from fit.doubts(self.alpha, self.worst_case, self._equal_variances)


class TwoStagePlus(TwoStage):
    """Procedure TS+, which selects by linear regression where the noise may differ by context.

    It takes `n0` samples of each arm at each design point, and then brings each arm at each point
    up to ⌈h² S² / δ²⌉ samples, where S² is that arm's first-stage variance at that point. The rule
    is a `LinearRule`, fitted by least squares to the means at the design points.

    It assumes that each arm's mean is linear in the terms of `basis`, and that its noise is normal
    and independent of the other arms'. A random member of the population then gets an arm within
    `delta` of their best with probability at least 1 − `alpha`. This is theorem 2 of Shen, Hong and
    Zhang (2021), and h solves their equation 5.

    It takes selection tasks with two or more arms, and selects by the mean. It stops by itself, so
    give the environment `budget=None`. If a budget ends first, or the task has binary outcomes or
    common random numbers (for those, use `PairedTwoStage`), the rule's `guarantee` does not hold.
    Nor does it if the samples clearly contradict an assumption, by enough to threaten the choice:
    `guarantee.doubts` then names it.

    Args:
        delta: The indifference zone δ: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`, which must then be above zero.
        alpha: The probability of error allowed. With k arms it must be below 1 − 1/k.
        n0: The first stage's samples of each arm at each design point, at least 2.
        design: The contexts to sample in: a `Design`, its name ("factorial", "extreme", "minimax"
            or "latin hypercube"), or rows of contexts. The default is the task's candidate
            contexts, replaced by fewer if they are many, and added to if the design is singular.
        basis: The regression's terms: "linear", "interactions" (adds products of two covariates),
            "quadratic" (adds squares too), or a list such as `["age", "age^2", "log(dose)"]`. An
            intercept is always included. It can also be a function from contexts to columns, but
            then the rule cannot be saved.
        worst_case: Whether the guarantee is for each context, and not just for a random one.
            The covariates must then be bounded.
        max_samples: A limit on both stages together. If the second would pass it, `act` raises
            `TooManySamples`; raise `agent.max_samples` to go on from the first stage.

    Attributes:
        h: The constant in the sample sizes, which `reset` solves for.

    Example:
        >>> import gymnasium, allocgym
        >>> from allocgym.policies import TwoStagePlus
        >>> from allocgym.runners import run_episode
        >>> env = gymnasium.make("allocgym/Linear-v0", arms=3, covariates=1, sd=2, budget=None)
        >>> rule = run_episode(env, TwoStagePlus(delta=1, n0=20), seed=0).rule
        >>> rule.select([[0.2], [0.9]]).tolist(), rule.guarantee.holds
        ([0, 0], True)
    """

    _equal_variances = False

    def _estimates(self) -> tuple[int, int]:
        return self.n0 - 1, self._matrix.size

    def _variances(self) -> FloatArray:
        return self._matrix.point_variances(self.belief)
