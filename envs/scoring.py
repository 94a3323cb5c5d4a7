"""The truth about a simulator, and scores against it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocgym.envs.messages import Task
from allocgym.envs.messages.plain_estimates import quantile_level
from allocgym.envs.messages.task import noise_free
from allocgym.envs.sampling.replications import Replications
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.simulator import Simulator, SimulatorError
from allocgym.simmodels.statistics import quantiles
from allocgym.simmodels.support import FloatArray, IntArray, logger, rounding_at_best

_POINTS_IF_EXACT = 8192
_POINTS_IF_ESTIMATED = 64
_FEWEST_BEYOND = 5  # With fewer samples beyond a quantile, they cannot show its error.


@dataclass(frozen=True)
class Score:
    """Metrics, and for a rule, how far its arm is from the best at each scoring context."""

    metrics: dict[str, float]
    gaps: FloatArray | None = None


class Truth:
    """A simulator's means on a fixed set of contexts that stands for its population.

    Larger means are better. Without the simulator's own `mean`, they are estimated when first
    needed, from about `samples` replications of each arm on a stream that no episode uses. So
    is a quantile, unless the outcomes are declared normal, binary or free of noise.
    """

    def __init__(self, simulator: Simulator, task: Task, samples: int) -> None:
        self.simulator = simulator
        self._task = task
        self.samples = samples
        self.exact = simulator.has_mean
        """Whether all that the scores need is known, and nothing is estimated."""
        self._level = quantile_level(task, task.utility)
        if self._level is not None:
            self.exact = self.exact and (task.binary or self._is_noiseless())
        elif task.utility is not None and task.utility.uses_sd:
            self.exact &= simulator.variance(task.contexts) is not None
        most = _POINTS_IF_EXACT if self.exact else _POINTS_IF_ESTIMATED
        size = task.covariates.size
        if size is not None and size <= len(task.contexts):
            most = max(most, size)
        self.points, self.weights = task.covariates.representative(most)
        self.everywhere = simulator.has_mean or len(self.points) == size
        """Whether the means are known or estimated for every member of the population."""

    def of(self, simulator: Simulator) -> "Truth":
        """The truth about another instance of the same problem."""
        truth = Truth(simulator, self._task, self.samples)
        truth.regions = self.regions
        return truth

    @cached_property
    def regions(self) -> IntArray:
        """For each scoring context, the nearest candidate context."""
        return self._task.candidates.nearest(self.points)

    @cached_property
    def means(self) -> FloatArray:
        """What arms are scored by: their means, or the task's utility of them."""
        if self._level is not None:
            return self._task.sign * self._quantiles[0]
        means = self.means_at(self.points) if self.simulator.has_mean else self._estimate[0]
        if (utility := self._task.utility) is None:
            return means
        variances = self.simulator.variance(self.points) if utility.uses_sd else 0.0
        sds = np.sqrt(self._estimate[1] if variances is None else variances)
        return utility(self._task.sign * means, sds, np.arange(means.shape[1]), self._task.minimize)

    @cached_property
    def gaps(self) -> FloatArray:
        """Each arm's distance from the best. Means that differ by rounding alone are tied."""
        gaps = self.means.max(axis=1, keepdims=True) - self.means
        return np.where(gaps > self._rounding[:, None], gaps, 0.0)

    @cached_property
    def costs(self) -> FloatArray:
        """Each arm's opportunity cost, weighted and summed by nearest candidate context."""
        costs = np.zeros((len(self._task.contexts), len(self._task.arms)))
        np.add.at(costs, self.regions, self.weights[:, None] * self.gaps)
        return costs

    @cached_property
    def at_candidates(self) -> tuple[FloatArray, FloatArray]:
        """The means and outcome variances at the candidate contexts, estimated if need be."""
        contexts = self._task.contexts
        simulator = self.simulator
        if simulator.has_mean and (variances := simulator.variance(contexts)) is not None:
            return self.means_at(contexts), variances
        means, variances, _ = self._sample(contexts)
        return self.means_at(contexts) if simulator.has_mean else means, variances

    def means_at(self, contexts: FloatArray) -> FloatArray:
        """The means in any contexts, given that they are known `everywhere`."""
        if not self.simulator.has_mean:
            return self.means[self._scoring_set.nearest(contexts)]
        means = np.asarray(self.simulator.mean(contexts.copy()), dtype=np.float64)
        shape = len(contexts), len(self._task.arms)
        if means.shape != shape and not (1 in shape and means.shape == (max(shape),)):
            raise SimulatorError(
                f"mean(contexts) must return shape (contexts, arms) = {shape}, got {means.shape}"
            )
        means = means.reshape(shape)
        if not np.isfinite(means).all():
            row, arm = np.argwhere(~np.isfinite(means))[0]
            raise SimulatorError(
                f"mean(contexts) returned {means[row, arm]} for arm {self._task.arms[arm]!r} in "
                f"context {contexts[row].tolist()}: it must return finite numbers"
            )
        return self._task.sign * means

    def score_choices(self, rule: Any) -> Score:
        """How well a rule selects."""
        if not hasattr(rule, "select"):
            raise ValueError(
                f"recommend() must return a rule such as FixedRule(task, arm), got {rule!r}"
            )
        arms = np.asarray(rule.select(self.points))
        count = len(self._task.arms)
        if arms.shape != self.weights.shape or arms.dtype.kind not in "iu":
            raise ValueError(
                f"rule.select() must return an integer for each of {len(self.points)} contexts, "
                f"got {arms.dtype} of shape {arms.shape}"
            )
        if (wrong := arms[(arms < 0) | (arms >= count)]).size:
            raise ValueError(f"the rule selects arm {wrong[0]}: use 0 to {count - 1}")
        gaps = self.gaps[np.arange(len(arms)), arms]
        correct = gaps == 0
        good = self.is_good(gaps)
        metrics = {
            "pcs": self.share(correct),
            "pgs": self.share(good),
            "opportunity_cost": float(self.weights @ gaps),
            "all_correct": float(correct.all()),
        }
        return Score(metrics | self._error(), gaps)

    def is_good(self, gaps: FloatArray, delta: float | None = None) -> NDArray[np.bool_]:
        """Which of the scoring contexts' gaps are ties or below `delta`, by default the task's.

        Rounding neither breaks a tie nor shrinks a gap.
        """
        return _is_good(gaps, self._task.delta if delta is None else delta, self._rounding)

    def best_and_good_at(self, contexts: FloatArray) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """In any contexts, which arms are the best, and which are within the task's `delta`."""
        means = self.means_at(contexts)
        gaps = means.max(axis=1, keepdims=True) - means
        rounding = rounding_at_best(means)[:, None]
        return gaps <= rounding, _is_good(gaps, self._task.delta, rounding)

    def score_fit(self, rule: Any) -> Score:
        """How well a rule predicts the mean of the only arm, in the user's sign."""
        if not hasattr(rule, "predict"):
            raise ValueError(f"a metamodel needs predict(), which {type(rule).__name__} lacks")
        predicted = np.asarray(rule.predict(self.points), dtype=np.float64).ravel()
        if predicted.shape != self.weights.shape or not np.isfinite(predicted).all():
            raise ValueError(
                f"rule.predict() must give a finite number for each of {len(self.points)} contexts"
            )
        imse = self.imse(self._task.sign * predicted)
        return Score({"imse": imse} | self._error())

    def imse(self, predicted: FloatArray) -> float:
        return float(self.weights @ (predicted - self.means[:, 0]) ** 2)

    def share(self, where: NDArray[np.bool_]) -> float:
        """The part of the population that some scoring contexts stand for."""
        return 1.0 if where.all() else float(self.weights @ where)

    def _error(self) -> dict[str, float]:
        """The root mean square of the standard errors of the estimated means or quantiles."""
        if self.exact:
            return {}
        if self._level is not None:
            squares = (self._quantiles[1] ** 2).mean(axis=1)
            return {"truth_error": float(np.sqrt(self.weights @ squares))}
        _, variances, each = self._estimate
        return {"truth_error": float(np.sqrt(self.weights @ variances.mean(axis=1) / each))}

    @cached_property
    def _rounding(self) -> FloatArray:
        return rounding_at_best(self.means)

    @cached_property
    def _scoring_set(self) -> ContextSet:
        return ContextSet(self._task.covariates.schema, self.points)

    @cached_property
    def _estimate(self) -> tuple[FloatArray, FloatArray, int]:
        return self._sample(self.points)

    @cached_property
    def _quantiles(self) -> tuple[FloatArray, FloatArray]:
        """The task's quantiles in the user's sign, and their standard errors."""
        level = self._level
        sign = self._task.sign
        assert level is not None
        found, errors = np.zeros((2, len(self.points), len(self._task.arms)))
        if self.exact:
            means = sign * self.means_at(self.points)
            if self._task.binary:
                return np.where(means + level > 1 + 1e-15, 1.0, 0.0), errors
            return means, errors
        needed = _FEWEST_BEYOND / min(level, 1 - level)
        if too_few := self._each(self.points) < needed:
            logger.warning(
                "The true %s is poorly known from truth_samples=%s. Give it at least %s.",
                self._task.utility,
                self.samples,
                f"{round(needed + 1) * len(self.points):,}",
            )
        for cell, values in self._draw(self.points):
            ordered = np.sort(sign * values)
            found[cell], errors[cell] = quantiles.lower_quantile(ordered, level)
            if too_few:
                errors[cell] = max(errors[cell], quantiles.estimate(ordered.tolist(), level)[1])
        return found, errors

    def _is_noiseless(self) -> bool:
        """Whether the simulator declares no noise in any context that would be scored."""
        if noise_free(self._task):
            return True
        variances = self.simulator.variance(self._task.contexts)
        if variances is not None and not np.any(variances):
            most = max(_POINTS_IF_EXACT, len(self._task.contexts))
            variances = self.simulator.variance(self._task.covariates.representative(most)[0])
        return variances is not None and not np.any(variances)

    def _sample(self, contexts: FloatArray) -> tuple[FloatArray, FloatArray, int]:
        """Sample means and variances, and the number of replications behind each."""
        means, variances = np.empty((2, len(contexts), len(self._task.arms)))
        for cell, values in self._draw(contexts):
            means[cell] = values.mean()
            variances[cell] = values.var(ddof=1)
        return means, variances, self._each(contexts)

    def _each(self, contexts: FloatArray) -> int:
        return max(2, self.samples // len(contexts))

    def _draw(self, contexts: FloatArray) -> Iterator[tuple[tuple[int, int], FloatArray]]:
        """Each context's row and arm, with its outcomes."""
        task = self._task
        each = self._each(contexts)
        if not self.simulator.cheap:
            logger.warning(
                "Estimating the truth takes %s more samples of the simulator. Change that with "
                "truth_samples, or save them %swith scoring=False.",
                f"{each * len(contexts) * len(task.arms):,}",
                "by giving it a mean() or " if self._level is None else "",
            )
        replications = Replications(self.simulator, task, b"scoring")
        for row, arm in np.ndindex(len(contexts), len(task.arms)):
            yield (row, arm), np.asarray(replications.take(arm, contexts[row], each))


def _is_good(gaps: FloatArray, delta: float, rounding: FloatArray) -> NDArray[np.bool_]:
    return (gaps <= rounding) | (gaps < delta * (1 - 1e-9) - rounding)
