"""The test problems of Shen, Hong and Zhang (2021, sections 6 and 7.2)."""

import copy
import math
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.support import FloatArray, checks, stats
from allocgym.simmodels.surfaces import LinearOutcomes, NoisySurface

PROBLEMS = (
    "benchmark",
    "2 arms",
    "8 arms",
    "random means",
    "rising variances",
    "falling variances",
    "uneven noise",
    "1 covariate",
    "5 covariates",
    "dependent covariates",
    "100 arms",
    "49 covariates",
    "100 arms, 49 covariates",
)
_ARMS = {1: 2, 2: 8, 10: 100, 12: 100}
_COVARIATES = {7: 1, 8: 5, 11: 49, 12: 49}  # The paper's d counts the intercept too.


def linear_problem(
    problem: int = 0,
    arms: int | None = None,
    covariates: int | None = None,
    gap: float = 1.0,
    sd: Any = None,
) -> LinearOutcomes:
    """One of the paper's thirteen problems. The other arguments replace that problem's own.

    In the benchmark, five arms have the mean x1 + x2 + x3, plus `gap` for the first, and noise of
    standard deviation 10. No configuration is harder for TS and TS+. The paper does not give
    problem 3's random coefficients, so these are a draw of our own.
    """
    problem = checks.index("problem", problem, len(PROBLEMS))
    count = _ARMS.get(problem, 5) if arms is None else checks.whole("arms", arms, 2)
    size = _COVARIATES.get(problem, 3) if covariates is None else covariates
    size = checks.whole("covariates", size, 1)
    checks.few_enough("the problem", count * size, "arms times covariates")
    coefficients = np.ones((count, 1 + size))
    coefficients[:, 0] = 0
    coefficients[0, 0] = checks.number("gap", gap, above=0)
    if problem == 3:
        coefficients = np.random.default_rng(0).uniform(0, 5, coefficients.shape)
    population = _unit_cube(size)
    if problem == 9:
        bounds = dict.fromkeys(population.names, (0.0, 1.0))
        population = Covariates.from_sampler(bounds, partial(_truncated_normal, size), bounds)
    if sd is None:
        rising = np.linspace(5, 15, count)
        sd = {4: rising, 5: rising[::-1], 6: partial(_tenfold_mean, coefficients)}.get(
            problem, 10.0
        )
    simulator = LinearOutcomes(coefficients, population, sd)
    simulator.outcome_scale = (0.0, 10.0)
    return simulator


class NearlyLinear(NoisySurface):
    """Random smooth surfaces on the unit cube that a plane fits well, drawn anew in each episode.

    Each arm's mean is a Gaussian random field with covariance exp(−`roughness` ‖x − x'‖²), the
    paper's λ. A draw is kept if a plane explains at least `r_squared` of its variance on a grid of
    step 0.01. `fit` holds each surface's R².
    """

    def __init__(
        self,
        arms: int = 5,
        covariates: int = 1,
        roughness: float = 0.5,
        r_squared: float = 0.8,
        sd: float = 1.0,
    ) -> None:
        size = checks.whole("covariates", covariates, 1)
        checks.number("covariates", size, most=3)
        super().__init__(checks.labels("arms", arms), _unit_cube(size), sd, known_sd=False)
        self.roughness = checks.number("roughness", roughness, above=0, most=20)
        self.r_squared = checks.number("r_squared", r_squared, least=0, below=1)
        # Around the cube's centre, the covariance's series has Poisson weights of mean λ / 2 at
        # most. With this many terms the rest is below 1e-12.
        self._orders = np.arange(math.ceil(10 + 5 * math.sqrt(roughness) + roughness / 2))
        self._draw(np.random.default_rng(0))

    def instance(self, rng: Generator) -> Self:
        drawn = copy.copy(self)
        drawn._draw(rng)
        return drawn

    def _features(self, values: FloatArray) -> FloatArray:
        """Functions of one covariate whose products sum to its factor of the covariance."""
        centred = values - 0.5
        scales = np.exp(
            (self._orders * math.log(2 * self.roughness) - gammaln(self._orders + 1)) / 2
        )
        powers = np.vander(centred, len(scales), increasing=True)
        return np.exp(-self.roughness * centred**2)[:, None] * powers * scales

    def _means(self, contexts: FloatArray) -> FloatArray:
        orders = len(self._orders)
        means = self._features(contexts[:, 0]) @ self._weights.reshape(orders, -1)
        for values in contexts.T[1:]:
            rest = means.reshape(len(contexts), orders, means.shape[1] // orders)
            means = np.einsum("io,ioj->ij", self._features(values), rest)
        return means

    def _draw(self, rng: Generator) -> None:
        kept = []
        fits = []
        for _ in range(2000):
            candidates = rng.standard_normal((64, *[len(self._orders)] * len(self.covariates)))
            explained = self._explained(candidates)
            kept += list(candidates[explained >= self.r_squared])
            fits += list(explained[explained >= self.r_squared])
            if len(kept) >= len(self.arms):
                self._weights = np.stack(kept[: len(self.arms)], axis=-1)
                self.fit = np.array(fits[: len(self.arms)])
                return
        raise ValueError(
            f"surfaces of roughness {self.roughness:g} hardly ever reach an R² of "
            f"{self.r_squared:g}: lower one of the two"
        )

    def _explained(self, weights: FloatArray) -> FloatArray:
        """Each candidate's R², from its coordinates in an orthonormal basis on the grid."""
        ticks = np.linspace(0, 1, 101)
        # The basis begins with the constant and the straight line.
        _, triangle = np.linalg.qr(np.column_stack([ticks**0, ticks, self._features(ticks)]))
        for _ in range(len(self.covariates)):
            weights = np.moveaxis(weights @ triangle[:, 2:].T, -1, 1)
        squares = (weights**2).reshape(len(weights), -1)
        slopes = len(triangle) ** np.arange(len(self.covariates))
        return squares[:, slopes].sum(axis=1) / squares[:, 1:].sum(axis=1)


def _unit_cube(size: int) -> Covariates:
    return Covariates({f"x{number}": stats.uniform(0, 1) for number in range(1, size + 1)})


def _tenfold_mean(coefficients: FloatArray, arm: int, context: FloatArray) -> float:
    return 10 * float(coefficients[arm, 0] + coefficients[arm, 1:] @ context)


def _truncated_normal(size: int, n: int, rng: Generator) -> FloatArray:
    """Normals of mean 0.5, variance 1 and covariance 0.5, given that all lie in the unit cube.

    Uniform points are accepted in proportion to the density, which is nearly flat there.
    """
    kept = np.empty((0, size))
    while len(kept) < n:
        points = rng.random((n + 64, size))
        centred = points - 0.5
        distance = (centred**2).sum(axis=1) - centred.sum(axis=1) ** 2 / (size + 1)
        kept = np.vstack([kept, points[rng.random(len(points)) < np.exp(-distance)]])
    return kept[:n]
