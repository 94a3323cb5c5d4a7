"""Where single calls of a function run: in this process, on local workers, or on a Dask cluster."""

import multiprocessing
import os
import secrets
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import joblib
from joblib.externals.loky.backend import get_context
from threadpoolctl import threadpool_info

from allocgym.runners.execution import child, cluster
from allocgym.runners.execution.pickling import dumps
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.processes import allow_children, is_daemon

_children_of_run: dict[str, "_Children"] = {}  # On a Dask worker.


class WorkerEnded(Exception):
    """A call ended the process that ran it, twice."""


class Pool(NamedTuple):
    """`width` workers. `submit` begins a call and gives its future. `close` ends every call."""

    width: int
    submit: Callable[..., "Future[Any]"]
    close: Callable[[], None]
    in_process: bool = False


def _call_now(function: Callable[..., Any], *request: Any) -> "Future[Any]":
    future: Future[Any] = Future()
    try:
        future.set_result(function(*request))
    except Exception as error:
        future.set_exception(error)
    return future


@contextmanager
def open_pool(function: Callable[..., Any], workers: Any, scheduler: Any) -> Iterator[Pool]:
    if isinstance(workers, str) or hasattr(workers, "scheduler_info"):
        workers, scheduler = None, workers
    if scheduler is not None and workers not in (None, 1):
        raise ValueError("a cluster has its own workers: give workers or scheduler, not both")
    count = joblib.cpu_count() if workers is None else checks.whole("workers", workers, 1)
    with ExitStack() as stack:
        if scheduler is not None:
            yield _on_cluster(_pickled(function), scheduler, stack)
        elif count == 1 or is_daemon():
            yield Pool(count, partial(_call_now, function), stack.close, in_process=True)
        else:
            children, threads = _Children(_pickled(function), count), ThreadPoolExecutor(count)
            stack.callback(threads.shutdown, cancel_futures=True)
            stack.callback(children.close)
            yield Pool(count, lambda *request: threads.submit(children.call, request), stack.close)


class _Children:
    """A process for each thread that calls at once, so that a crash costs just the one call."""

    def __init__(self, pickled: bytes, ahead: int = 0) -> None:
        self._pickled, self._lock, self._closed = pickled, threading.Lock(), False
        self._all: list[Any] = []
        fork = ahead > 0 and _can_fork()
        self._idle = [self._start(fork) for _ in range(ahead)]

    def call(self, request: tuple[Any, ...]) -> Any:
        for _ in range(2):  # The first process may have been ended from outside.
            with self._lock:
                if self._closed:
                    raise ConnectionError("the run is over")
                process, pipe = self._idle.pop() if self._idle else self._start(fork=False)
            try:
                pipe.send(request)
                reply = pipe.recv()
            except (EOFError, OSError):
                process.join()
                continue
            self._idle.append((process, pipe))
            if isinstance(reply, BaseException):
                raise reply
            return reply
        if self._closed:
            raise ConnectionError("the run is over")
        raise WorkerEnded(f"it ended its worker process, with the exit code {process.exitcode}")

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._all:
            if process.exitcode is None:
                with suppress(AttributeError, OSError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.terminate()
                process.join()

    def _start(self, fork: bool) -> tuple[Any, Any]:
        ours, theirs = multiprocessing.Pipe()
        settings = {"target": child.serve, "args": (theirs, self._pickled, os.getpid())}
        if fork:
            process = multiprocessing.get_context("fork").Process(**settings)  # type: ignore[arg-type]
        else:
            process = get_context("loky").Process(**settings, env=child.ONE_THREAD)
        process.start()
        theirs.close()
        self._all.append(process)
        return process, ours


def _can_fork() -> bool:
    """A fork starts at once, where a new Python must import the model's libraries again.

    It can hang if another thread holds a lock, or if OpenMP or a GPU is in use.
    """
    unsafe = {"jax", "tensorflow", "torch", "polars"} & set(sys.modules)
    return (
        sys.platform == "linux"
        and threading.active_count() == 1
        and not unsafe
        and all(pool["user_api"] != "openmp" for pool in threadpool_info())
    )


def _pickled(function: Callable[..., Any]) -> bytes:
    try:
        return dumps(function)
    except Exception as error:
        raise ValueError(
            f"the model or one of its options cannot be sent to a worker ({error}): open files and "
            "locks inside the function that uses them, or run with one worker"
        ) from error


def _on_cluster(pickled: bytes, scheduler: Any, stack: ExitStack) -> Pool:
    client, run, futures = cluster.connect(scheduler, stack), secrets.token_hex(8), set()
    cluster.check_installs(client)
    client.wait_for_workers(1)
    # A task, unlike scattered data, is made again if the worker that holds it is lost.
    shipped = client.submit(bytes, pickled, pure=False)

    def submit(*request: Any) -> "Future[Any]":
        ours: Future[Any] = Future()
        ours.set_running_or_notify_cancel()

        def pass_on(done: Any) -> None:
            futures.discard(done)
            try:
                ours.set_result(done.result())
            except (WorkerEnded, ValueError) as error:
                ours.set_exception(error)
            except BaseException as error:
                ours.set_exception(ConnectionError(f"the Dask cluster lost a call: {error!r}"))

        futures.add(theirs := client.submit(_call, run, shipped, request, pure=False))
        theirs.add_done_callback(pass_on)
        return ours

    @stack.callback
    def release() -> None:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(futures))
                client.run(_release, run, on_error="ignore")

    return Pool(sum(client.nthreads().values()), submit, stack.close)


def _call(run: str, pickled: bytes, request: tuple[Any, ...]) -> Any:
    """In a child, as a worker's threads would share the global generators that some models seed."""
    allow_children()
    return _children_of_run.setdefault(run, _Children(pickled)).call(request)


def _release(run: str) -> None:
    """The closed entry stays, so that a call that comes late starts no new process."""
    _children_of_run.setdefault(run, _Children(b"")).close()
