"""The samples that an agent has asked for, in the order in which they are to be taken."""

from typing import Any, NamedTuple

import numpy as np

from allocgym.envs import Batch, Task
from allocgym.runners.experiment.log import occurrences
from allocgym.simmodels.support import FloatArray, IntArray, checks


class Plan(NamedTuple):
    """An arm and a context for each sample.

    Samples go in `rounds`, each of which has one from every row of the agent's batch. A batch that
    is cut short is then still even.
    """

    arms: IntArray
    contexts: FloatArray
    rounds: IntArray

    @classmethod
    def empty(cls, task: Task) -> "Plan":
        nothing = np.empty(0, dtype=np.int64)
        return cls(nothing, task.contexts[:0], nothing)

    @classmethod
    def of_action(cls, action: Any, task: Task, subject: FloatArray | None) -> "Plan":
        """From an action of the environment's action space, which is one sample."""
        if task.kind == "metamodel":
            arm = 0
            context = task.covariates.quantiles((np.asarray(action) + 1) / 2)[0]
        else:
            arm, candidate = action if np.ndim(action) else (action, 0)
            arm = checks.index("arm", arm, len(task.arms))
            context = task.contexts[candidate] if subject is None else subject
        return cls(np.array([arm]), context[None], np.zeros(1, dtype=np.int64))

    @classmethod
    def of_batch(cls, batch: Batch, counts: IntArray | None = None) -> "Plan":
        """Given the arms' `counts` so far, rounds are replications, so equal seeds are adjacent."""
        rows = np.arange(len(batch.arms)).repeat(batch.replications)
        if counts is None:
            rounds = occurrences(rows)
        else:
            rows = rows[np.argsort(batch.arms[rows], kind="stable")]
            rounds = counts[batch.arms[rows]] + occurrences(batch.arms[rows])
        small = rounds.astype(np.min_scalar_type(rounds.max()))  # These are sorted far faster.
        order = np.argsort(small, kind="stable")
        rows = rows[order]
        return cls(batch.arms[rows], batch.contexts[rows], small[order])

    @property
    def size(self) -> int:
        return len(self.arms)

    @property
    def first_round_size(self) -> int:
        return int(self.rounds.searchsorted(self.rounds[0], side="right"))

    def at(self, places: Any) -> "Plan":
        return Plan(self.arms[places], self.contexts[places], self.rounds[places])

    def begins_with(self, arms: IntArray, contexts: FloatArray) -> bool:
        """Contexts may differ in their last digits, as another version of numpy can make them."""
        if not np.array_equal(self.arms[: len(arms)], arms):
            return False
        if not contexts.size:
            return True
        return bool((abs(self.contexts[: len(arms)] - contexts) <= 1e-13 * abs(contexts)).all())


class Stock:
    """Items by their `cells`. Each can be taken once, and those of a cell go in their order."""

    def __init__(self, cells: IntArray) -> None:
        self._items = np.argsort(cells, kind="stable")
        self._cells = cells[self._items]
        self._taken = np.zeros(len(cells) + 1, dtype=np.int64)  # At the first item of each cell.

    def take(self, cells: IntArray) -> IntArray:
        """For each of these cells, the number of an item, or -1 if there is none left."""
        starts = self._cells.searchsorted(cells)
        places = starts + self._taken[starts] + occurrences(cells)
        found = places < self._cells.searchsorted(cells, side="right")
        np.add.at(self._taken, starts[found], 1)
        items = np.full(len(cells), -1)
        items[found] = self._items[places[found]]
        return items
