"""The distribution of one covariate."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allocgym.simmodels.support import FloatArray, checks, distributions
from allocgym.simmodels.support.arguments import Recorded

_MOST_LEVELS = 10_000  # A discrete scipy distribution with more is not listed value by value.


class Column(Recorded):
    """A marginal distribution. `levels` and `shares` list it if it is finite."""

    lower: float
    upper: float
    labels: tuple[str, ...] | None = None
    levels: FloatArray | None = None
    shares: FloatArray
    exact = True
    """False if `levels` are only draws from the distribution."""

    def quantile(self, unit: FloatArray) -> FloatArray:
        """The inverse of the distribution function.

        Args:
            unit: Probabilities from 0 to 1.

        Returns:
            The covariate's value at each probability. A category is its index.
        """
        raise NotImplementedError

    def contains(self, values: FloatArray) -> NDArray[np.bool_]:
        """Tell which values the covariate can take.

        Args:
            values: The numbers to test. A category is its index.

        Returns:
            For each value, whether it is in the support.
        """
        return (values >= self.lower) & (values <= self.upper)

    def describe(self) -> str:
        """Put the support into words, for an error message.

        Returns:
            A phrase such as "one of 0, 10, 20".
        """
        return f"a number from {self.lower:g} to {self.upper:g}"


class Discrete(Column):
    """A numeric covariate with finitely many values.

    Args:
        values: The values that it takes. The weights of a repeated value are added.
        weights: How common each value is, on any scale. By default all are equally likely.

    Attributes:
        levels: The distinct values, in rising order.
        shares: The probability of each level.
    """

    levels: FloatArray

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        given = checks.numbers("values", values)
        self.levels, position = np.unique(given + 0.0, return_inverse=True)
        shares = checks.shares("weights", weights, len(given))
        self.shares = np.bincount(position, shares).astype(np.float64)
        self.lower = float(self.levels[0])
        self.upper = float(self.levels[-1])

    def quantile(self, unit: FloatArray) -> FloatArray:
        present = self.shares > 0
        edges = np.cumsum(self.shares[present])[:-1]
        return self.levels[present][np.searchsorted(edges, unit, side="right")]

    def contains(self, values: FloatArray) -> NDArray[np.bool_]:
        return np.isin(values, self.levels)

    def describe(self) -> str:
        shown = [f"{level:g}" for level in self.levels]
        return "one of " + ", ".join(shown if len(shown) < 8 else [*shown[:3], "...", shown[-1]])


class Categorical(Discrete):
    """A covariate with labels and no order. In a context, a category is its index.

    Args:
        labels: The categories' distinct names, or a count, which names them "0", "1", and so
            on.
        weights: How common each category is, on any scale. By default all are equally likely.
    """

    labels: tuple[str, ...]

    def __init__(self, labels: Iterable[Any] | int, weights: ArrayLike | None = None) -> None:
        self.labels = checks.labels("a covariate's categories", labels)
        super().__init__(np.arange(len(self.labels)), weights)

    def describe(self) -> str:
        return f"a category's index, from 0 to {len(self.labels) - 1}"


class Observed(Discrete):
    """A numeric column known from data. A design may also use the values in between.

    With `bounds`, the data are only a sample, and the support is those bounds.
    """

    def __init__(
        self, values: ArrayLike, weights: ArrayLike | None = None, bounds: ArrayLike | None = None
    ) -> None:
        super().__init__(values, weights)
        self._whole = bool((self.levels == np.round(self.levels)).all())
        if bounds is not None:
            self.exact = False
            self.lower, self.upper = np.asarray(bounds, dtype=np.float64).tolist()

    def contains(self, values: FloatArray) -> NDArray[np.bool_]:
        inside = Column.contains(self, values)
        return inside & (values == np.round(values)) if self._whole else inside

    def describe(self) -> str:
        return Column.describe(self).replace("a ", "a whole " if self._whole else "a ", 1)


class Distribution(Column):
    """A scipy.stats distribution, such as `norm(0, 1)` or `Normal(mu=0, sigma=1)`."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self.lower, self.upper = map(float, distribution.support())

    def quantile(self, unit: FloatArray) -> FloatArray:
        # scipy puts the 0-quantile of a discrete distribution one below its support.
        return np.maximum(distributions.quantile(self._distribution, unit), self.lower)

    def contains(self, values: FloatArray) -> NDArray[np.bool_]:
        if distributions.is_discrete(self._distribution):
            return self._distribution.logpmf(values) > -np.inf
        return super().contains(values)


def as_column(name: str, given: Any) -> Column:
    """Read what a user wrote for a covariate."""
    if isinstance(given, Column):
        return given
    if distributions.is_distribution(given):
        return _from_scipy(name, given)
    if shape := checks.table_shape(given):
        raise ValueError(
            f"covariate {name!r} is {shape}: give one column of it, or the whole table as the "
            "covariates"
        )
    if isinstance(given, tuple) and len(given) == 2 and all(isinstance(v, Real) for v in given):
        raise ValueError(
            f"covariate {name!r} is {given}, which could be a range or two values: write "
            f"scipy.stats.uniform({given[0]:g}, {given[1] - given[0]:g}) or {list(given)}"
        )
    if isinstance(given, Iterable) and not isinstance(given, str):
        values = list(given)
        weights = list(given.values()) if isinstance(given, Mapping) else None
        kind = Categorical if any(isinstance(value, str) for value in values) else Discrete
        try:
            return kind(values, weights)
        except ValueError as error:
            raise ValueError(f"covariate {name!r}: {error}") from None
    raise ValueError(
        f"covariate {name!r} must be a frozen scipy.stats distribution such as uniform(0, 1), a "
        f"list of values or labels, or a dict of them with their weights; got {checks.show(given)}"
    )


def _from_scipy(name: str, distribution: Any) -> Column:
    if distributions.support(distribution) is None:
        raise ValueError(
            f"covariate {name!r} needs a univariate distribution frozen with its parameters, "
            f"such as beta(2, 3) or Normal(mu=0, sigma=1); got {checks.show(distribution)}"
        )
    with np.errstate(invalid="ignore"):
        column = Distribution(distribution)
    if not column.lower <= column.upper:
        raise ValueError(f"the distribution of covariate {name!r} has invalid parameters")
    if not distributions.is_discrete(distribution) or column.upper - column.lower > _MOST_LEVELS:
        return column
    listed = getattr(distribution, "dist", distribution)
    if hasattr(listed, "xk"):
        return Discrete(listed.xk + (column.lower - listed.xk[0]), listed.pk)
    levels = np.arange(column.lower, column.upper + 1)
    return Discrete(levels, distribution.pmf(levels))
