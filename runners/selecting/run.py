"""The loop of `select`: ask for calls, have them made, and hear them in order.

Twice as many calls are out as there are workers, and the next is asked for when the oldest has been
heard. So no worker waits, and yet what the agent knows at each decision does not depend on timing.
"""

import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial

from allocgym.envs.sampling.streams import child_seed
from allocgym.runners.execution.pool import Pool, WorkerEnded
from allocgym.runners.experiment.faults import Faults
from allocgym.runners.experiment.model import Model, Reply
from allocgym.runners.experiment.standing import Standing, seed_at
from allocgym.runners.selecting.calls import Call, CallStore
from allocgym.runners.selecting.progress import Progress

_POLL_SECONDS = 0.25


class Run:
    """`begin` makes a fresh `Progress`, and `show` is told of it now and then."""

    def __init__(
        self,
        model: Model,
        begin: Callable[[], Progress],
        callers: Pool,
        store: CallStore | None,
        seed: int,
        skip: bool,
        show: Callable[[Standing, int], None],
    ) -> None:
        self._model, self._begin, self._callers, self._store = model, begin, callers, store
        self._seed, self._show = child_seed(seed, "calls"), show
        self.progress = begin()
        self._task = self.progress.task
        self._faults = Faults(model, self._task, self.progress.goal, skip)
        self._futures: dict[int, Future[Reply]] = {}
        self._replications = Counter[tuple[int, tuple[float, ...]]]()
        self._seeds: dict[tuple[int, tuple[float, ...]], int] = {}  # By replication and context.
        self._saving_error: Exception | None = None

    def go(self, budget: float, deadline: float) -> bool:
        """Run to the end. Returns whether that came with the `deadline`."""
        progress, workers = self.progress, self._callers.width
        for call in self._store.calls if self._store else ():
            if call.reply is None and call.id >= budget:
                break
            while progress.heard < call.known:
                self._hear()
            self._issue(call)
        window, late = 1 if workers == 1 else 2 * workers, False
        while True:
            number = len(progress.calls)
            late = late or (time.monotonic() > deadline and progress.worked)
            if late:
                self._cancel_waiting()
            room = not late and number < budget and number - progress.heard < window
            if room and (wanted := progress.wanted()):
                decision, (option, context) = wanted
                call = Call(number, decision, option, tuple(context.tolist()), 0, progress.heard)
                call.seed = self._seed_for(call)
                self._save(call)
                self._issue(call)
            elif progress.heard < number:
                self._hear(late)
            else:
                return late

    def salvage(self, failed: bool) -> Progress:
        """After an interruption or an error: a fresh `Progress` through the calls that ended well.

        After an error, the calls that are running are let end, and those that failed are put back
        to be made again.
        """
        self._cancel_waiting()
        calls, progress = self.progress.calls, self._begin()
        with suppress(KeyboardInterrupt):
            wait([future for future in self._futures.values() if failed and not future.cancelled()])
        for call in calls[self.progress.heard :]:
            if future := self._futures.get(call.id):
                self._note(call, future)
            if call.reply and failed and self._faults.problem(call.reply):
                call.reply = None
            self._save(call)

        def hear(count: int) -> None:
            for earlier in calls[progress.heard : count]:
                progress.hear(earlier.reply and self._faults.problem(earlier.reply))

        for call in calls:
            hear(call.known)
            progress.add(call)
        hear(len(calls))
        return progress

    def _seed_for(self, call: Call) -> int:
        """Paired options' n-th replications share one. Any other call has one of its own."""
        if self._task.paired and call.decision == len(self.progress.history.samples):
            key = self._replications[call.option, call.context], call.context
            if key in self._seeds:
                return self._seeds[key]
        return seed_at(self._seed, call.id)

    def _issue(self, call: Call) -> None:
        if call.decision == len(self.progress.history.samples):
            cell = call.option, call.context
            self._seeds.setdefault((self._replications[cell], call.context), call.seed)
            self._replications[cell] += 1
        self.progress.add(call)
        if call.reply is None and not self._callers.in_process:
            future = self._callers.submit(call.option, call.context, call.seed)
            self._futures[call.id] = future
            future.add_done_callback(partial(self._note, call))

    def _note(self, call: Call, future: "Future[Reply]") -> None:
        """Keep a reply as soon as it comes, in whichever thread that is."""
        if call.reply is None and future.done() and not future.cancelled():
            if (error := future.exception()) is None:
                call.reply = future.result()
            elif isinstance(error, WorkerEnded):
                call.reply = Reply({}, str(error))
            try:
                self._save(call)
            except Exception as refusal:
                self._saving_error = refusal

    def _hear(self, late: bool = False) -> None:
        progress = self.progress
        call = progress.calls[progress.heard]
        if future := self._futures.get(call.id):
            while not (future.done() or wait([future], _POLL_SECONDS).done):
                self._show(progress, 0)
            self._note(call, future)
            if call.reply is None and not future.cancelled():
                future.result()  # It raises what kept the call from being made.
            del self._futures[call.id]
        elif call.reply is None and not late:
            call.reply = self._model(call.option, call.context, call.seed)
            self._save(call)
        if self._saving_error:
            raise self._saving_error
        if call.reply and not call.reply.error and not progress.good:
            progress.goal.check(call.reply.outputs)
        problem = call.reply and self._faults.problem(call.reply)
        if call.reply and problem and self._faults.is_fatal(call.reply):
            raise self._faults.error(call.option, call.context, call.seed, call.reply)
        progress.hear(problem)
        self._show(progress, 0)

    def _cancel_waiting(self) -> None:
        for future in list(self._futures.values()):
            future.cancel()

    def _save(self, call: Call) -> None:
        if self._store:
            self._store.save(call)
