"""A randomised experiment's data as a simulator."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.covariates.population import population_of
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.tables import cells, frames
from allocgym.simmodels.tables.frames import Categories, column_of

# After a letter or a digit, a hyphen is no minus sign: "arm-2" comes before "arm-10".
_NUMBER = re.compile(r"((?:(?<!\w)-)?(?:\d+(?:[.,]\d+)?|(?<!\w)\.\d+)(?:[eE][-+]?\d+)?)")
_THOUSANDS = re.compile(r"(?<!^0),(?=\d\d0$)")  # As in "1,250 mg". Any other comma is decimal.


class ResampledExperiment(Simulator):
    """Draws the outcome of a subject who had that arm, from among those nearest to the context.

    The pool is the nearest `neighbours` subjects and all who are as near as they are, so a
    common context draws on just its own subjects. The true mean is the pool's, and the
    population is the table's rows. Differences between arms are causal only if the arms were
    assigned at random.

    Args:
        data: A file's name, a DataFrame, or any other table that `read_table` takes, with a row for
            each subject.
        arm: The name of the column that holds each subject's arm. Arms are listed by the numbers
            in their labels, as doses are, unless the column is an ordered category.
        outcome: The name of the column that holds each subject's outcome: a number, or a truth
            value such as yes or FALSE.
        covariates: The names of the columns that make up a context. By default there are none,
            and an arm draws on all its subjects.
        neighbours: The least number of subjects in a pool, if the arm has that many.
        minimize: Whether smaller outcomes are better. By default larger ones are.
        success: For an outcome with two values, such as "alive" and "dead", the one that counts
            as 1. The other counts as 0.
        categories: The covariates that hold labels though they look like numbers, as in
            `read_table`.
        missing: Whether a missing value makes this "refuse" the table, or "drop" its row.
        sheet: The name of a workbook's sheet.
    """

    vectorized = aligned = cheap = True

    def __init__(
        self,
        data: Any,
        arm: str = "arm",
        outcome: str = "outcome",
        covariates: Iterable[str] = (),
        *,
        neighbours: int = 20,
        minimize: bool = False,
        success: Any = None,
        categories: Categories = (),
        missing: str = "refuse",
        sheet: str | None = None,
    ) -> None:
        names = cells.name_list("covariates", covariates)
        frame = frames.read_table(
            data,
            [arm, outcome, *names],
            frames.with_labels(categories, arm),
            sheet=sheet,
            missing=frames.refuse_or_drop(missing),
        )
        if frame.empty:
            raise ValueError("the experiment's data have no rows")
        self.data = frame
        self.neighbours = checks.whole("neighbours", neighbours, 1)
        self.minimize = checks.flag("minimize", minimize)
        self.arms = _in_order(frame[arm])
        frames.refuse_identifier(arm, len(self.arms), len(frame), "name the column of the arms")
        self.covariates = population_of(frame[names]) if names else Covariates()
        schema = self.covariates.schema
        arms = column_of(frame, arm, self.arms)
        values = frames.outcomes_of(frame, outcome, success)
        contexts = np.array([column_of(frame, f.name, f.labels) for f in schema.fields])
        encoded = schema.encode(contexts.reshape(len(names), len(frame)).T)
        order = np.argsort(arms, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(arms[order])) + 1)
        self._subjects = [(encoded[own], values[own]) for own in groups]
        self.binary = bool(np.isin(values, (0, 1)).all())
        self.outcome_scale = float(values.mean()), float(values.std()) or 1.0

    def sample(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        pool = self.pool(*self._checked(arm, context))
        return pool[(rng.random(n) * len(pool)).astype(np.int64)]

    def mean(self, contexts: Any = None) -> FloatArray:
        return self._over_pools(np.mean, contexts)

    def variance(self, contexts: FloatArray) -> FloatArray:
        return self._over_pools(np.var, contexts)

    def pool(self, arm: int, context: Any = None) -> FloatArray:
        """The outcomes from which this arm draws in this context.

        Args:
            arm: The arm's index.
            context: The values of the covariates. Leave it out if there are none.

        Returns:
            The outcomes of the subjects in the pool, each of which is equally likely to be drawn.
        """
        arm, context = self._checked(arm, context)
        outcomes = self._subjects[arm][1]
        if not len(context):
            return outcomes
        tree = self._trees[arm]
        point = self.covariates.schema.encode(context[None])[0]
        (reach,), _ = tree.query(point, [min(self.neighbours, len(outcomes))])
        return outcomes[tree.query_ball_point(point, reach + 1e-9, return_sorted=True)]

    @cached_property
    def _trees(self) -> list[Any]:
        from scipy.spatial import KDTree

        return [KDTree(contexts) for contexts, _ in self._subjects]

    def _over_pools(self, statistic: Any, contexts: Any) -> FloatArray:
        rows = self.covariates.schema.parse(contexts)
        arms = range(len(self.arms))
        distinct, places = np.unique(rows, axis=0, return_inverse=True)
        found = [[statistic(self.pool(arm, row)) for arm in arms] for row in distinct]
        return np.reshape(found, (-1, len(arms)))[places.ravel()]


def _in_order(column: Any) -> tuple[str, ...]:
    """The labels in an ordered category's own order, and otherwise by the numbers in them."""
    present = set(column.unique())
    if getattr(column.dtype, "ordered", False):
        return tuple(cells.text_of(label) for label in column.dtype.categories if label in present)
    return tuple(sorted(set(map(cells.text_of, present)), key=_natural))


def _natural(label: str) -> tuple[bool, list[Any], str]:
    """Puts "placebo" before "2.5 mg", and that before "10 mg"."""
    parts: list[Any] = _NUMBER.split(label)
    parts[1::2] = (float(_THOUSANDS.sub("", n).replace(",", ".")) for n in parts[1::2])
    return len(parts) > 1, parts, label
