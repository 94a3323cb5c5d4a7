"""Workers on a Dask cluster.

A Dask worker hands each call to a child process, as a local pool does. So a crash or a time limit
costs the same there, and never takes down a worker that others may share.
"""

import secrets
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice
from typing import Any

from allocgym import __version__
from allocgym.runners.execution.children import Children
from allocgym.simmodels.support import checks, logger
from allocgym.simmodels.support.processes import allow_children

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 5
_WATCH_SECONDS = 1
_children_of_run: dict[str, Children] = {}  # On a Dask worker.


class WorkerLost(ConnectionError):
    """Dask gave up on a call, because each worker that it tried died."""


class Cluster:
    """Calls of one pickled function, through a `distributed.Client`."""

    def __init__(self, pickled: bytes, client: Any) -> None:
        _check_installs(client)
        client.wait_for_workers(1)
        self._client = client
        self._run = secrets.token_hex(8)
        # A task, unlike scattered data, is made again if the worker that holds it is lost.
        self._function = client.submit(bytes, pickled, key=_function_key(self._run))
        self._tasks: dict[Future[Any], Any] = {}  # The unfinished calls, oldest first.
        self._waiting: set[Future[Any]] = set()
        self._lock = threading.RLock()
        self._width = 0
        self._recount_at = 0.0

    def width(self) -> int:
        if time.monotonic() >= self._recount_at:
            self._width = max(sum(self._client.nthreads().values()), 1)
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self._width

    def submit(self, *request: Any) -> Future[Any]:
        task = self._client.submit(_call, self._run, self._function, request, pure=False)
        future: Future[Any] = Future()
        with self._lock:
            self._tasks[future] = task
            self._waiting.add(future)
            self._begin_oldest()
        future.add_done_callback(self._forget)
        task.add_done_callback(partial(self._pass_on, future))
        return future

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.cancel([self._function])  # And with it every call.
                self._client.run(_release, self._run, on_error="ignore")

    def _pass_on(self, future: Future[Any], task: Any) -> None:
        from distributed import KilledWorker

        self._begin(future)
        if future.cancelled():
            return
        try:
            result, error = task.result()
        except KilledWorker as killed:
            error = WorkerLost(str(killed))
        except BaseException as lost:
            error = ConnectionError(f"the Dask cluster lost or cancelled a call: {lost!r}")
        if error is None:
            future.set_result(result)
        else:
            future.set_exception(error)

    def _forget(self, future: Future[Any]) -> None:
        with self._lock:
            self._tasks.pop(future).release()  # Dask drops a task that nobody wants.
            self._begin_oldest()

    def _begin_oldest(self) -> None:
        """Dask does not say when a call begins, so the oldest are taken to have begun."""
        for future in islice(self._tasks, self._width):
            self._begin(future)

    def _begin(self, future: Future[Any]) -> None:
        """From now on it cannot be cancelled."""
        with self._lock:
            if future in self._waiting:
                self._waiting.remove(future)
                future.set_running_or_notify_cancel()


def _function_key(run: str) -> str:
    return f"allocgym-{run}"


def connect(scheduler: Any, stack: ExitStack) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            'a scheduler needs Dask: pip install "dask[distributed]", which is the dask extra'
        ) from None
    if isinstance(scheduler, Client):
        return scheduler
    if not (isinstance(scheduler, str) and scheduler):
        raise ValueError(
            "scheduler must be an address such as 'tcp://HOST:8786' or a distributed.Client, got "
            + checks.show(scheduler)
        )
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}): check that it runs there"
        ) from None
    return stack.enter_context(client)


def _check_installs(client: Any) -> None:
    # A lambda is sent whole, so it runs on a worker that lacks allocgym too.
    found = client.run(lambda: __import__("allocgym").__version__, on_error="return")
    if not found:
        logger.warning("The Dask cluster has no workers yet. Waiting.")
    for address, version in found.items():
        if version != __version__:
            has = version if isinstance(version, str) else "none"
            raise ValueError(
                f"the Dask worker {address} needs allocgym {__version__}, and has {has}: install it"
            )


def _call(run: str, pickled: bytes, request: tuple[Any, ...]) -> tuple[Any, BaseException | None]:
    """On a Dask worker. An error is returned, so that whatever a task raises is Dask's own."""
    from distributed import get_worker

    allow_children()
    new = Children(pickled)
    children = _children_of_run.setdefault(run, new)
    if children is new:
        threading.Thread(
            target=_release_if_abandoned, args=(run, get_worker()), daemon=True
        ).start()
    try:
        return children.call(*request), None
    except (Exception, KeyboardInterrupt) as error:
        return None, error.with_traceback(None)  # Its frames would keep the function alive.


def _release_if_abandoned(run: str, worker: Any) -> None:
    """A client that is killed cannot close its pool, but the cluster then forgets its function."""
    from distributed.utils import sync

    key = _function_key(run)
    with suppress(OSError, RuntimeError):  # The scheduler has gone, or the worker is closing.
        while key in worker.data or sync(worker.loop, worker.scheduler.who_has, keys=[key])[key]:
            time.sleep(_WATCH_SECONDS)
    _release(run)


def _release(run: str) -> None:
    if children := _children_of_run.pop(run, None):
        children.close()
