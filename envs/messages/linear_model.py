"""Which terms of a linear model are active, and what is believed about them beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Terms = str | Sequence[str]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A Bayesian linear model of the outcomes: the labelling and prior of Alban et al. (2024).

    There is a shared intercept unless every arm has a main effect. The shared coefficients come
    first and then the arms', and they are named like "age" and "statin: age". The prior is in the
    user's sign and units. The default prior is vague, and does not depend on the units of outcomes
    or covariates.

    Args:
        shared: The terms that have one coefficient for all arms (prognostic terms), such as
            `["age", "site"]`, or one of "linear", "interactions" and "quadratic".
        by_arm: The terms that have a coefficient for each arm (predictive terms), as a list or one
            of those three words. "1" is an arm's main effect. It can also be a dict of such lists
            by the arm's label, in which "*" stands for every arm.
        prior_mean: The coefficients' prior mean: a number, one for each coefficient, or a dict by
            name.
        prior_covariance: Their prior covariance: a matrix, which may be singular, or variances as a
            number, one for each coefficient, or a dict by name.
        noise_sd: The standard deviation of an outcome about its mean. It defaults to the task's. If
            neither gives it, it is estimated.
    """

    shared: Terms = ()
    by_arm: Terms | Mapping[str, Terms] = "linear"
    prior_mean: Any = None
    prior_covariance: Any = None
    noise_sd: Any = None
