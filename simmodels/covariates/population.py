"""Populations of contexts: independent columns, a weighted table, or a joint sampler."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from allocgym.simmodels.covariates.columns import Categorical, Column, Discrete, Observed, as_column
from allocgym.simmodels.covariates.schema import Field, Schema
from allocgym.simmodels.covariates.tabulated import Tabulated, tabulate
from allocgym.simmodels.support import FloatArray, checks, read_only, stats
from allocgym.simmodels.support.arguments import Recorded, call_of, record
from allocgym.simmodels.tables import sources
from allocgym.simmodels.tables.cells import name_list, position_of
from allocgym.simmodels.tables.frames import Categories, column_of, read_rows, refuse_or_drop

_POOL = 1 << 16  # Draws that stand for a joint sampler's population.
_TAIL = 0.005  # Where a design stops in a tail that has no end.
Sampler = Callable[[int, Generator], ArrayLike]


class Covariates(Recorded):
    """Named columns and their distribution in the population that a rule will serve.

    `Covariates(columns)` makes the columns independent. For dependent columns use `from_table`
    or `from_sampler`.

    Args:
        columns: The distribution of each covariate, by name. Each is a scipy.stats
            distribution, a `Categorical`, a `Discrete`, a list of equally likely values or
            labels, or a dict of them with their weights. By default there are no covariates.

    Attributes:
        names: The covariates' names, in the order of a context's values.
        columns: Each covariate's marginal distribution.
        independent: Whether the columns are known to be independent.

    Example:
        >>> import numpy as np
        >>> from allocgym.simmodels import Covariates
        >>> people = Covariates({"age": [40, 60, 80], "sex": {"female": 3, "male": 2}})
        >>> people.names, people.size
        (('age', 'sex'), 6)
        >>> people.sample(2, np.random.default_rng(0)).tolist()  # A category is its index.
        [[60.0, 0.0], [40.0, 0.0]]
    """

    independent = True

    def __init__(self, columns: Mapping[str, Any] | None = None) -> None:
        self.names = tuple(map(str, columns or {}))
        self.columns = tuple(as_column(name, given) for name, given in (columns or {}).items())
        self._representatives: dict[int, tuple[FloatArray, FloatArray]] = {}

    @staticmethod
    def from_table(
        table: Any,
        weights: str | ArrayLike | None = None,
        columns: Iterable[str] | None = None,
        *,
        categories: Categories = (),
        missing: str = "refuse",
        sheet: str | None = None,
    ) -> "Covariates":
        """Take the rows of a table as the population, with their dependence.

        Labels, truth values, dates and bands become categories.

        Args:
            table: A file's name, a DataFrame, or any other table that `read_table` takes.
            weights: A column's name, or a weight for each row. By default rows count equally.
            columns: The names of the columns to use. By default all are, but that of the weights.
            categories: The columns that hold labels though they look like numbers, as in
                `read_table`.
            missing: Whether a missing value makes this "refuse" the table, or "drop" its row.
            sheet: The name of a workbook's sheet.

        Returns:
            The population.
        """
        extra = [weights] if isinstance(weights, str) else []
        wanted = None if columns is None else name_list("columns", columns) + extra
        frame, whole = read_rows(table, wanted, categories, refuse_or_drop(missing), sheet=sheet)
        if isinstance(weights, str):
            name = frame.columns[position_of(weights, list(frame), "the table")]
            weights = column_of(frame, weights)
            frame = frame.drop(columns=name)
        elif weights is not None and not whole.all():
            weights = checks.shares("weights", weights, len(whole))[whole]
        return population_of(frame, weights)

    @staticmethod
    def from_sampler(
        names: Iterable[str],
        sampler: Sampler,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        categories: Mapping[str, Iterable[str]] | None = None,
    ) -> "Covariates":
        """Take any joint distribution as the population, from a function that samples it.

        Args:
            names: The covariates' names, in the order of the sampler's columns.
            sampler: A function `sampler(n, rng)` that returns an array of shape (n, covariates).
            bounds: The least and the greatest value of a covariate, by name. A covariate that is
                left out has no bounds.
            categories: The labels of each categorical covariate, by name. The sampler gives indices
                of these labels. By default every covariate is numeric.

        Returns:
            The population.
        """
        given: dict[str, Any] = {
            "names": checks.labels("names", names),
            "sampler": sampler,
            "bounds": dict(bounds or {}),
            "categories": {name: list(labels) for name, labels in (categories or {}).items()},
        }
        return record(_Joint(*given.values()), "Covariates.from_sampler", given)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Covariates({', '.join(self.names)})"

    @cached_property
    def schema(self) -> Schema:
        """The columns' names, labels and scales, by which contexts are read and encoded."""
        return Schema(map(_field, self.names, self.columns))

    @property
    def size(self) -> int | None:
        """The number of contexts, or `None` if there are infinitely many."""
        if any(column.levels is None for column in self.columns):
            return None
        return math.prod(int(np.count_nonzero(column.shares)) for column in self.columns)

    def sample(self, n: int, rng: Generator) -> FloatArray:
        """Draw independent contexts from the population.

        Args:
            n: How many contexts to draw.
            rng: The generator to draw from.

        Returns:
            An array with a row for each context and a column for each covariate.
        """
        return self._through_quantiles(rng.random((n, len(self))))

    def quantiles(self, unit: ArrayLike) -> FloatArray:
        """Map points of the unit cube to contexts, column by column.

        In a tail without an end, 0 and 1 stand for the 0.005 and 0.995 quantiles.

        Args:
            unit: Probabilities from 0 to 1, with a row for each point and a column for each
                covariate.

        Returns:
            The covariates' marginal quantiles at those probabilities, in the same shape.
        """
        points = checks.numbers("unit", unit, 2, least=0, most=1)
        for values, column in zip(points.T, self.columns, strict=True):
            if column.lower == -np.inf:
                values[values == 0] = _TAIL
            if column.upper == np.inf:
                values[values == 1] = 1 - _TAIL
        return self._through_quantiles(points)

    def check(self, contexts: Any) -> FloatArray:
        """Read contexts as users write them, and refuse any outside the support.

        Args:
            contexts: Rows of values, one context, a DataFrame or a dict by name. A category may be
                its label or its index.

        Returns:
            An array with a row for each context and a column for each covariate.

        Raises:
            ValueError: If a context is malformed, or a value is outside its covariate's support.
        """
        parsed = self.schema.parse(contexts)
        for name, column, values in zip(self.names, self.columns, parsed.T, strict=True):
            inside = column.contains(values)
            if not inside.all():
                raise ValueError(
                    f"context with {name} = {values[~inside][0]:.12g} is outside the support: "
                    f"{name} must be {column.describe()}"
                )
        return parsed

    def representative(self, most: int) -> tuple[FloatArray, FloatArray]:
        """Fixed contexts and weights for averaging over the population.

        Args:
            most: The greatest number of contexts. A population that small is listed exactly, and a
                larger one is represented by this many quasi-random points.

        Returns:
            The contexts, one to a row, and their weights, which sum to 1. Both are read-only.
        """
        if most not in self._representatives:
            if self.size is not None and self.size <= most:
                points, weights = self._listed()
            else:
                points = self._stand_ins(most)
                weights = np.full(most, 1 / most)
            self._representatives[most] = read_only(points), read_only(weights)
        return self._representatives[most]

    def space_filling(self, n: int) -> FloatArray:
        """Fixed, distinct contexts that are spread evenly over the population.

        Args:
            n: How many are wanted. There are fewer if some would coincide.

        Returns:
            An array with a row for each context and a column for each covariate.
        """
        if not self.independent:  # Combining quantiles could make a context that never occurs.
            return self.typical(n)
        ranks = _sobol(n, len(self)).argsort(axis=0).argsort(axis=0)
        return np.unique(self.quantiles((ranks + 0.5) / n), axis=0)

    def covering(self, contexts: FloatArray) -> FloatArray:
        """Add a context for each category that a design lacks.

        A numeric covariate with just two values, such as 0 and 1, counts as categorical here.

        Args:
            contexts: The contexts, one to a row, with a column for each covariate.

        Returns:
            The contexts given, followed by any that were added.
        """
        for place, column in enumerate(self.columns):
            if column.levels is None or not (column.labels or len(column.levels) == 2):
                continue
            for level in np.setdiff1d(column.levels[column.shares > 0], contexts[:, place]):
                if self.independent:
                    member = self.quantiles(np.full(len(self), 0.5))[0]
                    member[place] = level
                else:
                    pool = self.representative(self.size or _POOL)[0]
                    member = pool[(pool[:, place] == level).argmax()]
                contexts = np.vstack([contexts, member])
        return contexts

    def latin_hypercube(self, n: int, rng: Generator) -> FloatArray:
        """Draw a Latin hypercube sample of contexts.

        Args:
            n: How many contexts. One falls in each of `n` equally likely slices of every column.
            rng: The generator to draw from.

        Returns:
            An array with a row for each context and a column for each covariate.
        """
        slices = rng.permuted(np.tile(np.arange(n)[:, None], len(self)), axis=0)
        return self.quantiles((slices + rng.random(slices.shape)) / n)

    def typical(self, n: int) -> FloatArray:
        """The members of the population that are nearest to the centres of k-means clusters.

        Args:
            n: The number of clusters. There are fewer contexts if some would coincide.

        Returns:
            An array with a row for each context and a column for each covariate.
        """
        from scipy.cluster.vq import kmeans2, vq

        pool = self._stand_ins(max(4096, 8 * n))
        if len(distinct := np.unique(pool, axis=0)) <= n:
            return distinct
        encoded = self.schema.encode(pool)
        with warnings.catch_warnings(action="ignore"):  # An empty cluster keeps its last centre.
            centres, _ = kmeans2(encoded, n, minit="++", rng=0)
        return np.unique(pool[vq(centres, encoded)[0]], axis=0)

    def _through_quantiles(self, unit: FloatArray) -> FloatArray:
        contexts = np.empty(unit.shape)
        for position, column in enumerate(self.columns):
            contexts[:, position] = column.quantile(unit[:, position])
        return contexts

    def _listed(self) -> tuple[FloatArray, FloatArray]:
        finite = [column for column in self.columns if isinstance(column, Discrete)]
        points = grid([column.levels[column.shares > 0] for column in finite])
        shares = [column.shares[column.shares > 0] for column in finite]
        return points, np.ravel(reduce(np.multiply.outer, shares, np.ones(1)))

    def _stand_ins(self, n: int) -> FloatArray:
        return self._through_quantiles(_sobol(n, len(self)))


