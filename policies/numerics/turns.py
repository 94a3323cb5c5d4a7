"""Who goes first, so that it never matters how the arms or the contexts were listed."""

from functools import cached_property

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Batch
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import FloatArray, IntArray

LARGEST_BATCH = 1 << 22
"""Agents split larger requests, which bounds the memory that the outcomes in hand take."""


class Turns:
    """An order of the cells of a table, which has a row for each context and a column for each arm.

    It decides every tie, and which cells get samples when there are too few for all. Contexts go
    farthest first, so that any beginning is spread over the population. Within a context, the
    `arms` go in a random order. That is drawn once, so that recommending uses no random numbers.
    """

    def __init__(self, contexts: ContextSet, arms: int, rng: Generator) -> None:
        self.contexts = contexts
        self.arms: IntArray = rng.permutation(arms)

    @cached_property
    def ranks(self) -> IntArray:
        """Each cell's place in the order."""
        rows = np.argsort(self.contexts.farthest_first)
        return rows[:, None] * len(self.arms) + np.argsort(self.arms)

    def best(self, scores: FloatArray | IntArray) -> IntArray:
        """The arm with the highest score in each row."""
        return self.arms[scores[..., self.arms].argmax(axis=-1)]

    def fewest(self, counts: IntArray) -> tuple[int, int]:
        """The context and the arm of the first cell with the lowest count."""
        return divmod(int((counts * counts.size + self.ranks).argmin()), len(self.arms))

    def in_rotation(self, turn: int, budget: int | None, plays: int = 1) -> int:
        """The arm at this turn, if each has `plays` in a row. A round that can end is as listed."""
        rounds, place = divmod(turn // plays, len(self.arms))
        cut_short = budget is not None and budget < (rounds + 1) * len(self.arms) * plays
        return self.arms.item(place) if cut_short else place

    def apportion(self, wanted: IntArray, room: int | None) -> IntArray:
        """Scale a table of counts down in proportion, if need be, to add up to `room`."""
        total = int(wanted.sum())
        if room is None or total <= room:
            return wanted
        exact = wanted.ravel() * (room / total)
        counts = exact.astype(np.int64)
        counts[np.lexsort((self.ranks.ravel(), counts - exact))[: room - counts.sum()]] += 1
        return counts.reshape(wanted.shape)

    def batch(self, counts: IntArray, room: int | None = None) -> Batch:
        """A batch of `counts[context, arm]` replications, or as even a part as fits `room`."""
        counts = self.apportion(counts, min(room or LARGEST_BATCH, LARGEST_BATCH))
        rows, arms = counts.nonzero()
        return Batch(arms, self.contexts.points[rows], counts[rows, arms])
