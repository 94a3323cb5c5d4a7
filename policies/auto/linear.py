"""A regression procedure that goes on for as long as its own data cast doubt on it."""

import math
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.auto.sequential import MOST_FLAT, floor_for
from allocgym.policies.base import Procedure, Stage
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.comparisons import KEPT, Comparisons
from allocgym.policies.guarantees.constant import Bound, constant_for
from allocgym.policies.guarantees.fit import Fit
from allocgym.policies.guarantees.regression import DesignMatrix, design_matrix
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.numerics.pairing import Replicates
from allocgym.policies.rules import Rule, assumptions
from allocgym.simmodels.support import FloatArray

_MARGINS = 1.0, 1.8  # The least and the most by which sizes exceed those for a known variance.
_MORE_EFFORT, _MOST_EFFORT = 1.5, 40
_QUADRATIC_EFFORT = 2.5  # Means that bend at all may well do so in another way, so look harder.
_LARGEST_STEP = 4  # A stage at most multiplies the samples by this, as it rests on estimates.
# Levels of the tests for lack of fit: to allow for the model's error, to add quadratic terms, and
# to give up. The last is strict, as what follows costs many times as much.
_SUSPECT, _BENDS, _CLEAR = 0.25, 0.03, 1e-5
# An error that is only hinted at, or that quadratic terms leave over, may be a step. Its risk is
# then underestimated, and is allowed only this share of alpha.
_ROUGH = 0.2
_CAUTION = 0.5  # Standard errors that are added to the estimate of a model's error.
_SPARE_POINTS, _MOST_QUADRATIC_TERMS = 8, 28
_HOPELESS = 1e-7  # A rival with less risk than this in every context needs no more samples.


