"""Drawing outcomes so that agents are compared on common random numbers."""

import copy
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from allocgym.envs.messages import Batch, Task
from allocgym.envs.sampling.streams import stream
from allocgym.simmodels.simulator import CheckedSampler, Simulator
from allocgym.simmodels.statistics.moments import Values
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.support.processes import is_daemon

_AHEAD_PER_CELL = 256
_AHEAD_IN_ALL = 1 << 18


@dataclass(slots=True)
class Cell:
    """The replications of one arm in one context."""

    drawn: int = 0
    rng: Generator | None = None
    buffer: list[float] = field(default_factory=list)
    """Those drawn but not yet handed out, the next one last."""


class Replications:
    """Hands out the replications of each arm in each context, with larger values better.

    The n-th replication of an arm in a context is fixed by `key` alone. Its random numbers come
    from a stream named after the context and, unless arms are `paired`, the arm. A vectorized
    simulator keeps one such stream. Any other gets a stream for each replication, so that neither
    batching nor an arm that uses more random numbers can shift the later ones.
    """

    def __init__(self, simulator: Simulator, task: Task, key: bytes, ahead: bool = True) -> None:
        """Without `ahead`, not even a cheap simulator is drawn before need."""
        self._ahead = ahead and simulator.cheap
        self._sampler = CheckedSampler(simulator, task.arms, task.binary, task.bounds)
        self._key = key
        self._paired = task.paired
        self._sign = -1.0 if simulator.minimize else 1.0
        self._one_stream = simulator.vectorized and (simulator.aligned or not task.paired)
        self._candidates = task.candidates
        self._cells: dict[tuple[int, bytes], Cell] = defaultdict(Cell)

    @property
    def boolean(self) -> bool:
        """Whether the simulator has returned bools, and nothing else."""
        return self._sampler.boolean is True

    def take(self, arm: int, context: FloatArray, n: int) -> Values:
        """The next `n` replications."""
        cell = self._cells[arm, context.tobytes()]
        buffer = cell.buffer
        if len(buffer) < n:
            if self._one_stream and n - len(buffer) > _AHEAD_PER_CELL:
                values = self._draw_together(cell, arm, context, n - len(buffer))
                values = np.concatenate([buffer[::-1], values]) if buffer else values
                buffer.clear()
                return values
            self._refill(cell, arm, context, n - len(buffer))
        if n == 1:
            return (buffer.pop(),)
        values = np.array(buffer[: -n - 1 : -1])
        del buffer[-n:]
        return values

    def buffers(self, batch: Batch) -> list[list[float]]:
        """Each row's buffer, which stays the same list all episode. To pop from it is to take."""
        return [self._cells[arm, context.tobytes()].buffer for arm, context, _ in batch.rows]

    def fill_empty_buffers(self, batch: Batch) -> None:
        """Leave at least one replication in the buffer of each row."""
        for arm, context, _ in batch.rows:
            if not (cell := self._cells[arm, context.tobytes()]).buffer:
                self._refill(cell, arm, context, 1)

    def draw_on_workers(self, batch: Batch, workers: int) -> None:
        """Draw now, in other processes, just what taking the batch's rows in turn would draw.

        A process that may have no children leaves that to `take`.
        """
        if is_daemon():
            return
        from joblib import Parallel, delayed

        calls: dict[tuple[int, bytes], tuple[FloatArray, list[int]]] = {}
        asked: Counter[tuple[int, bytes]] = Counter()
        for arm, context, n in batch.rows:
            cell = self._cells[name := (arm, context.tobytes())]
            asked[name] += n
            if (missing := min(n, asked[name] - len(cell.buffer))) > 0:
                calls.setdefault(name, (context, []))[1].append(missing)
        jobs: list[tuple[int, FloatArray, list[int], Cell]] = []
        share = max(1, sum(asked.values()) // (4 * workers))
        for name, (context, sizes) in calls.items():
            cell = self._cells[name]
            total = sum(sizes)
            if self._one_stream:  # One stream cannot be split.
                jobs.append((name[0], context, sizes, Cell(cell.drawn, cell.rng)))
                continue
            for done in range(0, total, share):
                size = min(share, total - done)
                jobs.append((name[0], context, [size], Cell(cell.drawn + done)))
        bare = copy.copy(self)
        bare._cells = {}
        pool = Parallel(workers, return_as="generator", max_nbytes=None)
        finished = pool(delayed(bare._continue)(*job) for job in jobs)
        for (ahead, boolean), (arm, context, *_) in zip(finished, jobs, strict=True):
            cell = self._cells[arm, context.tobytes()]
            cell.buffer[:0] = ahead.buffer
            cell.drawn = ahead.drawn
            cell.rng = ahead.rng
            self._sampler.boolean = boolean and self._sampler.boolean is not False

    def give_back(self, arm: int, context: FloatArray, values: Values) -> None:
        """Undo the last `take` from this arm and context, keeping what it drew."""
        self._cells[arm, context.tobytes()].buffer.extend(map(float, values[::-1]))

    def once(self, arm: int, context: FloatArray, number: int) -> Values:
        """An outcome in a context that will not recur, of which no record need be kept."""
        rng = self._stream(arm, context, number)
        return (self._sign * self._sampler.draw(arm, context, 1, rng).item(),)

    def _continue(
        self, arm: int, context: FloatArray, sizes: list[int], cell: Cell
    ) -> tuple[Cell, bool]:
        """On a worker: fill an empty cell that starts where the real one has got to."""
        for n in sizes:
            self._refill(cell, arm, context, n)
        return cell, self.boolean

    def _refill(self, cell: Cell, arm: int, context: FloatArray, missing: int) -> None:
        fresh: list[float] = []
        try:
            if self._one_stream:
                # A much-used cell draws further ahead. Only candidate contexts are likely to recur.
                if self._ahead:
                    ahead = 8 * cell.drawn or 16 * (context in self._candidates)
                    most = min(_AHEAD_PER_CELL, _AHEAD_IN_ALL // len(self._cells))
                    missing = max(missing, min(ahead, most))
                fresh = self._draw_together(cell, arm, context, missing).tolist()
            else:
                for _ in range(missing):
                    fresh += self.once(arm, context, cell.drawn)
                    cell.drawn += 1
        finally:  # If the simulator fails, the costly outcomes before the failure are kept.
            cell.buffer[:0] = fresh[::-1]

    def _draw_together(self, cell: Cell, arm: int, context: FloatArray, n: int) -> FloatArray:
        if cell.rng is None:
            cell.rng = self._stream(arm, context, 0)
        values = self._sign * self._sampler.draw(arm, context, n, cell.rng)
        cell.drawn += n
        return values

    def _stream(self, arm: int, context: FloatArray, number: int) -> Generator:
        name = b"outcomes %d %d %b" % (-1 if self._paired else arm, number, context.tobytes())
        return stream(self._key, name)
