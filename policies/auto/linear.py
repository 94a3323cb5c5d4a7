"""A regression procedure that goes on for as long as its own data cast doubt on it.

    S²       an arm's sample variance at a design point, or that of a difference of paired arms
    h        the constant of TS+, for a variance that is nearly known
    effort   a factor, at first 1, which rises while the rule cannot be accepted
    risk     the estimated chance that the rule errs by more than δ in a random context

A design point needs n = effort × margin × h² S² / δ² samples. The margin is what TS+ pays for
resting on its worst first-stage variance. Here it buys a stronger test for lack of fit.
"""

import math
from itertools import cycle
from typing import Any

import numpy as np

from allocgym.envs.messages import Batch, Outcomes, Task
from allocgym.policies.auto.base import MOST_FLAT, CheckedProcedure
from allocgym.policies.base import Stage
from allocgym.policies.beliefs import TableBelief
from allocgym.policies.guarantees.comparisons import KEPT, Comparisons
from allocgym.policies.guarantees.constant import Bound, constant_for
from allocgym.policies.guarantees.fit import Fit
from allocgym.policies.guarantees.regression import DesignMatrix, design_matrix
from allocgym.policies.numerics.basis import Basis
from allocgym.policies.rules import Rule, assumptions
from allocgym.simmodels.support import FloatArray

# Heuristics.
_MARGINS = 1.0, 1.8  # The least and the most.
_MORE_EFFORT = 1.5
_MOST_EFFORT = 40
_QUADRATIC_EFFORT = 2.5  # Means that bend at all may well do so in another way, so look harder.
_NEARLY_MET = 0.95  # A point with this share of its n needs no further stage.
_LARGEST_STEP = 4  # A stage at most multiplies the samples by this, as it rests on estimates.
_P_SUSPECT = 0.25  # Below this p-value for lack of fit, the risk must allow for the model's error.
_P_QUADRATIC = 0.03  # Below this, quadratic terms are added.
_P_CLEAR = 1e-5  # Below this, it gives up. That is strict, as what follows costs far more.
# An error that is only hinted at, or that quadratic terms leave over, may be a step. Its risk is
# then underestimated, and is allowed only this share of alpha.
_ROUGH = 0.2
_CAUTION = 0.5  # Standard errors that are added to the estimate of a model's error.
_SPARE_POINTS = 8  # Beyond the quadratic terms, to test their fit.
_MOST_QUADRATIC_TERMS = 28  # Those of six covariates.
_HOPELESS = 1e-7  # A rival with less risk than this in every context needs no more samples.


