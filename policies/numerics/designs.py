"""Designs: the contexts at which a procedure samples."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import hadamard

from allocgym.simmodels.covariates import Covariates, Schema, grid
from allocgym.simmodels.support import FloatArray, checks

_LARGEST_GRID = 4096
_MOST_FULL_CORNERS = (
    8  # Numeric covariates, beyond which `Extreme` takes a fraction of the corners.
)

# Eight points of the unit square (Melissen and Schuur 1996, in Shen et al. 2021, table 2).
_MINIMAX_SQUARE = (
    *((x, y) for x in (0.1557, 0.8443) for y in (0.2086, 0.7914)),
    *((x, 0.5) for x in (0.2468, 0.7532)),
    *((0.5, y) for y in (0.1794, 0.8206)),
)


class Design:
    """The base class of experimental designs, which say in which contexts a procedure samples.

    A design is given the population of covariates only when it is used, so one design serves any
    task. Pass it as the `design` of an agent such as `TwoStage`. To write your own, subclass this
    and define `points`.
    """

    def points(self, covariates: Covariates, rng: Generator | None = None) -> FloatArray:
        """Work out the design points for a population.

        Args:
            covariates: The population, such as `task.covariates`.
            rng: The source of random numbers for a random design, which is unseeded without one.
                Other designs ignore it.

        Returns:
            The contexts, one in each row, with a category as the index of its label. A point may be
            there more than once.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Factorial(Design):
    """A full factorial design: every combination of the covariates' levels.

    A design of more than 4,096 points is refused.

    Args:
        levels: One list of values for all covariates, or a dict of such lists by covariate name. A
            covariate without levels, as all are by default, gets its `quantiles`. If it is
            categorical or has only two values, it gets all its values.
        quantiles: The probabilities, from 0 to 1, whose quantiles are the levels of a numeric
            covariate that is not in `levels`. The default is the two quartiles.

    Example:
        >>> from scipy import stats
        >>> from allocgym.policies import Factorial
        >>> from allocgym.simmodels import Covariates
        >>> population = Covariates({"age": stats.uniform(40, 40), "dose": stats.uniform(0, 10)})
        >>> Factorial(levels={"dose": [1, 9]}).points(population).tolist()  # Quartiles of age.
        [[50.0, 1.0], [50.0, 9.0], [70.0, 1.0], [70.0, 9.0]]
    """

    levels: Sequence[float] | Mapping[str, Sequence[Any]] | None = None
    quantiles: Sequence[float] = (0.25, 0.75)

    def __post_init__(self) -> None:
        checks.numbers("quantiles", self.quantiles, least=0, most=1)

    def points(self, covariates: Covariates, rng: Generator | None = None) -> FloatArray:
        given = self.levels
        if not isinstance(given, Mapping):
            given = {} if given is None else dict.fromkeys(covariates.names, given)
        for name in given:
            checks.one_of("covariate", name, covariates.names)
        columns = _levels(covariates, self.quantiles)
        for place, field in enumerate(covariates.schema.fields):
            if field.name in given:
                schema = Schema([field])
                columns[place] = schema.parse({field.name: given[field.name]})[:, 0]
        return _bounded_grid(columns)


@dataclass(frozen=True)
class Extreme(Design):
    """The extreme design: the corners of the covariates' support, in every category.

    If means are linear, it needs the fewest samples of all symmetric designs (Shen et al. 2021,
    theorem 6); if they are not, it is the least robust. An unbounded tail is cut at the 0.005 or
    0.995 quantile. Beyond eight numeric covariates it takes an orthogonal fraction of the corners.
    A design of more than 4,096 distinct points is refused.

    Args:
        repeats: How many times each corner is in the design.
    """

    repeats: int = 1

    def __post_init__(self) -> None:
        checks.whole("repeats", self.repeats, 1)

    def points(self, covariates: Covariates, rng: Generator | None = None) -> FloatArray:
        columns = _levels(covariates, (0, 1))
        numeric = [i for i, column in enumerate(covariates.columns) if not column.labels]
        if len(numeric) <= _MOST_FULL_CORNERS:
            return np.tile(_bounded_grid(columns), (int(self.repeats), 1))
        signs = hadamard(1 << len(numeric).bit_length())[:, 1 : 1 + len(numeric)]
        lows, highs = np.transpose([columns[i][[0, -1]] for i in numeric])
        categories = [np.zeros(1) if i in numeric else levels for i, levels in enumerate(columns)]
        crossed = _bounded_grid([np.arange(len(signs)), *categories])
        points = crossed[:, 1:]
        points[:, numeric] = np.where(signs > 0, highs, lows)[crossed[:, 0].astype(np.int64)]
        return np.tile(points, (int(self.repeats), 1))


