"""One way to read both kinds of scipy.stats distribution.

The classic kind is frozen, such as `norm(0, 1)`. The newer kind, such as `Normal(mu=0, sigma=1)`,
names its methods differently, and has a `pmf` even if it is continuous.
"""

import copyreg
import sys
from typing import Any

import numpy as np

from allocgym.simmodels.support.arrays import FloatArray


def is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def is_discrete(distribution: Any) -> bool:
    if hasattr(distribution, "ppf"):
        return hasattr(distribution, "pmf")
    # scipy does not export this base class.
    return any(base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__)


def support(distribution: Any) -> tuple[float, float] | None:
    """The ends, which are NaN for invalid parameters. `None` unless it is one distribution."""
    try:
        with np.errstate(invalid="ignore"):
            lower, upper = distribution.support()
        return float(lower), float(upper)
    except (TypeError, AttributeError):
        return None


def quantile(distribution: Any, below: FloatArray) -> FloatArray:
    """The value with each of these probabilities at or below it."""
    if hasattr(distribution, "ppf"):
        return distribution.ppf(below)
    return _within_support(distribution, distribution.icdf(below), below)


def upper_quantile(distribution: Any, above: FloatArray) -> FloatArray:
    """The value with each of these probabilities above it."""
    if hasattr(distribution, "isf"):
        return distribution.isf(above)
    return _within_support(distribution, distribution.iccdf(above), 1 - above)


def _within_support(distribution: Any, values: FloatArray, below: FloatArray) -> FloatArray:
    """A quantile that is found by search, as a mixture's is, can miss the ends."""
    lower, upper = distribution.support()
    return np.select([below == 0, below == 1], [lower, upper], np.clip(values, lower, upper))


def keep_normal_in_copies() -> None:
    """Make `copy` and `pickle` keep the parameters of a `scipy.stats.Normal`.

    They call `Normal.__new__` with no arguments, which gives a standard normal without a word. The
    distribution may be anywhere in a user's object, so the class itself is registered. Call this
    before copying. It does not import scipy.stats, which is slow, and is loaded if there is one.
    """
    if normal := getattr(sys.modules.get("scipy.stats"), "Normal", None):
        copyreg.dispatch_table.setdefault(normal, _reduced)


def _reduced(distribution: Any) -> tuple[Any, ...]:
    return object.__new__, (type(distribution),), *distribution.__reduce_ex__(2)[2:]
