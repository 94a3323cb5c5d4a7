"""The loop: ask for calls, have the pool make them in chunks, and tell their outcomes in order.

The next calls are asked for once all but the last few have been told. So no worker waits, and yet
what the agent knows at each decision does not depend on timing. Nor does a call's seed depend on
its chunk, so chunks can be sized by the clock.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from allocgym.runners.execution.pool import Pool, WorkerEnded
from allocgym.runners.experiment.faults import Faults
from allocgym.runners.experiment.log import PENDING, Request
from allocgym.runners.experiment.model import Chunk
from allocgym.runners.experiment.replies import Replies, Reply
from allocgym.runners.experiment.seeds import Seeds
from allocgym.runners.experiment.state import RunState
from allocgym.runners.experiment.store import CallStore
from allocgym.simmodels.support import IntArray

_CHUNK_SECONDS = 0.2
_CHUNK_SECONDS_A_WORKER = 0.005  # Many workers get longer chunks, or this process would lag.
_POLL_SECONDS = 0.25
_GRACE_SECONDS = 2.0  # After an error, for the other workers' calls to end and be kept.


class _Span(NamedTuple):
    """Consecutive calls from the id `first`, by their seeds."""

    first: int
    seeds: IntArray

    def part(self, start: int, stop: int | None = None) -> "_Span":
        return _Span(self.first + start, self.seeds[start:stop])


class _Arrival(NamedTuple):
    """What came of a chunk: the replies to keep, which may be to only its first calls."""

    span: _Span
    replies: Replies | None
    error: BaseException | None = None


class Loop:
    """Runs `state` on a `pool` of the model. `show` is told how many calls have ended."""

    def __init__(
        self,
        state: RunState,
        seeds: Seeds,
        faults: Faults,
        pool: Pool,
        store: CallStore | None,
        show: Callable[[int], None],
    ) -> None:
        self.told = 0
        """The calls before this one have been told, if they were made."""
        self._state = state
        self._seeds = seeds
        self._faults = faults
        self._pool = pool
        self._store = store
        self._show = show
        self._ended = 0
        self._deadline = math.inf
        self._waiting: deque[_Span] = deque()
        self._running: dict[int, Future[Replies]] = {}  # By the chunk's first call.
        self._arrivals: SimpleQueue[_Arrival] = SimpleQueue()
        self._chunk_seconds = max(_CHUNK_SECONDS, _CHUNK_SECONDS_A_WORKER * pool.width)
        self._chunk_size = 1
        # A kill costs the chunks that are running. Only a large-scale run needs their speed more.
        self._largest_chunk = 1 if store and not state.task.crowded else math.inf

    def run(self, deadline: float, should_stop: Callable[[], bool]) -> str:
        """Run until the agent or the budget is done, the time is up, or it should stop."""
        state = self._state
        log = state.log
        budget = state.task.budget or math.inf
        ahead = 2 * self._pool.width - 1 if self._pool.width > 1 else 0
        self._deadline = deadline
        self._resume(budget)
        while True:
            self._tell_up_to(log.size - ahead)
            if self._late:
                self._tell_up_to(log.size)
                return "time" if state.made < budget else "finished"
            if should_stop():
                self.salvage(math.inf)
                return "stopped"
            if request := state.ask(budget - log.size):
                if self._store:
                    self._store.save_request(log.size, self.told, request)
                self._waiting.append(self._add(request))
            elif self.told < log.size:
                self._tell_up_to(log.size)
            else:
                return "finished"

    def salvage(self, seconds: float = _GRACE_SECONDS) -> None:
        """Begin no more calls, and keep those that end well within so many seconds."""
        self._cancel()
        until = time.monotonic() + seconds
        with suppress(KeyboardInterrupt):
            while not self._arrivals.empty() or (self._running and time.monotonic() < until):
                with suppress(Empty):
                    self._keep(self._arrivals.get(timeout=_POLL_SECONDS))
        self._tell(self._state.log.size)

    @property
    def _late(self) -> bool:
        return self._faults.any_reply and time.monotonic() > self._deadline

    def _resume(self, budget: float) -> None:
        """Go through the stored calls as they were asked for, and queue those that never ended."""
        log = self._state.log
        for told, request, chunks in self._store.requests() if self._store else ():
            self._tell_up_to(told)
            span = self._add(request)
            for first, replies in chunks:
                part = span.part(first - span.first)
                arrival = self._screen(part, replies)
                self._keep(arrival)
                if arrival.error:
                    raise arrival.error
            pending = log.status[span.first : int(min(log.size, budget))] == PENDING
            edges = np.flatnonzero(np.diff(pending, prepend=False, append=False)).tolist()
            self._waiting.extend(map(span.part, edges[::2], edges[1::2]))

    def _add(self, request: Request) -> _Span:
        calls = self._state.add(request)
        seeds = self._seeds.of(self._state.log, np.arange(calls.start, calls.stop))
        return _Span(calls.start, seeds)

    def _tell_up_to(self, stop: int) -> None:
        """Wait for the calls before `stop`, and tell them. Any call's error is raised at once."""
        while True:
            self._submit()
            firsts = [*self._running, *(span.first for span in self._waiting)]
            if min(firsts, default=stop) >= stop:
                break
            with suppress(Empty):
                self._collect(self._arrivals.get(timeout=_POLL_SECONDS))
            self._show(self._ended)
        self._tell(stop)

    def _tell(self, stop: int) -> None:
        if stop > self.told:
            self._state.tell(range(self.told, stop))
            self.told = stop

    def _submit(self) -> None:
        """Each worker has a second chunk ready, so that it does not wait for this process."""
        if self._late:
            self._cancel()
        pool = self._pool
        workers, room = (1, 1) if pool.in_process else (pool.width, 2 * pool.width)
        while self._waiting and len(self._running) < room:
            span = self._waiting.popleft()
            size = min(self._chunk_size, math.ceil(len(span.seeds) / workers))
            if size < len(span.seeds):
                self._waiting.appendleft(span.part(size))
            span = span.part(0, size)
            seconds = min(2 * self._chunk_seconds, self._deadline - time.monotonic())
            future = pool.submit(self._chunk(span), seconds, self._faults.skip)
            self._running[span.first] = future
            future.add_done_callback(partial(self._arrive, span))

    def _cancel(self) -> None:
        self._waiting.clear()
        for future in self._running.values():
            future.cancel()

    def _chunk(self, span: _Span) -> Chunk:
        log = self._state.log
        rows = slice(span.first, span.first + len(span.seeds))
        return Chunk(log.options[rows], log.contexts[rows], span.seeds)

    def _arrive(self, span: _Span, future: "Future[Replies]") -> None:
        """Save a chunk as soon as it ends, in whichever thread that is: the agent may be busy."""
        try:
            if isinstance(future.exception(), WorkerEnded) and len(span.seeds) == 1:
                replies = Replies.of([Reply({}, str(future.exception()))])
            else:
                replies = future.result()
            arrival = self._screen(span, replies)
            if self._store and arrival.replies and arrival.replies.size:
                self._store.save_chunk(span.first, replies.head(arrival.replies.size))
        except BaseException as error:
            arrival = _Arrival(span, None, error)
        self._arrivals.put(arrival)

    def _screen(self, span: _Span, replies: Replies) -> _Arrival:
        return _Arrival(span, *self._faults.screen(self._chunk(span), replies))

    def _keep(self, arrival: _Arrival) -> None:
        if arrival.replies:
            self._state.log.record(arrival.span.first, arrival.replies)
            self._ended += arrival.replies.size
        self._running.pop(arrival.span.first, None)

    def _collect(self, arrival: _Arrival) -> None:
        """Keep a chunk's replies, and queue what is left of it."""
        self._keep(arrival)
        span, replies, error = arrival
        if isinstance(error, WorkerEnded):  # Halving finds the call that did it.
            half = len(span.seeds) // 2
            self._chunk_size = half
            self._waiting.extendleft([span.part(half), span.part(0, half)])
        elif isinstance(error, CancelledError):
            return
        elif error:
            raise error
        elif replies:
            if replies.interrupted:
                raise KeyboardInterrupt
            if replies.size < len(span.seeds):
                self._waiting.appendleft(span.part(replies.size))
            affordable = self._chunk_seconds * replies.size / max(replies.seconds, 1e-9)
            size = min(4 * self._chunk_size, affordable, self._largest_chunk)
            self._chunk_size = max(int(size), 1)