class CheckedRegression(Procedure):
    """TS+ with updated variances, on a design that is spread out enough to test its model.

    The sample sizes are those of `TwoStagePlus`, or of `PairedTwoStage` for paired arms, worked out
    again from all the data until they are met. The rule is then judged, allowing for what skew may
    hide and, if there is a hint of it, for the model's error. While its risk is above `alpha` the
    sizes rise by half. Quadratic terms are added if they matter. If the model is still clearly at
    fault, the procedure ends as `curved`.
    """

    belief: TableBelief
    max_samples = 100_000_000

    def __init__(self, delta: float | None, alpha: float, rarest: float) -> None:
        super().__init__(delta, alpha)
        self.rarest = rarest

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        usual = design_matrix(task, None, "linear", self.rng)
        self._matrix, self._richer = self._designs(usual)
        self.quadratic = self.curved = self._flat = False
        # TS+ pays for resting on its worst first-stage variance. Here that buys a stronger test.
        known = self._constant(self._matrix, 1000, 1) * self._matrix.size
        two_stage = self._constant(usual, 99 if task.paired else 49, usual.size) * usual.size
        self._per_variance = np.clip(two_stage / known, *_MARGINS) * known / self._matrix.size
        """Samples at a design point, for each unit of variance there."""

        points = self._matrix.points
        self.belief = TableBelief(task, self.rng, points)
        kept = 8 * KEPT // self.belief.counts.size + self.n0
        self._replicates = Replicates(self.belief.contexts, len(task.arms), kept)
        self._comparisons = Comparisons(self.belief, self._replicates, self._delta)
        floor = math.ceil(floor_for(task, self.alpha, self.rarest) / len(points))
        self._first = np.where(self._comparisons.noise_free, 1, max(self.n0, floor))
        self._stage = Stage(self.belief, np.tile(self._first, (len(points), 1)), task.budget)
        self._effort, self._suspect, self._foreseen = 1.0, _SUSPECT, 0.0

    def act(self, observation: Any = None) -> Batch:
        self._refuse_beyond(self.max_samples, self._foreseen)
        return self._stage.batch(self._room())

    def observe(self, outcomes: Outcomes) -> None:
        self.belief.observe(outcomes)
        self._replicates.add(outcomes)
        while not self._finished and self._stage.complete:
            self._look(Fit(self._matrix, self._comparisons, self._delta))
        self.done = self._finished or self._out_of_budget()

    def findings(self) -> str:
        return "A linear model did not fit, so it is quadratic." * self.quadratic

    def _designs(self, usual: DesignMatrix) -> tuple[DesignMatrix, DesignMatrix | None]:
        """One design under the linear model and, if it has the points, under a quadratic one.

        The points are spread over the population. If the `usual` design, which is made from the
        candidate contexts, fits planes from fewer samples, it gets half of the weight.
        """
        task, covariates = self.task, self.task.covariates
        terms = len(Basis(covariates.schema, "quadratic").terms)
        size = max(16, 3 * (covariates.schema.width + 2))
        size = max(size, terms + _SPARE_POINTS) if terms <= _MOST_QUADRATIC_TERMS else size
        points = covariates.covering(covariates.space_filling(size))
        matrix = design_matrix(task, points, "linear", self.rng)
        contexts, shares = covariates.representative(512)
        own, other = (each.size * shares @ each.leverages(contexts) for each in (matrix, usual))
        if matrix.singular or own > 1.1 * other:
            repeats = max(round(len(points) / usual.size), 1)
            points = np.vstack([points, np.tile(usual.points, (repeats, 1))])
            matrix = design_matrix(task, points, "linear", self.rng)
        if terms > _MOST_QUADRATIC_TERMS:
            return matrix, None
        richer = design_matrix(task, points, "quadratic", self.rng)
        testable = len(richer.points) >= richer.parameters + _SPARE_POINTS / 2
        return matrix, richer if testable and not richer.singular else None

    def _constant(self, matrix: DesignMatrix, freedom: int, estimates: int) -> float:
        """h² / δ², if variances are estimated in this way."""
        bound = Bound(len(self.task.arms), freedom, estimates, self.task.paired)
        h = constant_for(matrix, self.task.covariates, False, bound, self.alpha)
        return min(h / self._delta, 1e100) ** 2

    def _look(self, fit: Fit) -> None:
        """Plan the next stage, or else judge the rule, which may lead to another look at once."""
        counts, wanted = self.belief.counts, self._sizes(fit)
        if (0.95 * wanted > counts).any():
            self._foreseen = wanted.sum()
            sizes = np.ceil(np.minimum(wanted, _LARGEST_STEP * counts))
            self._stage = Stage(self.belief, sizes, self._left())
            return
        p_value, risk, plain_risk = fit.p_value(), fit.risk(_CAUTION), fit.risk()
        clear, richer = p_value < _CLEAR, None if self.quadratic else self._richer
        allowed = self.alpha if clear and not self.quadratic else _ROUGH * self.alpha
        if richer and fit.p_value(richer) < _BENDS and risk > allowed:
            self._matrix, self.quadratic, self._suspect = richer, True, _SUSPECT
            self._effort *= 1 if clear else _QUADRATIC_EFFORT
        elif plain_risk <= self.alpha and (p_value > self._suspect or risk <= allowed):
            self._finished = True
        elif not self.belief.squares.any() and counts.max() * len(counts) >= MOST_FLAT:
            self._finished = self._flat = True
        elif self._effort > _MOST_EFFORT or (clear and plain_risk <= self.alpha):
            self._finished = self.curved = True
        else:
            self._effort *= _MORE_EFFORT
            self._suspect /= _MORE_EFFORT**2  # A real fault grows clearer, and a false one fades.

    def _sizes(self, fit: Fit) -> FloatArray:
        """h² S² / δ² at each point, for the arms that may matter."""
        sizes, per_variance = np.zeros(self.belief.counts.shape), self._per_variance
        for contrast in fit.contrasts:
            if contrast.risks(_CAUTION).max(initial=0) < _HOPELESS:
                continue
            # Paired arms have one series between them.
            for arm, series in zip(contrast.arms, contrast.series * 2, strict=False):
                if not self._comparisons.noise_free[arm]:
                    needed = per_variance * self._matrix.repeats * series.variances
                    sizes[:, arm] = np.maximum(sizes[:, arm], needed.clip(min=self._first[arm]))
        if self.task.paired:  # Arms stay in step, as any of them may come to be chosen.
            sizes = sizes.max(axis=1, keepdims=True) * sizes.any(axis=0)
        return self._effort * sizes

    def _rule(self) -> Rule:
        return self._matrix.rule(self.belief)

    def _assumes(self) -> list[str]:
        totals = self.belief.counts.sum(axis=0)
        totals[self._comparisons.noise_free] = self.belief.samples
        chosen = totals[self._rule().select(self._matrix.points)].min()
        return [self._model(), *assumptions.about_noise(self.task, chosen, totals.min())]

    def _doubts(self) -> list[assumptions.Doubt]:
        if self.curved:
            cause = "the model does not fit, and the budget leaves nothing for one that can bend"
            return [assumptions.Doubt(self._model(), cause)]
        return [assumptions.flat("the outcomes", self.belief.samples)] * self._flat

    def _model(self) -> str:
        return assumptions.QUADRATIC if self.quadratic else assumptions.LINEAR