class CheckedRegression(CheckedProcedure):
    """TS+ with updated variances, on a design that is spread out enough to test its model.

    The sample sizes are those of `TwoStagePlus`, or of `PairedTwoStage` for paired arms, worked out
    again from all the data until they are met. The rule is then judged, allowing for what skew may
    hide and, if there is a hint of it, for the model's error. While its risk is above `alpha` the
    sizes rise by half. Quadratic terms are added if they matter. The guarantee is for a random
    context. It takes a selection task with covariates.

    It is one of `Auto`'s own procedures, and is open to change: a later release may sample
    differently, or take other arguments.

    Args:
        delta: The indifference zone: the smallest difference in means that matters, in the
            outcome's units. The default is the task's `delta`.
        alpha: The probability of error allowed.
        rarest: The chance of the rarest loss that must not go unnoticed, as for `Auto`.

    Attributes:
        max_samples: A plan for more samples than this raises `TooManySamples`. Raise it to go on.
        quadratic: Whether it has added quadratic terms.
        curved: Whether it ended with no guarantee, as the model was clearly at fault. `Auto` then
            goes on with `AuditedKriging`.

    Example:
        >>> from scipy import stats
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import CheckedRegression
        >>> from allocgym.runners import run_episode
        >>> from allocgym.simmodels import LinearOutcomes
        >>> lines = LinearOutcomes([[0, 1], [1, -1]], {"x": stats.uniform()}, 0.1)
        >>> episode = run_episode(SelectionEnv(lines, None), CheckedRegression(delta=0.2), seed=0)
        >>> episode.guarantee.holds, episode.rule.select({"x": [0.1, 0.9]}).tolist()
        (True, [1, 0])
    """

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.require(task.covariates.names, "needs covariates: use SequentialTest")
        usual = design_matrix(task, None, "linear", self.rng)
        self._matrix, self._quadratic_matrix = self._designs(usual)
        known = self._cost(self._matrix, 1000, 1)
        two_stage = self._cost(usual, 99 if task.paired else 49, usual.size)  # At their default n0.
        margin = np.clip(two_stage / known, *_MARGINS)
        self._samples_per_variance = margin * known / self._matrix.size

        points = self._matrix.points
        self.belief = TableBelief(task, self.rng, points)
        kept = 8 * KEPT // self.belief.counts.size + self.n0
        self._comparisons = Comparisons(self.belief, self._delta, kept)
        floor = math.ceil(self._samples_for_rare_loss() / len(points))
        self._first = np.where(self._comparisons.noise_free, 1, max(self.n0, floor))
        self._stage = Stage(self.belief, np.tile(self._first, (len(points), 1)), task.budget)
        self.quadratic = self.curved = self._flat = False
        self._effort = 1.0
        self._p_suspect = _P_SUSPECT
        self._foreseen = 0.0  # The samples that it expects to need in all.

    def act(self, observation: Any = None) -> Batch:
        room = self._room()
        self._refuse_beyond(self.max_samples, self._foreseen)
        return self._stage.batch(room)

    def observe(self, outcomes: Outcomes) -> None:
        self._comparisons.observe(outcomes)
        while not self._finished and self._stage.complete:
            self._look(Fit(self._matrix, self._comparisons, self._delta))
        self._update_done()

    def findings(self) -> str:
        return "A linear model did not fit, so it is quadratic." if self.quadratic else ""

    def _designs(self, usual: DesignMatrix) -> tuple[DesignMatrix, DesignMatrix | None]:
        """One design under the linear model and, if it has the points, under a quadratic one.

        The points are spread over the population. If the `usual` design, which is made from the
        candidate contexts, fits planes from fewer samples, it gets half of the weight.
        """
        task = self.task
        covariates = task.covariates
        terms = len(Basis(covariates.schema, "quadratic").terms)
        size = max(16, 3 * (covariates.schema.width + 2))
        if terms <= _MOST_QUADRATIC_TERMS:
            size = max(size, terms + _SPARE_POINTS)
        points = covariates.covering(covariates.space_filling(size))
        matrix = design_matrix(task, points, "linear", self.rng)
        contexts, shares = covariates.representative(512)
        # The mean variance of a prediction, for a given number of samples.
        own, other = (each.size * shares @ each.leverages(contexts) for each in (matrix, usual))
        if matrix.singular or own > 1.1 * other:
            repeats = max(round(len(points) / usual.size), 1)
            points = np.vstack([points, np.tile(usual.points, (repeats, 1))])
            matrix = design_matrix(task, points, "linear", self.rng)
        if terms > _MOST_QUADRATIC_TERMS:
            return matrix, None
        quadratic = design_matrix(task, points, "quadratic", self.rng)
        testable = len(quadratic.points) >= quadratic.parameters + _SPARE_POINTS / 2
        return matrix, quadratic if testable and not quadratic.singular else None

    def _cost(self, matrix: DesignMatrix, degrees_of_freedom: int, estimates: int) -> float:
        """A design's samples for a unit variance, if so many estimates of it must all be good."""
        bound = Bound(len(self.task.arms), degrees_of_freedom, estimates, self.task.paired)
        h = constant_for(matrix, self.task.covariates, False, bound, self.alpha)
        return min(h / self._delta, 1e100) ** 2 * matrix.size

    def _look(self, fit: Fit) -> None:
        """Plan the next stage if the sample sizes are not met, and otherwise judge the rule."""
        counts = self.belief.counts
        wanted = self._sizes(fit)
        if (_NEARLY_MET * wanted > counts).any():
            self._foreseen = wanted.sum()
            sizes = np.ceil(np.minimum(wanted, _LARGEST_STEP * counts))
            self._stage = Stage(self.belief, sizes, self._left())
        else:
            self._judge(fit)

    def _judge(self, fit: Fit) -> None:
        """Add quadratic terms, accept the rule, give up, or raise the effort."""
        p_value = fit.p_value()
        clear_misfit = p_value < _P_CLEAR
        allowed = self.alpha if clear_misfit and not self.quadratic else _ROUGH * self.alpha
        safe_if_it_fits = fit.risk() <= self.alpha
        risk = fit.risk(_CAUTION)  # With the model's error.
        richer = None if self.quadratic else self._quadratic_matrix
        if richer and fit.p_value(richer) < _P_QUADRATIC and risk > allowed:
            self._matrix = richer
            self.quadratic = True
            self._p_suspect = _P_SUSPECT
            if not clear_misfit:
                self._effort *= _QUADRATIC_EFFORT
        elif safe_if_it_fits and (p_value > self._p_suspect or risk <= allowed):
            self._finished = True
        elif self._never_varied():
            self._finished = self._flat = True
        elif self._effort > _MOST_EFFORT or (clear_misfit and safe_if_it_fits):
            self._finished = self.curved = True
        else:
            self._effort *= _MORE_EFFORT
            self._p_suspect /= _MORE_EFFORT**2  # A real fault grows clearer, and a false one fades.

    def _never_varied(self) -> bool:
        counts = self.belief.counts
        return not self.belief.squares.any() and counts.max() * len(counts) >= MOST_FLAT

    def _sizes(self, fit: Fit) -> FloatArray:
        """n by point and arm, for the arms that may matter."""
        sizes = np.zeros(self.belief.counts.shape)
        for contrast in fit.contrasts:
            if contrast.risks(_CAUTION).max(initial=0) < _HOPELESS:
                continue
            # Paired arms have one series between them.
            for arm, series in zip(contrast.arms, cycle(contrast.series)):
                if not self._comparisons.noise_free[arm]:
                    needed = self._samples_per_variance * self._matrix.repeats * series.variances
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
            cause = "the model does not fit. Use AuditedKriging, whose rule can bend"
            if self._out_of_budget():
                cause = (
                    "the model does not fit, and the budget leaves nothing for one that can bend"
                )
            return [assumptions.Doubt(self._model(), cause)]
        return super()._doubts()

    def _model(self) -> str:
        return assumptions.QUADRATIC if self.quadratic else assumptions.LINEAR
