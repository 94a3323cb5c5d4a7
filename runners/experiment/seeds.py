"""The seed of each call, which follows from the run's seed and the log."""

import numpy as np

from allocgym.runners.experiment.log import Log
from allocgym.simmodels.support import IntArray

_SEEDS = 1 << 31  # A seed fits any language's integer.


class Seeds:
    """Each call has a place in a shuffle of all seeds, which starts from `base`.

    If options are `paired`, their n-th replications in a context share the place of the first call
    among them. Any other call, and any retry, has the place of its own id.

    A run that began as `large_scale` needs no table of first calls. There the shared place is n,
    and calls' own places lie in the upper half of the shuffle. Stores rely on both numberings.
    """

    def __init__(self, base: int, paired: bool, large_scale: bool) -> None:
        self._base = base % _SEEDS
        self._paired = paired
        self._large_scale = large_scale
        self._first_calls: dict[tuple[int, int], int] = {}

    def of(self, log: Log, calls: IntArray) -> IntArray:
        """The seeds of these calls. It must first meet the log's calls in their order."""
        places = calls + _SEEDS // 2 if self._large_scale else calls
        if self._paired:
            places = np.where(log.is_retry(calls), places, self._shared_places(log, calls))
        seeds = (self._base + places) % _SEEDS
        for factor in (0x2C1B3C6D, 0x297A2D39):  # Each step is one to one, so no two seeds clash.
            seeds = (seeds ^ seeds >> 15) * factor % _SEEDS
        return seeds ^ seeds >> 15

    def _shared_places(self, log: Log, calls: IntArray) -> IntArray:
        replications = log.replications[calls].astype(np.int64)
        if self._large_scale:
            return replications
        contexts = log.context_numbers(log.contexts[calls])
        keys = zip(contexts.tolist(), replications.tolist(), strict=True)
        return np.array(list(map(self._first_calls.setdefault, keys, calls.tolist())))
