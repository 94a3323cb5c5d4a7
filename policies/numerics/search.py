"""Finding the best context of a population, and spreading points evenly over it."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from allocgym.simmodels.covariates import Covariates, grid
from allocgym.simmodels.support import FloatArray

_ROUNDS = 2
_TRIALS = 24
_TIE = 1e-6


class Search:
    """Maximises a score over about `size` fixed `candidates`, and then near the best of them.

    The candidates fill the population's quantiles evenly, ends included. The second part is a
    random search in a shrinking box, and is left out where covariates are dependent or discrete.
    Scores are logs, so that near-ties, which rounding would decide, can be broken at random.
    """

    def __init__(self, covariates: Covariates, size: int) -> None:
        from scipy.stats import qmc

        self._covariates = covariates
        count = len(covariates)
        self._unit = None
        if not covariates.independent or covariates.size is not None:
            self.candidates = covariates.representative(size)[0]
            return
        if count == 1:
            self._unit = np.linspace(0, 1, size + 1)[:, None]
        else:
            corners = grid([(0, 1)] * count) if 2**count <= size / 4 else np.empty((0, count))
            self._unit = np.vstack([corners, qmc.Halton(count, rng=0).random(size - len(corners))])
        self.candidates = covariates.quantiles(self._unit)
        self._spacing = size ** (-1 / count)

    def best(
        self,
        score: Callable[[FloatArray], FloatArray],
        rng: Generator,
        at_candidates: FloatArray | None = None,
    ) -> FloatArray:
        scores = score(self.candidates) if at_candidates is None else at_candidates
        place = nearly_best(scores, rng)
        if self._unit is None:
            return self.candidates[place]
        unit = self._unit[place]
        context = self.candidates[place]
        reached = scores[place]
        for shrinkage in 4.0 ** -np.arange(_ROUNDS):
            steps = rng.uniform(-1, 1, (_TRIALS, len(unit))) * self._spacing * shrinkage / 2
            trials = (unit + steps).clip(0, 1)
            contexts = self._covariates.quantiles(trials)
            scores = score(contexts)
            place = nearly_best(scores, rng)
            if scores[place] > reached + _TIE:
                unit = trials[place]
                context = contexts[place]
                reached = scores[place]
        return context

    def contenders(
        self, score: Callable[[FloatArray], FloatArray], ceilings: FloatArray
    ) -> FloatArray:
        """The candidates' scores, or minus infinity where a ceiling shows that one cannot win."""
        scores = np.full(len(ceilings), -np.inf)
        highest = np.argsort(-ceilings)
        first = highest[:_TRIALS]
        rest = highest[_TRIALS:]
        scores[first] = score(self.candidates[first])
        rest = rest[ceilings[rest] >= scores.max() - 2 * _TIE]
        if len(rest):
            scores[rest] = score(self.candidates[rest])
        return scores


def nearly_best(logs: FloatArray, rng: Generator) -> int:
    """The flat position of the highest of these logs, or at random of one within rounding of it."""
    close = np.flatnonzero(logs >= logs.max() - _TIE)
    return int(close[int(rng.random() * len(close))])


def even_points(covariates: Covariates, size: int) -> FloatArray:
    """Up to `size` distinct contexts: a grid of quantiles if there is one of that size."""
    side = round(size ** (1 / len(covariates)))
    if side < 2 or side ** len(covariates) != size or not covariates.independent:
        return covariates.space_filling(size)
    return np.unique(
        covariates.quantiles(grid([np.linspace(0, 1, side)] * len(covariates))), axis=0
    )