class _Table(Covariates):
    independent = False

    def __init__(self, tabulated: Tabulated) -> None:
        columns, self._rows, shares = tabulated
        super().__init__(columns)
        self._row = Discrete(np.arange(len(shares)), shares)

    @property
    def size(self) -> int:
        return len(self._rows)

    def sample(self, n: int, rng: Generator) -> FloatArray:
        return self._rows[self._row.quantile(rng.random(n)).astype(np.int64)]

    def _listed(self) -> tuple[FloatArray, FloatArray]:
        return self._rows, self._row.shares

    def _stand_ins(self, n: int) -> FloatArray:
        # One row at random from each of n equal slices, so no period in the rows' order shows.
        unit = (np.arange(n) + np.random.default_rng(0).random(n)) / n
        return self._rows[self._row.quantile(unit).astype(np.int64)]


class _Joint(Covariates):
    independent = False
    size = None

    def __init__(
        self,
        names: Iterable[str],
        sampler: Sampler,
        bounds: Mapping[str, tuple[float, float]],
        categories: Mapping[str, Iterable[str]],
    ) -> None:
        self.names = tuple(names)
        for name in (*bounds, *categories):
            checks.one_of("covariate", name, self.names)
        self._sampler = sampler
        pool = self._stand_ins(_POOL)
        columns: dict[str, Column] = {}
        for name, values in zip(self.names, pool.T, strict=True):
            if name in categories:
                labels = list(categories[name])
                columns[name] = Categorical(
                    labels, [(values == i).sum() for i in range(len(labels))]
                )
            else:
                columns[name] = Observed(values, bounds=bounds.get(name, (-np.inf, np.inf)))
        super().__init__(columns)
        self.check(pool)

    def sample(self, n: int, rng: Generator) -> FloatArray:
        drawn = checks.numbers("the sampler's contexts", self._sampler(n, rng), None)
        if drawn.shape != (n, len(self)) and not (len(self) == 1 and drawn.shape == (n,)):
            raise ValueError(
                f"sampler({n}, rng) must return shape {(n, len(self))}, got {drawn.shape}"
            )
        return drawn.reshape(n, len(self)) + 0.0

    def _stand_ins(self, n: int) -> FloatArray:
        return self.sample(n, np.random.default_rng(0))


