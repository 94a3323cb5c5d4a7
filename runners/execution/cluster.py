"""Workers on a Dask cluster.

A Dask worker hands each job to a child process, as a local run does. So a crash or a time limit
costs the same there, and never takes down a worker that others may share.
"""

import logging
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from typing import Any

from allocgym import __version__
from allocgym.runners.contests.record import Fault, Record
from allocgym.runners.execution.jobs import Job, Plan, share_out
from allocgym.runners.execution.local import Workers
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.processes import allow_children

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 5
_workers_of_run: dict[str, Workers] = {}  # On a Dask worker.


def on_cluster(
    plan: Plan, seed: int, time_limit: float | None, scheduler: Any
) -> Iterator[list[Record]]:
    """`scheduler` is an address or a `distributed.Client`, which is left open."""
    with ExitStack() as stack:
        client, run, futures = connect(scheduler, stack), secrets.token_hex(8), set()
        check_installs(client)

        @lru_cache(maxsize=1)
        def threads(_: float) -> int:
            return sum(client.nthreads().values())

        def submit(contest: Any, job: Job) -> Any:
            futures.add(future := client.submit(_run_job, run, contest, job, pure=False))
            return future

        def ship(pickled: bytes) -> Any:
            # A task, unlike scattered data, is made again if the worker that holds it is lost.
            return partial(submit, client.submit(bytes, pickled, pure=False))

        def collect(job: Job, future: Any) -> list[Record]:
            futures.discard(future)
            return _result(job, future)

        def width() -> int:
            return threads(time.monotonic() // _RECOUNT_SECONDS)

        try:
            yield from share_out(plan, seed, time_limit, width, ship, collect)
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel(list(futures))
                    client.run(_release, run, on_error="ignore")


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


def check_installs(client: Any) -> None:
    # A lambda is sent whole, so it runs on a worker that lacks allocgym too.
    found = client.run(lambda: __import__("allocgym").__version__, on_error="return")
    if not found:
        logging.getLogger("allocgym").warning("The Dask cluster has no workers yet. Waiting.")
    for address, version in found.items():
        if version != __version__:
            has = version if isinstance(version, str) else "none"
            raise ValueError(
                f"the Dask worker {address} needs allocgym {__version__}, and has {has}: install it"
            )


def _result(job: Job, future: Any) -> list[Record]:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        fault = Fault("crash", str(error), "")
        return [Record(job.env, job.agent, job.replications[0], fault=fault)]
    except CancelledError:
        raise ConnectionError("the Dask scheduler was lost, or cancelled the work") from None


def _run_job(run: str, pickled: bytes, job: Job) -> list[Record]:
    allow_children()
    return _workers_of_run.setdefault(run, Workers()).run_job(pickled, job)


def _release(run: str) -> None:
    """The closed entry stays, so that a job that comes late starts no new process."""
    _workers_of_run.setdefault(run, Workers()).close()
