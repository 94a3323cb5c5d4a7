"""What all the outcomes at a design's points say about the linear rule that is fitted to them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtrc, ndtr

from allocgym.policies.guarantees.comparisons import Comparisons
from allocgym.policies.guarantees.lack_of_fit import Misfit, lack_of_fit, share_of_signal
from allocgym.policies.guarantees.regression import DesignMatrix
from allocgym.policies.rules import assumptions
from allocgym.policies.rules.assumptions import Doubt
from allocgym.simmodels.statistics.shape import Shape, shape_of, skew_score
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.checks import figure

_REACH = 0.25  # The squared distance for each standardised covariate within which points are near.
_ERRS_HIGH = 1.5  # A risk that allows for a model's error is mostly an overestimate.
_TAIL_EVENTS = 5  # A point that should have shown so many is taken at its word.
_QUIET = 0.02  # Of the mean variance. A point below that has shown none of the tail.
_CONTEXTS = 512  # That stand for the population.


class PointSamples(NamedTuple):
    """An arm's outcomes, or the differences of two paired arms, at each of the points.

    `variances` are those of one outcome. `doubt` is set if the outcomes are clearly not normal.
    """

    means: FloatArray
    variances: FloatArray
    counts: IntArray
    doubt: Doubt | None
    hidden_below: float
    hidden_above: float


class Contrast(NamedTuple):
    """A chosen arm against a rival, in the contexts `where` the rule chooses that arm.

    `margins` are the fitted leads plus delta, less what skew may hide, and `variances` are theirs.
    `leads` are the sample means' at the design points, and `noises` their variances.
    """

    arms: tuple[int, int]
    series: list[PointSamples]
    where: IntArray
    margins: FloatArray
    variances: FloatArray
    leads: FloatArray
    noises: FloatArray
    misfit: Misfit

    def risks(self, caution: float | None) -> FloatArray:
        """In each context, about the chance that the rival is better by delta."""
        extra = 0 if caution is None else self.misfit.at_most(caution)
        return _below_zero(self.margins, self.variances + extra)


class Fit:
    """Judges the least-squares rule on a design, with every variance estimated from all data."""

    def __init__(self, matrix: DesignMatrix, comparisons: Comparisons, delta: float) -> None:
        self._comparisons = comparisons
        self._delta = delta
        self._parameters = matrix.parameters
        table = comparisons.table
        contexts, self._shares = table.task.covariates.representative(_CONTEXTS)
        self._weights = matrix.weights(contexts)
        self._hat = matrix.weights(matrix.points)
        encoded = matrix.basis.schema.encode(matrix.points)
        self._nearness = np.exp(
            -cdist(encoded, encoded, "sqeuclidean") / (_REACH * encoded.shape[1])
        )
        self._series: dict[tuple[int, ...], PointSamples] = {}
        choices = table.turns.best(self._weights @ table.means)
        self._choices_at_points = table.turns.best(self._hat @ table.means)
        self.contrasts = [
            self._contrast(chosen, rival, np.flatnonzero(choices == chosen))
            for chosen in np.union1d(choices, self._choices_at_points).tolist()
            for rival in range(len(table.task.arms))
            if rival != chosen
        ]

    def risk(self, caution: float | None = None, worst_case: bool = False) -> float:
        """About the share of the population for whom the rule may be wrong by delta.

        With `caution`, the model's own error counts too, at its estimate plus so many standard
        errors. Where noise hides it, that error is taken as spread evenly over the population.
        Where the residuals show it, the design points speak for themselves: a model can be far off
        only where the choice is plain. Being few, and having shaped the fit, they count double if
        `caution` is above zero.
        """
        risks = np.zeros(len(self._shares))
        at_points = np.zeros(len(self._hat))
        for contrast in self.contrasts:
            signal = share_of_signal(contrast.misfit.at_most(0), contrast.noises).mean()
            if caution is None or worst_case:
                signal = 0.0
            risks[contrast.where] += (1 - signal) * contrast.risks(caution)
            risks[contrast.where] += signal * contrast.risks(None)
            if signal:
                at_points += signal * self._risks_at_points(contrast, caution or 0)
        if worst_case:
            return risks.max()
        return self._shares @ risks + (2 if caution else 1) * at_points.mean()

    def p_value(self, richer: DesignMatrix | None = None) -> float:
        """Of the model's being right, against any other or against a `richer` one on its design."""
        misfits = [contrast.misfit for contrast in self.contrasts]
        if richer is not None:
            added = richer.weights(richer.points) - self._hat
            misfits = [
                lack_of_fit(added, c.leads, c.noises, _freedom(c.series)) for c in self.contrasts
            ]
        pairs = {frozenset(contrast.arms) for contrast in self.contrasts}
        return len(pairs) * min(misfit.p_value for misfit in misfits)

    def doubts(self, alpha: float, worst_case: bool, equal_variances: bool) -> Iterator[Doubt]:
        """The departures that are clear, if with them the rule's risk is above `alpha`."""
        risk = self.risk(None, worst_case)
        if risk > alpha:
            yield from (series.doubt for series in self._series.values() if series.doubt)
            yield from self._unequal_variances() if equal_variances else ()
        if self.p_value() < assumptions.FALSE_ALARMS and self.risk(0, worst_case) > max(
            _ERRS_HIGH * alpha, risk
        ):
            worst = min(self.contrasts, key=lambda contrast: contrast.misfit.p_value)
            what = self._comparisons.describe(worst.arms)
            size = math.sqrt(worst.misfit.at_most(0))
            yield assumptions.curved(what, size)

    def _contrast(self, chosen: int, rival: int, where: IntArray) -> Contrast:
        if self._comparisons.pairs(chosen, rival):
            series = [self._of(chosen, rival)]
            leads = series[0].means
            hidden = series[0].hidden_below
        else:
            series = own, other = [self._of(chosen), self._of(rival)]
            leads = own.means - other.means
            hidden = own.hidden_below + other.hidden_above
        noises = np.sum([each.variances / each.counts for each in series], axis=0)
        weights = self._weights[where]
        margins = weights @ leads + self._delta - hidden
        variances = weights**2 @ noises
        to_residuals = np.eye(len(leads)) - self._hat
        misfit = lack_of_fit(to_residuals, leads, noises, _freedom(series), self._nearness)
        return Contrast((chosen, rival), series, where, margins, variances, leads, noises, misfit)

    def _risks_at_points(self, contrast: Contrast, caution: float) -> FloatArray:
        """The true lead at a point is the fit, plus the part of its residual that is not noise."""
        fitted = self._hat @ contrast.leads
        noises = contrast.noises
        signal = share_of_signal(contrast.misfit.at_most(caution), noises)
        margins = fitted + signal * (contrast.leads - fitted) + self._delta
        variances = signal * noises + (1 - signal) ** 2 * (self._hat**2 @ noises)
        return _below_zero(margins, variances) * (self._choices_at_points == contrast.arms[0])

    def _of(self, *arms: int) -> PointSamples:
        if arms not in self._series:
            self._series[arms] = self._new_series(arms)
        return self._series[arms]

    def _new_series(self, arms: tuple[int, ...]) -> PointSamples:
        comparisons = self._comparisons
        table = comparisons.table
        points = range(len(table.counts))
        if len(arms) == 2:
            samples = [comparisons.differences(point, *arms) for point in points]
        else:
            (arm,) = arms
            samples = [
                (comparisons.replicates.of(p, arm), comparisons.shape(p, arm)) for p in points
            ]
        counts, means, variances = np.array([shape[:3] for _, shape in samples]).T
        residuals = [(values - shape.mean) * (not shape.flat) for values, shape in samples]
        pooled = shape_of(np.concatenate(residuals))
        what = comparisons.describe(arms)
        doubt = None
        hidden = [0.0, 0.0]
        if pooled.flat:
            # Noise that is only added on cancels exactly from the differences of paired arms.
            cancels = len(arms) == 2 and means.any() and table.squares[:, arms[0]].any()
            if not (cancels or comparisons.noise_free[arms[0]]):
                hidden = [comparisons.hidden_if_flat(pooled.size)] * 2
                doubt = assumptions.flat(what, pooled.size) if hidden[0] else None
            return PointSamples(means, variances, counts, doubt, *hidden)
        scores = [skew_score(*sample) for sample in samples]
        score = sum(scores) / math.sqrt(len(scores))
        largest = max(map(abs, scores))
        tests = 2 * len(table.task.arms) ** len(arms)
        if (
            abs(score) > assumptions.critical_score(tests)
            or largest > assumptions.critical_score(tests * len(samples))
            or not variances.all()
        ):
            doubt = assumptions.skewed(what, table.task.sign * pooled.skewness, pooled.size)
            variances, hidden = self._allow_for_skew([shape for _, shape in samples], residuals)
        return PointSamples(means, variances, counts, doubt, *hidden)

    def _allow_for_skew(
        self, shapes: list[Shape], residuals: list[FloatArray]
    ) -> tuple[FloatArray, list[float]]:
        """The variances to use at the points, and how far below and above the mean may lie."""
        counts, _, variances, skews = np.array([shape[:4] for shape in shapes]).T
        # An event that makes a skewness g comes about once in g² samples.
        unsure = (counts < _TAIL_EVENTS * (skews**2).max()) | (variances == 0)
        if not unsure.any():  # Uneven noise is no skew, so each point is put on its own scale.
            scales = np.sqrt(variances.mean() / variances)
            residuals = [values * scale for values, scale in zip(residuals, scales, strict=True)]
        pooled = shape_of(joined := np.concatenate(residuals))
        # A point that has shown none of the tail lacks the tail's part of its variance and mean.
        missing = -np.median(joined) * np.mean(unsure & (variances < _QUIET * variances.mean()))
        return np.maximum(variances, unsure * variances.mean()), [
            pooled.hidden_by_skew(side, self._parameters) + max(side * missing, 0)
            for side in (-1, 1)
        ]

    def _unequal_variances(self) -> Iterator[Doubt]:
        """Bartlett's test for each arm."""
        for arms, series in self._series.items():
            freedoms = series.counts - 1
            variances = series.variances
            if series.doubt or len(freedoms) < 2 or not variances.all():
                continue
            statistic = freedoms @ np.log(np.average(variances, weights=freedoms) / variances)
            correction = ((1 / freedoms).sum() - 1 / freedoms.sum()) / (3 * len(freedoms) - 3)
            statistic = statistic / (1 + correction)
            if chdtrc(len(freedoms) - 1, statistic) * len(self._series) < assumptions.FALSE_ALARMS:
                low, high = (figure(math.sqrt(v), 2) for v in (variances.min(), variances.max()))
                yield Doubt(
                    assumptions.EQUAL_VARIANCES,
                    f"{self._comparisons.describe(arms)} have standard deviations from {low} to "
                    f"{high} over the design. Use TwoStagePlus, which allows for that",
                )


def _freedom(series: list[PointSamples]) -> int:
    return sum((each.counts - 1).sum() for each in series)


def _below_zero(means: FloatArray, variances: FloatArray) -> FloatArray:
    with np.errstate(over="ignore"):
        return ndtr(-means / np.sqrt(variances + 1e-300))
