"""One output of all the options, summed up from the log a part at a time."""

import numpy as np

from allocgym.policies.beliefs.pooled.noise import table_variances
from allocgym.runners.experiment.log import Log
from allocgym.simmodels.statistics.shape import Shapes, is_binary
from allocgym.simmodels.statistics.simultaneous import Means
from allocgym.simmodels.support import FloatArray, IntArray

_BORROWED = 3  # The degrees of freedom that the other options add to one's variance.


class Series:
    """The output of that `name`, times its `sign`. `own` has each option's mean.

    It is `binary` if every value is 0 or 1, and `flat` if no option's have varied.
    """

    def __init__(self, log: Log, name: str, sign: int, options: int) -> None:
        self._log = log
        self._name = name
        self._sign = sign
        self.binary = True
        shapes = Shapes(options)
        for own, _, values in log.outcomes(name):
            shapes.add(own, sign * values)
            self.binary &= is_binary(values)
        self.own = _means_of(shapes)
        self.flat = not (shapes.highest > shapes.lowest).any()
        self._leads: tuple[int, Means] | None = None

    def leads(self, leader: int) -> Means:
        """The leader's values less each other option's, in the replications that both have."""
        if self._leads is None or self._leads[0] != leader:
            _, numbers, values = self._of(np.array([leader]))
            leaders = np.full(numbers.max(initial=0) + 2, np.nan)
            leaders[numbers] = values
            shapes = Shapes(len(self.own.counts))
            for options, numbers, values in self._log.outcomes(self._name):
                leads = leaders[numbers.clip(max=len(leaders) - 1)] - self._sign * values
                shapes.add(options, np.where(options == leader, np.nan, leads))
            self._leads = leader, _means_of(shapes)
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
            [column[wanted[part[0]]] for column in part] for part in self._log.outcomes(self._name)
        ]
        found, numbers, values = map(np.concatenate, zip(*parts, strict=True))
        return found, numbers, self._sign * values


def _means_of(shapes: Shapes) -> Means:
    """No variance is taken for less than the others suggest, as a few samples can agree by luck."""
    counts = shapes.counts
    means, squares, skewnesses = shapes.moments()
    degrees = np.maximum(counts - 1, 0)
    if squares.any():
        usual = table_variances(squares[None], degrees[None])[0]
        variances = np.maximum(squares / np.maximum(degrees, 1), usual)
    else:  # Either nothing varies, or nothing has had the chance to.
        variances = np.where(degrees > 0, 0.0, np.inf)
    errors = np.sqrt(np.where(counts > 0, variances / np.maximum(counts, 1), np.inf))
    borrowed = np.minimum(degrees.sum() - degrees, _BORROWED)
    return Means(counts, means, errors, np.maximum(degrees + borrowed, 1), skewnesses)