def population_of(frame: Any, weights: ArrayLike | None = None) -> Covariates:
    """The rows of a frame that has been through `read_table`."""
    made = _Table(tabulate(frame, weights))
    record(made, "Covariates.from_table", {"table": None, "weights": weights})
    call_of(made).given["table"] = frame  # It is our own already, and a copy would be large.
    return made


def as_covariates(given: Any) -> Covariates:
    """Accept a `Covariates`, a dict of columns, a table of rows, or `None` for none."""
    if isinstance(given, Covariates):
        return given
    named_rows = isinstance(given, list | tuple) and given and sources.is_record(given[0])
    if sources.is_frame(given) or sources.is_path(given) or named_rows:
        return Covariates.from_table(given)
    if given is None or isinstance(given, Mapping):
        return Covariates(given)
    raise ValueError(
        "covariates must be a Covariates, a dict of scipy.stats distributions, a DataFrame or "
        f"the name of a table's file; got {checks.show(given)}"
    )


def grid(levels: Iterable[ArrayLike]) -> FloatArray:
    """Every combination of the columns' levels, the last column changing fastest."""
    points = np.empty((1, 0))
    for column in map(np.asarray, levels):
        points = np.column_stack([points.repeat(len(column), 0), np.tile(column, len(points))])
    return points


def _sobol(n: int, dimensions: int) -> FloatArray:
    if dimensions < 2:
        return np.tile((np.arange(n)[:, None] + 0.5) / n, dimensions)
    return stats.qmc.Sobol(dimensions, rng=0).random_base2(math.ceil(math.log2(n)))[:n]


def _field(name: str, column: Column) -> Field:
    if column.levels is None:  # Quantiles give a finite scale to any distribution.
        values = column.quantile((np.arange(1024) + 0.5) / 1024)
        shares = None
    else:
        values = column.levels
        shares = column.shares
    centre = float(np.average(values, weights=shares))
    scale = math.sqrt(np.average((values - centre) ** 2, weights=shares)) or 1.0
    lower, upper = (end if math.isfinite(end) else None for end in (column.lower, column.upper))
    return Field(name, column.labels, centre, scale, lower, upper)
