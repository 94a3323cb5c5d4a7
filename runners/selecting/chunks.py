"""The loop of `select` over thousands of options: a stage's calls go to the workers in chunks.

A call's seed does not depend on its chunk, and the agent hears whole stages. So chunks can be sized
by the clock, and the result is still the same.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress

import numpy as np

from allocgym.runners.execution.pool import Pool, WorkerEnded
from allocgym.runners.experiment.faults import Faults
from allocgym.runners.experiment.model import Model, Replies, Reply
from allocgym.runners.experiment.standing import Standing
from allocgym.runners.selecting.bulk import Bulk
from allocgym.runners.selecting.calls import CallStore
from allocgym.runners.selecting.stages import Stage
from allocgym.simmodels import SimulatorError

_SECONDS, _SECONDS_A_WORKER = 0.2, 0.005  # More workers get longer chunks, for this process's sake.
_POLL_SECONDS = 0.25


class ChunkedRun:
    """`show` is told now and then how the run stands, and how many more calls have ended."""

    def __init__(
        self,
        model: Model,
        bulk: Bulk,
        callers: Pool,
        store: CallStore | None,
        skip: bool,
        show: Callable[[Standing, int], None],
    ) -> None:
        self._model, self.progress, self._callers, self._store = model, bulk, callers, store
        self._faults, self._show = Faults(model, bulk.task, bulk.goal, skip), show
        self._seconds = max(_SECONDS, _SECONDS_A_WORKER * callers.width)
        self._size, self._checked = 1, False
        self._stage: Stage | None = None
        self._running: dict[Future[Replies], range] = {}

    def go(self, budget: float, deadline: float) -> bool:
        """Run to the end. Returns whether that came with the `deadline`."""
        bulk, self._deadline = self.progress, deadline
        for stage, chunks in self._store.stages() if self._store else ():
            bulk.follow(stage)
            self._open(stage)
            for start, replies in chunks:
                self._take(start, replies, stored=True)
            self._finish(budget)
        while not self._late and (next_stage := bulk.next_stage(budget - bulk.asked)):
            if self._store:
                self._store.save_stage(next_stage)
            self._open(next_stage)
            self._finish(budget)
        bulk.tell()
        return self._late and bulk.made < budget and not bulk.agent.done

    def salvage(self, failed: bool) -> Bulk:
        """After an interruption or an error. After an error, running chunks are let end."""
        for future in self._running:
            future.cancel()
        with suppress(KeyboardInterrupt):
            wait([future for future in self._running if failed and not future.cancelled()])
        for future, span in self._running.items():
            if future.done() and not future.cancelled() and not future.exception():
                with suppress(SimulatorError):
                    self._take(span.start, future.result())
        self._close()
        self.progress.tell()
        return self.progress

    @property
    def _late(self) -> bool:
        return time.monotonic() > self._deadline and self._checked

    def _open(self, stage: Stage) -> None:
        self._stage, bulk = stage, self.progress
        self._options, _, self._seeds = stage.layout(bulk.seed, bulk.task.paired)

    def _close(self) -> None:
        stage, self._stage = self._stage, None
        if stage:
            self.progress.hear(stage)

    def _finish(self, budget: float) -> None:
        """Make the calls that the stage still lacks, as far as the budget and the time go."""
        stage, width = self._stage, self._callers.width
        assert stage
        lacking = ~stage.made[: int(min(max(budget - stage.first, 0), stage.size))]
        edges = np.flatnonzero(np.diff(lacking, prepend=False, append=False)).tolist()
        spans = deque(map(range, edges[::2], edges[1::2]))
        while self._running or (spans and not self._late):
            while spans and len(self._running) < 2 * width and not self._late:
                span = spans.popleft()
                share = len(span) if self._callers.in_process else math.ceil(len(span) / width)
                size = min(self._size, share)
                spans.extendleft(filter(None, [span[size:]]))
                self._running[self._submit(span[:size])] = span[:size]
                if self._callers.in_process:
                    break
            for future in self._running if self._late else ():
                future.cancel()
            ended = wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done
            for future in [each for each in self._running if each in ended or each.cancelled()]:
                spans.extendleft(filter(None, self._collect(future, self._running.pop(future))))
            self._show(self.progress, int(np.count_nonzero(stage.made)))
        self._close()

    def _submit(self, span: range) -> "Future[Replies]":
        part, left = slice(span.start, span.stop), self._deadline - time.monotonic()
        seconds = min(2 * self._seconds, left)
        request = self._options[part], self._seeds[part], seconds, self._faults.skip
        return self._callers.submit(*request)

    def _collect(self, future: "Future[Replies]", span: range) -> list[range]:
        """Take in a chunk, and return what is left of it."""
        if future.cancelled():
            return [span]
        try:
            replies = future.result()
        except WorkerEnded as error:
            if len(span) > 1:  # Halving finds the call that did it.
                return [span[len(span) // 2 :], span[: len(span) // 2]]
            replies = Replies.of([Reply({}, str(error))], 0.0)
        else:
            pace = replies.size / max(replies.seconds, 1e-9)
            self._size = max(int(min(4 * self._size, pace * self._seconds)), 1)
        self._take(span.start, replies)
        if replies.interrupted:
            raise KeyboardInterrupt
        return [span[replies.size :]]

    def _take(self, start: int, replies: Replies, stored: bool = False) -> None:
        """Keep the replies, up to any that is an error to raise."""
        stage, goal = self._stage, self.progress.goal
        assert stage
        if not self._checked and (first := replies.first_good()) is not None:
            goal.check(first.outputs)
            self._checked = True
        problems = self._faults.among(replies)
        fatal = next((p for p in problems if self._faults.is_fatal(replies.one(p))), replies.size)
        if fatal:
            kept = replies.head(fatal)
            if self._store and not stored:
                self._store.save_chunk(stage.first + start, kept)
            stage.fill(
                start, kept._replace(errors={p: e for p, e in problems.items() if p < fatal})
            )
        if fatal < replies.size:
            option, seed = self._options.item(start + fatal), self._seeds.item(start + fatal)
            raise self._faults.error(option, (), seed, replies.one(fatal))
