"""The loops of `rounds` and of the knockout tournament."""

import numpy as np

from allocgym.policies.guarantees.kn_compiled import screen
from allocgym.simmodels.support import FloatArray, IntArray
from allocgym.simmodels.support.jit import kernel


@kernel
def replication_numbers(arms: IntArray, counts: IntArray) -> IntArray:
    """Counts back from the last outcome, and then restores `counts`, as a copy would cost more."""
    numbers = np.empty(len(arms), dtype=np.int64)
    for place in range(len(arms) - 1, -1, -1):
        counts[arms[place]] -= 1
        numbers[place] = counts[arms[place]]
    for arm in arms:
        counts[arm] += 1
    return numbers


@kernel
def screen_matches(
    matches: IntArray,
    playing: np.ndarray,
    sums: FloatArray,
    reach: FloatArray,
    n: int,
    delta: float,
) -> None:
    """KN's screening after `n` samples, in each of some matches. Tables have a row for each match.

    Of players that are tied for good, the first stays.
    """
    counts = np.full(playing.shape[1], n)
    for match in matches:
        players = np.flatnonzero(playing[match])
        staying, _, _, undecided = screen(counts, sums[match] / n, players, reach[match], n, delta)
        playing[match] = False
        playing[match][players[: staying if undecided else 1]] = True
