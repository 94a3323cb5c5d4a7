"""Small steps that many allocation rules share."""

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Batch
from allocgym.simmodels.support import FloatArray, IntArray

LARGEST_BATCH = 1 << 22
"""Agents split larger requests, which bounds the memory that the outcomes in hand take."""


def random_argmax(scores: FloatArray, rng: Generator) -> int:
    """The position of the highest score, with ties broken at random."""
    values = scores.tolist()  # For a few dozen scores, a list is quicker than numpy.
    best = max(values)
    ties = values.count(best)
    place = values.index(best)
    for _ in range(int(rng.random() * ties) if ties > 1 else 0):
        place = values.index(best, place + 1)
    return place


def apportion(wanted: IntArray, room: int | None) -> IntArray:
    """Scale counts down in proportion, if need be, to add up to `room`."""
    total = int(wanted.sum())
    if room is None or total <= room:
        return wanted
    exact = wanted.ravel() * (room / total)
    counts = exact.astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: room - counts.sum()]] += 1
    return counts.reshape(wanted.shape)


def table_batch(counts: IntArray, contexts: FloatArray, room: int | None = None) -> Batch:
    """A batch of `counts[context, arm]` replications, or as even a part of it as fits `room`."""
    counts = apportion(counts, room)
    rows, arms = counts.nonzero()
    return Batch(arms, contexts[rows], counts[rows, arms]).split(LARGEST_BATCH)[0]
