"""Drawing outcomes so that every agent meets the same luck."""

import copy
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Task
from allocgym.envs.messages.batch import Row
from allocgym.envs.sampling.streams import stream
from allocgym.simmodels.simulator import Simulator, as_outcomes
from allocgym.simmodels.support.arrays import FloatArray
from allocgym.simmodels.support.moments import Values

_AHEAD_PER_CELL = 256
_AHEAD_IN_ALL = 1 << 18


class _Cell:
    """The sequence of replications of one arm in one context."""

    __slots__ = ("drawn", "ready", "rng")

    def __init__(self) -> None:
        self.drawn = 0
        self.ready: list[float] = []  # Drawn but not yet handed out, the next one last.
        self.rng: Generator | None = None


class Replications:
    """Hands out the replications of each arm in each context, with larger values better.

    The n-th replication of an arm in a context is fixed by `key` alone. Its random numbers come
    from a stream named after the context and, unless arms are `paired`, the arm. A vectorized
    simulator keeps one such stream. Any other gets a stream for each replication, so that neither
    batching nor an arm that uses more random numbers can shift the later ones.
    """

    def __init__(self, simulator: Simulator, task: Task, key: bytes) -> None:
        self._simulator = simulator
        self._arms = task.arms
        self._key = key
        self._paired = task.paired
        self._sign = -1.0 if simulator.minimize else 1.0
        self._one_stream = simulator.vectorized and (simulator.aligned or not task.paired)
        self._candidates = task.candidates
        self._cells: dict[tuple[int, bytes], _Cell] = {}

    def take(self, arm: int, context: FloatArray, n: int) -> Values:
        """The next `n` replications."""
        name = arm, context.tobytes()
        cell = self._cells.get(name)
        if cell is None:
            cell = self._cells[name] = _Cell()
        ready = cell.ready
        if len(ready) < n:
            if self._one_stream and n - len(ready) > _AHEAD_PER_CELL:
                values = self._draw_together(cell, arm, context, n - len(ready))
                values = np.concatenate([ready[::-1], values]) if ready else values
                ready.clear()
                return values
            self._refill(cell, arm, context, n - len(ready))
        if n == 1:
            return (ready.pop(),)
        values = np.array(ready[: -n - 1 : -1])
        del ready[-n:]
        return values

    def stocks(self, rows: Sequence[Row]) -> list[list[float]]:
        """What lies ready for each row, now and later. To pop a replication is to take it."""
        return [self._cells.setdefault((a, x.tobytes()), _Cell()).ready for a, x, _ in rows]

    def restock(self, rows: Sequence[Row]) -> None:
        """Leave none of these `stocks` empty."""
        for arm, context, _ in rows:
            if not (cell := self._cells[arm, context.tobytes()]).ready:
                self._refill(cell, arm, context, 1)

    def draw_on_workers(self, rows: Sequence[Row], workers: int) -> None:
        """Draw now, in other processes, just what taking these rows in turn would draw."""
        from joblib import Parallel, delayed

        calls: dict[tuple[int, bytes], tuple[FloatArray, list[int]]] = {}
        asked: Counter[tuple[int, bytes]] = Counter()
        for arm, context, n in rows:
            cell = self._cells.setdefault(name := (arm, context.tobytes()), _Cell())
            asked[name] += n
            if (missing := min(n, asked[name] - len(cell.ready))) > 0:
                calls.setdefault(name, (context, []))[1].append(missing)
        jobs: list[tuple[int, FloatArray, list[int], int, Generator | None]] = []
        share = max(1, sum(asked.values()) // (4 * workers))
        for name, (context, sizes) in calls.items():
            cell, total = self._cells[name], sum(sizes)
            if self._one_stream:  # One stream cannot be split.
                jobs.append((name[0], context, sizes, cell.drawn, cell.rng))
                continue
            for done in range(0, total, share):
                jobs.append((name[0], context, [min(share, total - done)], cell.drawn + done, None))
        bare = copy.copy(self)
        bare._cells = {}
        pool = Parallel(workers, return_as="generator", max_nbytes=None)
        finished = pool(delayed(bare._continue)(*job) for job in jobs)
        for (values, rng), (arm, context, *_) in zip(finished, jobs, strict=True):
            cell = self._cells[arm, context.tobytes()]
            cell.ready[:0] = values[::-1]
            cell.drawn, cell.rng = cell.drawn + len(values), rng

    def give_back(self, arm: int, context: FloatArray, values: Values) -> None:
        """Undo the last `take` from this arm and context, keeping what it drew."""
        self._cells[arm, context.tobytes()].ready.extend(map(float, values[::-1]))

    def once(self, arm: int, context: FloatArray, number: int) -> Values:
        """An outcome in a context that will not recur, of which no record need be kept."""
        rng = self._stream(arm, context, number)
        return (self._sign * self._simulate(arm, context, 1, rng).item(),)

    def _continue(
        self, arm: int, context: FloatArray, sizes: list[int], drawn: int, rng: Generator | None
    ) -> tuple[list[float], Generator | None]:
        """On a worker: a cell's next replications, and where its stream has got to."""
        cell = _Cell()
        cell.drawn, cell.rng = drawn, rng
        for n in sizes:
            self._refill(cell, arm, context, n)
        return cell.ready[::-1], cell.rng

    def _refill(self, cell: _Cell, arm: int, context: FloatArray, missing: int) -> None:
        fresh: list[float] = []
        try:
            if self._one_stream:
                # The more a cell has been used, the further ahead. One off the menu may not recur.
                if self._simulator.cheap:
                    ahead = 8 * cell.drawn or 16 * (context in self._candidates)
                    most = min(_AHEAD_PER_CELL, _AHEAD_IN_ALL // len(self._cells))
                    missing = max(missing, min(ahead, most))
                fresh = self._draw_together(cell, arm, context, missing).tolist()
            else:
                for _ in range(missing):
                    fresh += self.once(arm, context, cell.drawn)
                    cell.drawn += 1
        finally:  # If the simulator fails, the costly outcomes before the failure are kept.
            cell.ready[:0] = fresh[::-1]

    def _draw_together(self, cell: _Cell, arm: int, context: FloatArray, n: int) -> FloatArray:
        if cell.rng is None:
            cell.rng = self._stream(arm, context, 0)
        values = self._sign * self._simulate(arm, context, n, cell.rng)
        cell.drawn += n
        return values

    def _stream(self, arm: int, context: FloatArray, number: int) -> Generator:
        name = b"outcomes %d %d %b" % (-1 if self._paired else arm, number, context.tobytes())
        return stream(self._key, name)

    def _simulate(self, arm: int, context: FloatArray, n: int, rng: Generator) -> FloatArray:
        returned = self._simulator.sample(arm, context.copy(), n, rng)
        return as_outcomes(returned, self._arms[arm], context, n)
