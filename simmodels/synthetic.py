"""Test problems from the literature whose means are formulas."""

import numpy as np

from allocgym.simmodels.covariates import Categorical, Covariates, Discrete
from allocgym.simmodels.support import FloatArray, checks, stats
from allocgym.simmodels.surfaces import LinearOutcomes, NoisySurface


class Bump(NoisySurface):
    """sin(3x) exp(−250 (x − 0.25)²) on (0, 1), flat but for one bump (Sun 2019, section 5.5.1)."""

    outcome_scale = (0.0, 0.25)

    def __init__(self, sd: float = 0.0) -> None:
        super().__init__(("bump",), {"x": stats.uniform(0, 1)}, sd, known_sd=True)

    def _means(self, contexts: FloatArray) -> FloatArray:
        return np.sin(3 * contexts) * np.exp(-250 * (contexts - 0.25) ** 2)


class NoisyQueue(NoisySurface):
    """x / (1.02 − x) on (0, 1), an M/M/1 queue's length, plus noise (Sun 2019, section 5.5.2)."""

    outcome_scale = (3.0, 6.0)

    def __init__(self, sd: float = 0.1) -> None:
        super().__init__(("queue",), {"arrival_rate": stats.uniform(0, 1)}, sd, known_sd=True)

    def _means(self, contexts: FloatArray) -> FloatArray:
        return contexts / (1.02 - contexts)


def trial_covariance() -> FloatArray:
    """The covariance from which `trial_outcomes` draws its ten active coefficients."""
    covariance = 4 * np.eye(10)
    covariance[6:, 6:] = [[4, 1, 1, 0.5], [1, 4, 0.5, 1], [1, 0.5, 4, 1], [0.5, 1, 1, 4]]
    return covariance


def trial_outcomes(continuous: bool = False, sd: float = 1.0) -> LinearOutcomes:
    """The eight-arm trial of Alban, Chick and Zoumpoulis (2024, section 5), drawn anew each time.

    `severity` is 0, 1 or 2, or with `continuous` normal. All arms share an intercept and the
    covariates' effects. Arm 4 has a main effect, and arms 5 to 8 each an effect in group 2.
    """
    continuous = checks.flag("continuous", continuous)
    covariates = Covariates(
        {
            "group": Categorical(["1", "2", "3", "4"], [59, 129, 184, 150]),
            "severity": stats.norm(1, 1) if continuous else Discrete([0, 1, 2], [1, 2, 1]),
        }
    )
    # How each of the ten active coefficients enters each arm's row of five.
    loadings = np.zeros((8, 5, 10))
    loadings[:, :, :5] = np.eye(5)
    loadings[3, 0, 5] = 1
    loadings[4:, 1, 6:] = np.eye(4)
    flat = loadings.reshape(40, 10)
    outcomes = LinearOutcomes(
        np.zeros((8, 5)),
        covariates,
        sd,
        arms=[str(arm) for arm in range(1, 9)],
        known_sd=True,
        covariance=flat @ trial_covariance() @ flat.T,
    )
    outcomes.outcome_scale = (0.0, 4.0)
    return outcomes
