"""Dropping the contexts that look settled, with a known chance that each goes on."""

import math

import numpy as np
from numpy.random import Generator

from allocgym.simmodels.support import FloatArray, IntArray

_BEND = 0.03
"""In standard errors, how far from zero a lead's merit is still rounded off."""


class Screen:
    """Priority sampling (Duffield, Lund and Thorup 2007), in stages.

    A context's priority is its merit over a uniform number that it keeps throughout. Merit is the
    best mean lead so far if that is positive, and falls steeply below zero.

    Args:
        count: The number of contexts that begin.
        sd: The rough standard deviation of one lead, which must not come from those screened.
        rng: For the uniform numbers.

    Attributes:
        going: The positions of the contexts that are still in.
    """

    def __init__(self, count: int, sd: float, rng: Generator) -> None:
        self.going = np.arange(count)
        self._sd = sd
        self._luck = 1 - rng.random(count)
        self._bars: list[tuple[int, float]] = []

    def keep(self, leads: FloatArray, count: int) -> IntArray:
        """Given the leads of those still in, keep fewer. Returns their places in `leads`."""
        rounds = leads.shape[2]
        priorities = self._merits(leads.sum(axis=2), rounds) / self._luck[self.going]
        order = np.argsort(-priorities)
        self._bars.append((rounds, priorities[order[count]]))
        self.going = self.going[order[:count]]
        return order[:count]

    def chances(self, leads: FloatArray) -> FloatArray:
        """The chance that a context with these rounds finishes, had they begun at any one of them.

        Every such rotation was as likely as the order that came, so 1 / chance is a fair weight,
        and one that an unlucky start does not inflate. If a rival leads in the end, it leads all
        the way in some rotation (the cycle lemma), so no gap is without a chance.
        """
        total = leads.shape[2]
        sums = np.concatenate([leads, leads], axis=2).cumsum(axis=2)
        chances = np.ones((len(leads), total))
        for rounds, bar in self._bars:
            merits = self._merits(sums[..., rounds : rounds + total] - sums[..., :total], rounds)
            chances = np.minimum(chances, merits / bar)
        return chances.mean(axis=1)

    def _merits(self, sums: FloatArray, rounds: int) -> FloatArray:
        scores = sums.max(axis=1) / (_BEND * self._sd * math.sqrt(rounds))
        return np.logaddexp(0, np.maximum(scores, -500))  # Never so low that it rounds to zero.
