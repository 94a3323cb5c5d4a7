"""Covariates cut into equally likely bins."""

import numpy as np

from allocgym.simmodels.covariates import Covariates, Discrete
from allocgym.simmodels.covariates.columns import Column
from allocgym.simmodels.support import FloatArray


class Bins:
    """Cuts each numeric covariate that has more than `count` values at its quantiles.

    A bin's value is its mean. `covariates` is the population of the bins, as independent columns.
    """

    def __init__(self, covariates: Covariates, count: int) -> None:
        self._cuts: dict[int, tuple[FloatArray, FloatArray]] = {}
        columns: dict[str, Column] = dict(zip(covariates.names, covariates.columns, strict=True))
        for place, (name, column) in enumerate(columns.items()):
            if column.labels or (column.levels is not None and len(column.levels) <= count):
                continue
            values = column.quantile((np.arange(1024 * count) + 0.5) / (1024 * count))
            # A value that straddles a cut goes wholly into the lower bin.
            tops = np.unique(column.quantile(np.arange(1, count) / count))
            tops = tops[(tops >= values[0]) & (tops < values[-1])]
            bins = np.searchsorted(tops, values)
            sizes = np.bincount(bins)
            centres = np.bincount(bins, values) / np.maximum(sizes, 1)
            self._cuts[place] = (tops, centres)
            columns[name] = Discrete(centres, sizes)
        self.covariates = Covariates(columns)

    def __call__(self, context: FloatArray) -> FloatArray:
        """The context with each numeric covariate moved to its bin's mean."""
        binned = context.copy()
        for place, (tops, centres) in self._cuts.items():
            binned[place] = centres[tops.searchsorted(context[place])]
        return binned
