"""Replications of thousands of arms, without an object for each."""

from typing import Any

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Batch, Task
from allocgym.envs.sampling.replications import Cell, Replications
from allocgym.simmodels.simulator import Simulator, pairs_at_once
from allocgym.simmodels.support import FloatArray, IntArray

# What changes in a stream as it is used. Its name gives the rest.
_STATE = np.dtype(
    [("high", "u8"), ("low", "u8"), ("spare", "u4"), ("held", "?"), ("spawned", "u4")]
)


class Crowd(Replications):
    """Gives the outcomes that `Replications` would, in a task with no covariates.

    For an arm that is only sampled in batches, it keeps a count and its stream's state, in arrays.
    Paired arms that have come equally far are drawn together, if the simulator can do that.
    """

    def __init__(self, simulator: Simulator, task: Task, key: bytes) -> None:
        super().__init__(simulator, task, key)
        self._context = task.contexts[0]
        self._drawn = np.zeros(len(task.arms), dtype=np.int64)
        self._states = np.zeros(len(task.arms) if self._one_stream else 0, dtype=_STATE)
        self._has_cell = np.zeros(len(task.arms), dtype=bool)
        self._together = task.paired and self._one_stream and pairs_at_once(simulator)
        self._cells = _Cells(self)

    def take_batch(self, batch: Batch) -> FloatArray:
        """Every row's next replications, in the order of the rows. If one fails, none is taken."""
        rows = np.flatnonzero(batch.replications)
        arms = batch.arms[rows]
        sizes = batch.replications[rows]
        values = np.empty(batch.size)
        starts = np.cumsum(sizes) - sizes
        _, inverse, times = np.unique(arms, return_inverse=True, return_counts=True)
        alone = self._has_cell[arms] | (times[inverse] > 1) | (not self._one_stream)
        plain = np.flatnonzero(~alone)
        states = np.zeros(len(arms), dtype=_STATE)
        for group in self._groups(plain, self._drawn[arms[plain]], sizes[plain]):
            arm = arms.item(group[0])
            n = sizes.item(group[0])
            rng = self._resumed(arm)
            if self._together:
                drawn = self._sampler.draw_paired(arms[group], self._context, n, rng)
            else:
                drawn = self._sampler.draw(arm, self._context, n, rng)
            values[starts[group, None] + np.arange(n)] = self._sign * drawn
            states[group] = _state_of(rng)
        self._take_rows(arms[alone], starts[alone], sizes[alone], values)
        self._drawn[arms[plain]] += sizes[plain]
        self._states[arms[plain]] = states[plain]
        return values

    def _groups(self, rows: IntArray, drawn: IntArray, sizes: IntArray) -> Any:
        """The rows that one call can serve."""
        if not (self._together and len(rows)):
            return rows[:, None]
        order = np.lexsort((sizes, drawn))
        changes = np.diff(drawn[order]) | np.diff(sizes[order])
        return np.split(rows[order], np.flatnonzero(changes) + 1)

    def _take_rows(
        self, arms: IntArray, starts: IntArray, sizes: IntArray, values: FloatArray
    ) -> None:
        """Through cells, which are let go again where a count says all about them."""
        done = 0
        try:
            for arm, start, n in zip(arms.tolist(), starts.tolist(), sizes.tolist(), strict=True):
                values[start : start + n] = self.take(arm, self._context, n)
                if not self._one_stream and not self._cells[arm, b""].buffer:
                    self._drawn[arm] = self._cells.pop((arm, b"")).drawn
                done += 1
        except BaseException:
            for arm, start, n in np.column_stack([arms, starts, sizes])[:done][::-1].tolist():
                self.give_back(arm, self._context, values[start : start + n])
            raise

    def _resumed(self, arm: int) -> Generator:
        rng = self._stream(arm, self._context, 0)
        if self._drawn[arm]:
            bits: Any = rng.bit_generator
            state = bits.state
            high, low, spare, held, bits.seed_seq.n_children_spawned = self._states.item(arm)
            state["state"]["state"] = high << 64 | low
            bits.state = state | {"uinteger": spare, "has_uint32": int(held)}
        return rng


class _Cells(dict[tuple[int, bytes], Cell]):
    """An arm gets a cell, which can draw ahead, once it is sampled outside a batch."""

    def __init__(self, crowd: Crowd) -> None:
        self._crowd = crowd

    def __missing__(self, name: tuple[int, bytes]) -> Cell:
        crowd = self._crowd
        arm = name[0]
        crowd._has_cell[arm] = True
        self[name] = Cell(
            crowd._drawn.item(arm), crowd._resumed(arm) if crowd._one_stream else None
        )
        return self[name]


def _state_of(rng: Generator) -> tuple[int, int, int, bool, int]:
    bits: Any = rng.bit_generator
    state = bits.state
    high, low = divmod(state["state"]["state"], 1 << 64)
    return high, low, state["uinteger"], state["has_uint32"], bits.seed_seq.n_children_spawned
