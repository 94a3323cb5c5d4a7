"""Outcomes that are a known function of the context plus normal noise."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from allocgym.simmodels.arms import arm_labels
from allocgym.simmodels.covariates import as_covariates
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import FloatArray, checks

Noise = ArrayLike | Callable[[int, FloatArray], float]


class NoisySurface(Simulator):
    """Normal noise around a mean that subclasses give in `_means`."""

    vectorized = aligned = cheap = normal = True

    def __init__(self, arms: tuple[str, ...], covariates: Any, sd: Noise, known_sd: bool) -> None:
        self.arms = arms
        self.covariates = as_covariates(covariates)
        self.sd = sd if callable(sd) else checks.per_arm("sd", sd, len(arms))
        if checks.flag("known_sd", known_sd):
            if callable(self.sd):
                raise ValueError("known_sd needs sd to be numbers, not a function")
            self.noise_sd = self.sd

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        arm, context = self._checked(arm, context)
        sd = self.sd(arm, context) if callable(self.sd) else self.sd[arm]
        if not sd >= 0:
            raise ValueError(f"sd must be at least 0, got {sd} in context {context.tolist()}")
        return rng.normal(self._mean(arm, context), sd, n)

    def mean(self, contexts: FloatArray) -> FloatArray:
        return self._means(self.covariates.schema.parse(contexts))

    def variance(self, contexts: FloatArray) -> FloatArray:
        if not callable(sd := self.sd):
            return np.tile(sd**2, (len(contexts), 1))
        return np.square(
            [[sd(arm, context) for arm in range(len(self.arms))] for context in contexts]
        )

    def _mean(self, arm: int, context: FloatArray) -> float:
        return self._means(context[None])[0, arm]

    def _means(self, contexts: FloatArray) -> FloatArray:
        raise NotImplementedError


class LinearOutcomes(NoisySurface):
    """Means that are linear in the covariates, with normal noise.

    Args:
        coefficients: A row for each arm: the intercept, then one coefficient for each numeric
            covariate and one for each category but the first, in the order of the columns.
        covariates: A `Covariates`, a dict of columns such as scipy.stats distributions,
            or a DataFrame or CSV file whose rows are the population. By default there are none.
        sd: The standard deviation of the noise: a number, one for each arm, or a function of
            (arm, context).
        arms: The arms' labels. By default they are "0", "1", and so on.
        minimize: Whether smaller outcomes are better. By default larger ones are.
        known_sd: Whether agents are told `sd`, which must then not be a function.
        covariance: If given, each episode draws its coefficients from a normal distribution
            around `coefficients`. It is the covariance of the rows laid end to end, and may be
            singular.

    Example:
        >>> from allocgym.simmodels import LinearOutcomes
        >>> LinearOutcomes([[1, 0], [0, 0.5]], {"dose": [0, 2, 4]}).mean([[0], [4]]).tolist()
        [[1.0, 0.0], [1.0, 2.0]]
    """

    def __init__(
        self,
        coefficients: ArrayLike,
        covariates: Any = None,
        sd: Noise = 1.0,
        *,
        arms: Iterable[str] | None = None,
        minimize: bool = False,
        known_sd: bool = False,
        covariance: ArrayLike | None = None,
    ) -> None:
        self.coefficients = checks.numbers("coefficients", coefficients, 2)
        super().__init__(arm_labels(arms, len(self.coefficients)), covariates, sd, known_sd)
        self.minimize = checks.flag("minimize", minimize)
        # Each term but the intercept is a column, and for a dummy the level that it marks.
        self._terms = [
            (column, level)
            for column, field in enumerate(self.covariates.schema.fields)
            for level in (range(1, len(field.labels)) if field.labels else [0])
        ]
        self._has_categories = any(column.labels for column in self.covariates.columns)
        if self.coefficients.shape[1] != (needed := 1 + len(self._terms)):
            raise ValueError(
                f"coefficients needs {needed} columns (the intercept, each numeric "
                f"covariate, each category but the first), got {self.coefficients.shape[1]}"
            )
        self._root = None
        if covariance is not None:
            self._root = checks.covariance_root("covariance", covariance, self.coefficients.size)

    @property
    def redraws(self) -> bool:
        return self._root is not None

    def instance(self, rng: Generator) -> Self:
        if self._root is None:
            return self
        drawn = copy.copy(self)
        shift = self._root @ rng.standard_normal(len(self._root))
        drawn.coefficients = self.coefficients + shift.reshape(self.coefficients.shape)
        return drawn

    def _mean(self, arm: int, context: FloatArray) -> float:
        row = self.coefficients[arm]
        return row[0] + row[1:].dot(
            self._expand(context.tolist()) if self._has_categories else context
        )

    def _means(self, contexts: FloatArray) -> FloatArray:
        if self._has_categories:
            contexts = np.reshape(self._expand(contexts.T), (len(self._terms), len(contexts))).T
        return contexts @ self.coefficients[:, 1:].T + self.coefficients[:, 0]

    def _expand(self, columns: Any) -> list[Any]:
        return [columns[i] == level if level else columns[i] for i, level in self._terms]
