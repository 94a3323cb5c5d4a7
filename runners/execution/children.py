"""Worker processes, as their parent sees them."""

import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
from contextlib import suppress
from typing import Any

from joblib.externals.loky.backend import get_context

from allocgym.runners.execution import child
from allocgym.runners.execution.trees import Guard, end_trees
from allocgym.simmodels.support.processes import children_allowed

_POLL_SECONDS = 0.1
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
}


class WorkerEnded(Exception):
    """A call ended the process that ran it: twice, or once inside a `child.step`."""

    cause = ""  # The exit code or the signal, in words.
    stack = ""
    step: int | None = None
    timed_out = False


class Children:
    """A process for each thread that calls at once, so that a crash costs just the one call."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._lock = threading.Lock()
        self._closed = False
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()

    def fork(self, count: int) -> None:
        """Start workers now, while this process has one thread. Later ones are new Pythons."""
        for _ in range(count):
            self._idle.append(_Worker(self._pickled, fork=True))

    def call(self, *request: Any) -> Any:
        try:
            return self._attempt(request)
        except WorkerEnded as ending:
            if ending.step is not None:  # The caller knows better which steps to repeat.
                raise
        return self._attempt(request)  # The first process may have been ended from outside.

    def close(self) -> None:
        """End every worker. The thread that waits on a busy one clears up after it."""
        with self._lock:
            self._closed = True
            end_trees(worker.pid for worker in [*self._idle, *self._busy])
            while self._idle:
                self._idle.pop().clear_up()

    def _attempt(self, request: tuple[Any, ...]) -> Any:
        with self._lock:
            self._check_open()
            worker = self._idle.pop() if self._idle else _Worker(self._pickled, fork=False)
            self._busy.add(worker)
        reply = worker.ask(request)
        with self._lock:
            self._busy.remove(worker)
            if reply is None or self._closed:
                if not self._closed:
                    end_trees([worker.pid])
                ending = worker.clear_up()
                self._check_open()
                raise ending
            self._idle.append(worker)
        result, error = pickle.loads(reply)
        if error is not None:
            raise error
        return result

    def _check_open(self) -> None:
        if self._closed:
            raise ConnectionError("the run is over")


class _Worker:
    def __init__(self, pickled: bytes, fork: bool) -> None:
        descriptor, self._log_name = tempfile.mkstemp(prefix="allocgym-")
        self._log = open(descriptor, "rb", buffering=0)  # noqa: SIM115
        self._pipe, theirs = multiprocessing.Pipe()
        self._unsent = None if fork else pickled
        if fork:
            self._process: Any = multiprocessing.get_context("fork").Process(
                target=child.serve, args=(theirs, self._log_name, pickled)
            )
        else:  # Unlike Python's own "spawn", loky does not run the user's script again.
            self._process = get_context("loky").Process(
                target=child.serve, args=(theirs, self._log_name, None), env=_ONE_THREAD
            )
        with children_allowed(), theirs:
            self._process.start()
        self.pid: int = self._process.pid
        self._guard = Guard(self.pid)

    def ask(self, request: tuple[Any, ...]) -> bytes | None:
        """The pickled reply, or `None` if the worker has died or passed its time limit."""
        with suppress(EOFError, OSError):
            if self._unsent:
                self._pipe.send_bytes(self._unsent)
                self._unsent = None
            self._pipe.send(request)
            while not self._pipe.poll(_POLL_SECONDS):
                # A dead worker's pipe stays open for as long as a fork of it lives.
                if not self._process.is_alive() or self._read_log()[1].startswith("Timeout"):
                    self._process.join(_POLL_SECONDS)  # Let the whole stack be written.
                    return None
            return self._pipe.recv_bytes()
        return None

    def clear_up(self) -> WorkerEnded:
        """Once its tree has been ended, free what it held. Returns how it ended."""
        self._guard.dismiss()
        self._process.join()
        step, stack = self._read_log()
        self._pipe.close()
        self._log.close()
        with suppress(OSError):
            os.unlink(self._log_name)

        code = self._process.exitcode
        cause = f"the exit code {code}"
        with suppress(TypeError, ValueError):
            cause += f" ({signal.Signals(-code).name})"
        ending = WorkerEnded(f"it ended its worker process, with {cause}")
        ending.cause = cause
        ending.stack = stack.partition("\nExtension modules:")[0]
        ending.step = int(step) if step.isdigit() else None
        ending.timed_out = stack.startswith("Timeout")
        return ending

    def _read_log(self) -> tuple[str, str]:
        self._log.seek(0)
        step, _, stack = self._log.read().decode(errors="replace").partition("\n")
        return step.strip(), stack
