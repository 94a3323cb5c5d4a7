"""The samples that have been asked for, and whose outcomes are still out."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import numpy as np

from allocgym.envs.messages import Batch, Sample
from allocgym.simmodels.covariates import ContextSet
from allocgym.simmodels.support import FloatArray, IntArray

_Key = tuple[int, bytes]  # An arm and a context.


class _Asked(NamedTuple):
    """A batch, its decisions' ids, and how many of each of its samples are still out."""

    batch: Batch
    ids: range
    out: Counter[_Key]


class Pipeline:
    """Pending samples, of which there are `size`. `asked` counts all the decisions so far.

    `singles` maps the id of each that was asked for alone to its arm and context. A batch is kept
    as counts, since it may be huge and its rows may be taken in any order.

    An outcome clears the decision with its id. If no such decision is pending, it clears the oldest
    with its arm and context, and if there is none of those either, it was never asked for.
    """

    def __init__(self, contexts: ContextSet, arms: int) -> None:
        self.asked = self.size = 0
        self.singles: dict[int, tuple[int, FloatArray]] = {}
        self._batches: list[_Asked] = []
        self._contexts = contexts
        self._counts = np.zeros((len(contexts), arms), dtype=np.int64)
        # Singles enter `_counts` only when that is read, so most never do. These are in it.
        self._cells: dict[int, tuple[int, int]] = {}
        self._aside = False

    def add(self, arm: int, context: FloatArray) -> None:
        self.singles[self.asked] = arm, context
        self.asked += 1
        self.size += 1

    def add_batch(self, batch: Batch) -> None:
        if batch.size == 1:
            return self.add(*batch.rows[0][:2])
        asked = _Asked(batch, range(self.asked, self.asked + batch.size), Counter())
        for arm, context, count in batch.rows:
            self._put(asked, arm, context, count)
        self._batches.append(asked)
        self.asked += batch.size

    def counts(self) -> IntArray:
        """How many are pending, of shape (contexts, arms), each in the nearest of the contexts."""
        for decision in reversed(self.singles):
            if decision in self._cells:
                break
            self._count(decision)
        return self._counts

    def rows(self) -> list[tuple[int, FloatArray, int]]:
        """Each distinct pending sample's arm and context, and how many there are of it."""
        out = Counter((arm, context.tobytes()) for arm, context in self.singles.values())
        for asked in self._batches:
            out.update(asked.out)
        return [(arm, np.frombuffer(context), count) for (arm, context), count in out.items()]

    def settle(self, first: int, arm: int, context: FloatArray, count: int) -> dict[int, int]:
        """Clear the decisions behind a run of outcomes. Returns the singles' ids and their arms."""
        singles = self.singles
        if self._aside:
            return {}
        if count == 1 and first in singles and not self._cells:  # The usual case, with no call.
            self.size -= 1
            return {first: singles.pop(first)[0]}
        goal = max(self.size - count, 0)
        key = (arm, context.tobytes())
        left = {}
        if first >= 0:
            ids = range(first, first + count)
            found = [d for d in (ids if count < len(singles) else singles) if d in singles]
            left = {decision: self._pop(decision) for decision in found if decision in ids}
            for asked in self._batches.copy():
                self._take(asked, key, min(ids.stop, asked.ids.stop) - max(first, asked.ids.start))
        for exact in (True, False):
            if self.size > goal:
                left |= self._clear_like(key, exact, goal)
        return left

    def drop(self, decision: int) -> None:
        """Clear a decision that will have no outcome.

        In a batch, it is taken to be the sample at its place in the rows. If they were taken in
        another order, the batch's later outcomes put that right.
        """
        if decision in self.singles:
            self._pop(decision)
        elif asked := self._batch_of(decision):
            batch = asked.batch
            row = batch.replications.cumsum().searchsorted(decision - asked.ids.start, "right")
            self._take(asked, (batch.arms.item(row), batch.contexts[row].tobytes()), 1)

    def replace(self, decision: int, planned: Sample, taken: Sample) -> None:
        """Put the sample that was taken in the place of a pending decision's."""
        if decision in self.singles:
            self.singles[decision] = taken.arm, taken.context
            if decision in self._cells:
                self._counts[self._cells[decision]] -= 1
                self._count(decision)
        elif asked := self._batch_of(decision):
            self._put(asked, *taken, 1)
            self._take(asked, (planned.arm, planned.context.tobytes()), 1)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Within this, outcomes are known not to have been asked for, and clear nothing."""
        self._aside = True
        try:
            yield
        finally:
            self._aside = False

    def _clear_like(self, key: _Key, exact: bool, goal: int) -> dict[int, int]:
        """Clear samples like this one, from batches first, until only `goal` are pending."""
        for asked in self._batches.copy():
            for own in [key] if exact else list(asked.out):
                if own in asked.out and _alike(own, key, exact):
                    self._take(asked, own, min(asked.out[own], self.size - goal))
        like = (
            decision
            for decision, (arm, context) in self.singles.items()
            if _alike((arm, context.tobytes()), key, exact)
        )
        return {decision: self._pop(decision) for decision in list(islice(like, self.size - goal))}

    def _batch_of(self, decision: int) -> _Asked | None:
        return next((a for a in self._batches if a.ids.start <= decision < a.ids.stop), None)

    def _count(self, decision: int) -> None:
        arm, context = self.singles[decision]
        cell = self._cells[decision] = self._contexts.index(context), arm
        self._counts[cell] += 1

    def _pop(self, decision: int) -> int:
        self.size -= 1
        if decision in self._cells:
            self._counts[self._cells.pop(decision)] -= 1
        return self.singles.pop(decision)[0]

    def _put(self, asked: _Asked, arm: int, context: FloatArray, count: int) -> None:
        asked.out[arm, context.tobytes()] += count
        self._counts[self._contexts.index(context), arm] += count
        self.size += count

    def _take(self, asked: _Asked, key: _Key, count: int) -> None:
        """Take samples out of a batch: these as far as it has them, and then its commonest."""
        out = asked.out
        while count > 0 and out:
            key = key if key in out else out.most_common(1)[0][0]
            taken = min(count, out[key])
            out[key] -= taken
            if not out[key]:
                out.pop(key)
            self._counts[self._contexts.index(np.frombuffer(key[1])), key[0]] -= taken
            self.size -= taken
            count -= taken
        if not out:
            self._batches = [other for other in self._batches if other is not asked]


def _alike(first: _Key, second: _Key, exact: bool) -> bool:
    """A context may have lost digits on its way back."""
    if exact or first[0] != second[0]:
        return first == second
    return np.allclose(np.frombuffer(first[1]), np.frombuffer(second[1]))