@dataclass(frozen=True)
class Minimax(Design):
    """A design that leaves no context far from a design point: robust if means are not linear.

    For one continuous covariate, and for eight points in two independent ones, these are the
    designs of Shen et al. (2021, table 2), mapped through the population's quantiles. Elsewhere it
    is approximated by the contexts nearest to the centres of k-means clusters.

    Args:
        size: The number of points; a population with fewer distinct contexts gives fewer. The
            default is 4 for each numeric covariate and for each label of a categorical one, so 4
            for one covariate and 8 for two, as in that table.
    """

    size: int | None = None

    def __post_init__(self) -> None:
        _check_size(self.size)

    def points(self, covariates: Covariates, rng: Generator | None = None) -> FloatArray:
        size = int(self.size or max(4 * covariates.schema.width, 1))
        if covariates.independent and all(column.levels is None for column in covariates.columns):
            if len(covariates) < 2:
                return covariates.space_filling(size)
            if (len(covariates), size) == (2, 8):
                return covariates.quantiles(_MINIMAX_SQUARE)
        return covariates.typical(size)


@dataclass(frozen=True)
class LatinHypercube(Design):
    """A random design with one point in each of `size` equally likely slices of every covariate.

    Args:
        size: The number of points. The default is 2 (d + 1), about twice the number of coefficients
            of a linear model, where d counts each numeric covariate and each label of a categorical
            one.
        seed: Fixes the points. By default they are drawn anew in each episode, from the agent's
            random numbers.
    """

    size: int | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        _check_size(self.size)
        if self.seed is not None:
            checks.whole("seed", self.seed)

    def points(self, covariates: Covariates, rng: Generator | None = None) -> FloatArray:
        size = int(self.size or 2 * (covariates.schema.width + 1))
        return covariates.latin_hypercube(
            size, np.random.default_rng(rng if self.seed is None else int(self.seed))
        )


_NAMED = {
    "factorial": Factorial,
    "extreme": Extreme,
    "minimax": Minimax,
    "latin hypercube": LatinHypercube,
}


def as_design(given: Any) -> Any:
    """Turn a design's name, or its class, into the design with its default settings."""
    if isinstance(given, str):
        return _NAMED[checks.one_of("design", given.replace("_", " "), _NAMED)]()
    return given() if isinstance(given, type) and issubclass(given, Design) else given


def design_points(design: Any, covariates: Covariates, rng: Generator) -> FloatArray:
    """The checked points of a `Design`, or of the user's own rows."""
    points = covariates.check(
        design.points(covariates, rng) if isinstance(design, Design) else design
    )
    if not len(points):
        raise ValueError("the design has no points: give at least one context")
    return points


def _levels(covariates: Covariates, quantiles: Sequence[float]) -> list[FloatArray]:
    """Each covariate's distinct quantiles, or all its values if it is categorical or binary."""
    values = covariates.quantiles(np.outer(quantiles, np.ones(len(covariates))))
    return [
        column.levels[column.shares > 0]
        if column.levels is not None and (column.labels or len(column.levels) == 2)
        else np.unique(found)
        for column, found in zip(covariates.columns, values.T, strict=True)
    ]


def _bounded_grid(columns: list[Any]) -> FloatArray:
    size = math.prod(map(len, columns))
    if size > _LARGEST_GRID:
        raise ValueError(
            f"the design would have {size:,} points, above the limit of {_LARGEST_GRID:,}: use "
            "LatinHypercube or Minimax, or pass the points yourself"
        )
    return grid(columns)


def _check_size(size: int | None) -> None:
    if size is not None:
        checks.whole("size", size, 1)
