"""One output of all the options, summed up from the log a part at a time."""

from collections.abc import Iterable

import numpy as np

from allocgym.runners.answers.intervals import Means
from allocgym.runners.experiment.standing import Calls, outcomes_in
from allocgym.simmodels.statistics.shapes import Shapes
from allocgym.simmodels.support import FloatArray, IntArray


class Series:
    """The output of that `name`, times its `sign`. `own` has each option's mean.

    It is `binary` if every value is 0 or 1, and `flat` if no option's have varied.
    """

    def __init__(self, log: Iterable[Calls], name: str, sign: int, options: int) -> None:
        self._log, self._name, self._sign = log, name, sign
        shapes, self.binary = Shapes(options), True
        for own, _, values in outcomes_in(log, name):
            shapes.add(own, sign * values)
            self.binary &= bool(((values == 0) | (values == 1)).all())
        self.own, self.flat = Means.of(shapes), not (shapes.highest > shapes.lowest).any()
        self._leads: tuple[int, Means] | None = None

    def leads(self, leader: int) -> Means:
        """The leader's values less each other option's, in the replications that both have."""
        if self._leads is None or self._leads[0] != leader:
            numbers, values = self._of(np.array([leader]))[1:]
            leaders = np.full(numbers.max(initial=0) + 2, np.nan)
            leaders[numbers] = values
            shapes = Shapes(len(self.own.counts))
            for options, numbers, values in outcomes_in(self._log, self._name):
                leads = leaders[numbers.clip(max=len(leaders) - 1)] - self._sign * values
                shapes.add(options, np.where(options == leader, np.nan, leads))
            self._leads = leader, Means.of(shapes)
        return self._leads[1]

    def values_of(self, options: IntArray) -> dict[int, FloatArray]:
        """By option, for those of these that have any."""
        found, _, values = self._of(options)
        order = np.argsort(found, kind="stable")
        distinct, starts = np.unique(found[order], return_index=True)
        return dict(zip(distinct.tolist(), np.split(values[order], starts[1:]), strict=True))

    def _of(self, options: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
        wanted = np.isin(np.arange(len(self.own.counts)), options)
        parts = [
            [column[wanted[part[0]]] for column in part]
            for part in outcomes_in(self._log, self._name)
        ]
        found, numbers, values = map(np.concatenate, zip(*parts, strict=True))
        return found, numbers, self._sign * values
