"""The screening step of KN."""

import numpy as np
from numpy.typing import NDArray

from allocgym.simmodels.support.arrays import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel


@kernel
def count_range(counts: IntArray, survivors: IntArray) -> tuple[int, int]:
    """The fewest and the most samples that a survivor has."""
    return counts[survivors].min(), counts[survivors].max()


@kernel
def screen(
    means: FloatArray, survivors: IntArray, reach: FloatArray, rounds: int, delta: float
) -> tuple[NDArray[np.int64], bool]:
    """The arms that stay, and whether any of them may still trail another and yet stay.

    An arm may trail another by max(0, reach / rounds − delta / 2).
    """
    stays = np.ones(len(survivors), dtype=np.bool_)
    for place, arm in enumerate(survivors):
        for rival in survivors:
            if means[rival] - means[arm] > max(0.0, reach[arm, rival] / rounds - delta / 2):
                stays[place] = False
                break
    staying = survivors[stays]
    for arm in staying:
        for rival in staying:
            if reach[arm, rival] / rounds > delta / 2:
                return staying, True
    return staying, False
