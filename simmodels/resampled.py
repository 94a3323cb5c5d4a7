"""A randomised experiment's data as a simulator."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from allocgym.simmodels.covariates import Covariates
from allocgym.simmodels.simulator import Simulator
from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.tables.frames import as_frame, column_of, name_list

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
        data: A DataFrame or the name of a CSV file, with a row for each subject.
        arm: The name of the column that holds each subject's arm. Arms are listed by the numbers
            in their labels, as doses are, unless the column is an ordered category.
        outcome: The name of the column that holds each subject's outcome.
        covariates: The names of the columns that make up a context. By default there are none,
            and an arm draws on all its subjects.
        neighbours: The least number of subjects in a pool, if the arm has that many.
        minimize: Whether smaller outcomes are better. By default larger ones are.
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
    ) -> None:
        names = name_list("covariates", covariates)
        frame = as_frame(data, [arm, outcome, *names], categories=[arm])
        if frame.empty:
            raise ValueError("the experiment's data have no rows")
        self.data = frame
        self.neighbours = checks.whole("neighbours", neighbours, 1)
        self.minimize = checks.flag("minimize", minimize)
        self.arms = _in_order(frame[arm])
        self.covariates = Covariates.from_table(frame[names]) if names else Covariates()
        schema, arms = self.covariates.schema, column_of(frame, arm, self.arms)
        values = column_of(frame, outcome)
        contexts = np.array([column_of(frame, f.name, f.labels) for f in schema.fields])
        encoded = schema.encode(contexts.reshape(len(names), len(frame)).T)
        self._subjects = [(encoded[arms == a], values[arms == a]) for a in range(len(self.arms))]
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
        tree, point = self._trees[arm], self.covariates.schema.encode(context[None])[0]
        (reach,), _ = tree.query(point, [min(self.neighbours, len(outcomes))])
        return outcomes[tree.query_ball_point(point, reach + 1e-9, return_sorted=True)]

    @cached_property
    def _trees(self) -> list[KDTree]:
        return [KDTree(contexts) for contexts, _ in self._subjects]

    def _over_pools(self, statistic: Any, contexts: Any) -> FloatArray:
        rows, arms = self.covariates.schema.parse(contexts), range(len(self.arms))
        distinct, places = np.unique(rows, axis=0, return_inverse=True)
        found = [[statistic(self.pool(arm, row)) for arm in arms] for row in distinct]
        return np.reshape(found, (-1, len(arms)))[places.ravel()]


def _in_order(column: Any) -> tuple[str, ...]:
    """The labels in an ordered category's own order, and otherwise by the numbers in them."""
    present = set(column)
    if getattr(column.dtype, "ordered", False):
        return tuple(str(label) for label in column.dtype.categories if label in present)
    return tuple(sorted(map(str, present), key=_natural))


def _natural(label: str) -> tuple[bool, list[Any], str]:
    """Puts "placebo" before "2.5 mg", and that before "10 mg"."""
    parts: list[Any] = _NUMBER.split(label)
    parts[1::2] = (float(_THOUSANDS.sub("", n).replace(",", ".")) for n in parts[1::2])
    return len(parts) > 1, parts, label
