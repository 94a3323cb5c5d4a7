"""The pool: `submit` begins a call of one function, wherever that runs, and gives its future."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import joblib

from allocgym.runners.execution.children import Children
from allocgym.runners.execution.children import WorkerEnded as WorkerEnded
from allocgym.runners.execution.cluster import Cluster, connect
from allocgym.runners.execution.forking import can_fork
from allocgym.runners.execution.pickling import for_worker
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.processes import is_daemon


class Pool(NamedTuple):
    """Workers that call one function.

    Attributes:
        width: The number of workers at the start.
        submit: Begins a call with these arguments. Its future can be cancelled while it waits, and
            raises `WorkerEnded` if the call ends its process.
        close: Ends every running call, with the programs that it started.
        current_width: The number of workers now. A cluster's may join and leave.
        in_process: Whether `submit` makes the call itself, before it returns.
    """

    width: int
    submit: Callable[..., Future[Any]]
    close: Callable[[], None]
    current_width: Callable[[], int]
    in_process: bool = False


@contextmanager
def open_pool(
    function: Callable[..., Any], workers: Any, scheduler: Any, *, isolated: bool = False
) -> Iterator[Pool]:
    """A pool that is closed on leaving the block. `workers=None` is one on each core.

    With `isolated`, every worker is a new Python: never this process, nor a fork of it.
    """
    if isinstance(workers, str) or hasattr(workers, "scheduler_info"):
        scheduler = workers
    elif scheduler is not None and workers not in (None, 1):
        raise ValueError("a cluster has its own workers: give workers or scheduler, not both")
    pickled = partial(for_worker, function, "the model or one of its options")
    with ExitStack() as stack:
        if scheduler is not None:
            cluster = Cluster(pickled(), connect(scheduler, stack))
            stack.callback(cluster.close)
            yield Pool(cluster.width(), cluster.submit, stack.close, cluster.width)
            return
        width = joblib.cpu_count() if workers is None else checks.whole("workers", workers, 1)
        if not isolated and (width == 1 or is_daemon()):
            yield Pool(width, partial(_call_now, function), stack.close, lambda: width, True)
            return
        children = Children(pickled())
        threads = ThreadPoolExecutor(width)
        stack.callback(threads.shutdown)
        stack.callback(children.close)
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        if not isolated and can_fork():
            children.fork(width)
        yield Pool(width, partial(threads.submit, children.call), stack.close, lambda: width)


def _call_now(function: Callable[..., Any], *request: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(function(*request))
    except Exception as error:
        future.set_exception(error)
    return future
