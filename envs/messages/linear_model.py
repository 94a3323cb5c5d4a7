"""Which terms of a linear model are active, and what is believed about them beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Terms = str | Sequence[str]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A Bayesian linear model of the outcomes: the labelling and prior of Alban et al. (2024).

    `shared` lists the terms that have one coefficient for all arms, such as `["age", "site"]`.
    `by_arm` lists those that have one for each arm, or is a dict of such lists by the arm's label,
    in which "*" stands for every arm. "1" is an arm's main effect. Either can also be "linear",
    "interactions" or "quadratic". There is a shared intercept unless every arm has a main effect.

    Coefficients come in that order, and are named like "age" and "statin: age". `prior_mean` is a
    number, one for each coefficient, or a dict by name. `prior_covariance` is a matrix, which may
    be singular, or variances in any of those forms. Both are in the user's sign and units. The
    default prior is vague, and does not depend on the units of outcomes or covariates.

    `noise_sd` defaults to the task's. If neither gives it, it is estimated.
    """

    shared: Terms = ()
    by_arm: Terms | Mapping[str, Terms] = "linear"
    prior_mean: Any = None
    prior_covariance: Any = None
    noise_sd: Any = None
