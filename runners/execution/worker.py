"""What runs inside a worker process.

A worker keeps a log of one line: the replication that it is running. If it crashes or passes its
time limit, Python's fault handler adds the stack, and the parent reads there whom to blame.
"""

import faulthandler
import pickle
import shutil
import time
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from allocgym.runners.contests.contest import Contest
from allocgym.runners.contests.record import Record
from allocgym.runners.execution.child import end_with
from allocgym.runners.execution.jobs import Job, attempt, one_thread

_JOB_SECONDS = 0.25  # Then a worker reports what it has, so that little is lost with it.
_SLOW_IMPORTS = ("scipy.optimize", "scipy.sparse.linalg", "scipy.spatial", "scipy.stats")
_log: BinaryIO
_contests: dict[int, Contest] = {}


def start(log: Path, parent: int) -> None:
    global _log
    _log = log.open("wb", buffering=0)
    faulthandler.enable(_log, all_threads=False)
    end_with(parent, lambda: shutil.rmtree(log.parent, ignore_errors=True))
    one_thread()


def run_job(key: int, pickled: bytes | None, job: Job) -> list[Record] | None:
    """Run the first of a job's replications. `None` asks for the pickled contest."""
    if key not in _contests:
        if pickled is None:
            return None
        _contests.clear()
        try:
            _contests[key] = pickle.loads(pickled)
        except Exception as error:
            raise ValueError(
                f"a worker cannot load {job.env!r} or its agents ({error}): install what they "
                "import wherever workers run, or use one worker"
            ) from error
    alarm = None if job.time_limit is None else _alarm()
    records, until = [], time.monotonic() + _JOB_SECONDS
    for replication in job.replications:
        _note(str(replication))
        if alarm:
            alarm.set(job.time_limit)
        records.append(attempt(_contests[key], job.agent, replication, job.seed))
        if alarm:
            alarm.set(None)
        if time.monotonic() > until:
            break
    _note("")
    return records


def _note(text: str) -> None:
    _log.seek(0)
    _log.write(f"{text:20}\n".encode())


class _Alarm:
    """Ends the process when time is up, even inside compiled code. Compiling does not count."""

    def __init__(self) -> None:
        self._deadline: float | None = None
        self._paused: list[float | None] = []

    def set(self, seconds: float | None) -> None:
        self._deadline = None if seconds is None else time.monotonic() + seconds
        if seconds is None:
            faulthandler.cancel_dump_traceback_later()
        else:
            faulthandler.dump_traceback_later(max(seconds, 1e-6), file=_log, exit=True)

    def pause(self, _: Any) -> None:
        self._paused.append(None if self._deadline is None else self._deadline - time.monotonic())
        self.set(None)

    def resume(self, _: Any) -> None:
        self.set(self._paused.pop())


@cache
def _alarm() -> _Alarm:
    """Also does the slow imports now, for which the first replication would be charged."""
    from numba.core import event

    for module in _SLOW_IMPORTS:
        import_module(module)
    alarm = _Alarm()

    class Compiling(event.Listener):
        on_start, on_end = alarm.pause, alarm.resume

    event.register("numba:compiler_lock", Compiling())
    return alarm
