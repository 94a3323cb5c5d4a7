"""Running a tournament's replications, in this process or inside a worker."""

import time
import traceback
from collections.abc import Mapping
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from allocgym.runners.contests.contest import Contest, episode_seed
from allocgym.runners.contests.record import Fault, Record, record_of
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.execution import child

_JOB_SECONDS = 0.25  # Then a worker reports what it has, so that little is lost with it.
_SLOW_IMPORTS = ("scipy.optimize", "scipy.sparse.linalg", "scipy.spatial", "scipy.stats")


class Job(NamedTuple):
    """Some replications of one agent. A worker may hand the later ones back unfinished."""

    env: str
    agent: str
    replications: list[int]


def attempt(contest: Contest, agent: str, replication: int, seed: int) -> Record:
    """Run one replication. Whatever it raises, short of Ctrl-C, becomes its fault."""
    try:
        episode = contest.replicate(agent, episode_seed(seed, replication))
        truth = getattr(unwrap(contest.env), "truth", None)
        return record_of(contest.name, agent, replication, episode, truth)
    except (Exception, SystemExit) as error:
        message = traceback.format_exception_only(error)[0].strip()
        fault = Fault("error", message, traceback.format_exc())
        return Record(contest.name, agent, replication, fault=fault)


def one_thread() -> Any:
    """Hold linear algebra to one thread. More would crowd the workers, and could round apart."""
    import scipy.linalg  # noqa: F401 (only a library that is loaded can be limited)

    return threadpool_limits(1)


def run_job(
    contests: Mapping[str, bytes], seed: int, time_limit: float | None, job: Job
) -> list[Record]:
    """In a worker, run the first of a job's replications. `contests` are pickled, by name."""
    contest = _load(job.env, contests[job.env])
    alarm = None if time_limit is None else _alarm()
    records = []
    until = time.monotonic() + _JOB_SECONDS
    for replication in job.replications:
        with child.step(replication):
            if alarm:
                alarm.set(time_limit)
            records.append(attempt(contest, job.agent, replication, seed))
            if alarm:
                alarm.set(None)
        if time.monotonic() > until:
            break
    return records


@lru_cache(maxsize=1)
def _load(name: str, pickled: bytes) -> Contest:
    return child.load(pickled, f"{name!r} or its agents")


class _Alarm:
    """The time limit of a replication. Its clock stands still while numba compiles."""

    def __init__(self) -> None:
        self._deadline: float | None = None
        self._paused: list[float | None] = []

    def set(self, seconds: float | None) -> None:
        self._deadline = None if seconds is None else time.monotonic() + seconds
        child.set_alarm(seconds)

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
        on_start = alarm.pause
        on_end = alarm.resume

    event.register("numba:compiler_lock", Compiling())
    return alarm
