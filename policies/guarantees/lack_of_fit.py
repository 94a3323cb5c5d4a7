"""How far a regression misses the true differences between two arms."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from allocgym.simmodels.support import FloatArray


class Misfit(NamedTuple):
    """The estimated `mean_square` of a model's error, with its standard `error` and `p_value`."""

    mean_square: float = 0.0
    error: float = 0.0
    p_value: float = 1.0

    def at_most(self, errors: float) -> float:
        """The estimate plus so many standard errors, and no less than zero."""
        return max(self.mean_square + errors * self.error, 0.0)


def lack_of_fit(
    to_residuals: FloatArray,
    means: FloatArray,
    variances: FloatArray,
    freedom: int,
    nearness: FloatArray | None = None,
) -> Misfit:
    """Test whether noise explains the residuals r = `to_residuals @ means`, given by a projection.

    `variances` are those of the means, estimated with so many degrees of `freedom`. The estimate
    comes from r'r. The test is of r' `nearness` r, since a wrong model errs alike at points that
    are near, and noise does not.
    """
    spare = round(to_residuals.trace())
    residuals = to_residuals @ means
    if spare < 1:
        return Misfit()
    squares = residuals @ residuals
    rounding = 1e-24 * (means @ means)
    if (to_residuals**2 @ variances).sum() <= rounding:
        return Misfit(squares / spare, 0.0, 0.0) if squares > rounding else Misfit()
    expected, terms = _as_chi_square(to_residuals.T @ to_residuals, variances)
    estimate = (squares - expected) / spare
    error = expected * math.sqrt(2 / terms) / spare
    if nearness is not None:
        squares = residuals @ nearness @ residuals
        expected, terms = _as_chi_square(to_residuals.T @ nearness @ to_residuals, variances)
    return Misfit(estimate, error, float(fdtrc(terms, max(freedom, 1), squares / expected)))


def _as_chi_square(form: FloatArray, variances: FloatArray) -> tuple[float, float]:
    """The mean of a quadratic form in noise, and its degrees of freedom (Satterthwaite 1946)."""
    mean = form.diagonal() @ variances
    return float(mean), 1 / float((variances / mean) @ form**2 @ (variances / mean))


def share_of_signal(misfit: float, variances: FloatArray) -> FloatArray:
    """How much of each point's residual is the model's error, and not noise."""
    return np.divide(misfit, misfit + variances, np.zeros(len(variances)), where=misfit > 0)
