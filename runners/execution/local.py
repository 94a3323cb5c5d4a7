"""Worker processes on this machine."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.process_executor import TerminatedWorkerError

from allocgym.runners.contests.record import Fault, Record
from allocgym.runners.execution import worker
from allocgym.runners.execution.child import ONE_THREAD
from allocgym.runners.execution.jobs import Job, Plan, share_out

_IDLE_SECONDS = 300


class Workers:
    """Starts a process for each thread that calls `run_job` at once.

    Each process is a joblib pool of its own, because one death breaks a whole pool.
    """

    def __init__(self) -> None:
        self._idle: list[_Process] = []
        self._all: set[_Process] = set()
        self._lock = threading.Lock()
        self._closed = False

    def run_job(self, pickled: bytes, job: Job) -> list[Record]:
        """Run some of a job. If that ends the process, the replication gets a second chance.

        It may have been ended from outside. One that passed its time limit gets none.
        """
        records, fault = self._attempt(pickled, job)
        if fault is not None and fault.kind == "crash":
            alone = job._replace(replications=[records[0].replication])
            records, fault = self._attempt(pickled, alone)
        if fault is not None and fault.kind == "idle":
            records, fault = self._attempt(pickled, job)
        if fault is not None and fault.kind == "idle":
            raise RuntimeError(
                f"a worker cannot start, or cannot load {job.env!r}. {fault.message}"
            )
        return records

    def close(self) -> None:
        with self._lock:
            self._closed = True
            processes, self._all = self._all, set()
        for process in processes:
            process.kill()

    def _attempt(self, pickled: bytes, job: Job) -> tuple[list[Record], Fault | None]:
        """The records, and if the process ended, how."""
        with self._lock:
            if self._closed:
                return [], None
            process = self._idle.pop() if self._idle else _Process()
            self._all.add(process)
        try:
            records = process.run_job(pickled, job)
        except TerminatedWorkerError as error:
            replication, fault = process.post_mortem(job, error)
            with self._lock:
                self._all.discard(process)
            process.kill()
            return [Record(job.env, job.agent, replication, fault=fault)], fault
        self._idle.append(process)
        return records, None


class _Process:
    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="allocgym-", ignore_cleanup_errors=True)
        self._log = Path(self._folder.name, "log")
        self._log.touch()
        self._pool = ProcessPoolExecutor(
            1,
            timeout=_IDLE_SECONDS,
            initializer=worker.start,
            initargs=(self._log, os.getpid()),
            env=ONE_THREAD,
        )

    def run_job(self, pickled: bytes, job: Job) -> list[Record]:
        key = hash(pickled)
        found = self._pool.submit(worker.run_job, key, None, job).result()
        return found or self._pool.submit(worker.run_job, key, pickled, job).result()

    def post_mortem(self, job: Job, error: Exception) -> tuple[int, Fault]:
        """The replication that ended the process, and how. The kind is "idle" if none did."""
        running, _, log = self._log.read_text("utf-8", "replace").partition("\n")
        parts = log.split("\n\n")  # Python also lists our watchdog, and every compiled module.
        stack = "\n\n".join(p for p in parts if not re.search("in _watch|^Extension mod", p))
        code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
        ended = "The worker process ended" + (f" with {code[1]}." if code else ".")
        if not running.strip().isdigit():
            return job.replications[0], Fault("idle", ended, stack)
        if log.startswith("Timeout"):
            passed = f"It passed the time limit of {job.time_limit:g} seconds."
            return int(running), Fault("time limit", passed, stack)
        return int(running), Fault("crash", ended, stack)

    def kill(self) -> None:
        self._pool.shutdown(kill_workers=True)
        self._folder.cleanup()


def on_workers(
    plan: Plan, seed: int, time_limit: float | None, count: int
) -> Iterator[list[Record]]:
    workers, threads = Workers(), ThreadPoolExecutor(count)

    def ship(pickled: bytes) -> Any:
        return lambda job: threads.submit(workers.run_job, pickled, job)

    try:
        yield from share_out(
            plan, seed, time_limit, lambda: count, ship, lambda _, future: future.result()
        )
    finally:
        workers.close()
        threads.shutdown(wait=False, cancel_futures=True)
