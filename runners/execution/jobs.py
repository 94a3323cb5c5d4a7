"""Running replications, and sharing them out."""

import math
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from allocgym.runners.contests.contest import Contest, episode_seed
from allocgym.runners.contests.record import Fault, Record, record_of
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.execution.pickling import dumps

_LARGEST_JOB = 500
_POLL_SECONDS = 0.25

Plan = Sequence[tuple[Contest, Mapping[str, Sequence[int]]]]
"""For each contest, the replications that each agent has still to run."""


class Job(NamedTuple):
    """Some replications of one agent. A worker may hand the later ones back unfinished."""

    env: str
    agent: str
    replications: list[int]
    seed: int
    time_limit: float | None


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


def in_this_process(plan: Plan, seed: int) -> Iterator[list[Record]]:
    with one_thread():
        for contest, missing in plan:
            turns = [(number, agent) for agent, numbers in missing.items() for number in numbers]
            for replication, agent in sorted(turns, key=lambda turn: turn[0]):
                yield [attempt(contest, agent, replication, seed)]


def share_out(
    plan: Plan,
    seed: int,
    time_limit: float | None,
    width: Callable[[], int],
    ship: Callable[[bytes], Callable[[Job], Any]],
    collect: Callable[[Job, Any], list[Record]],
) -> Iterator[list[Record]]:
    """Keep `width()` workers busy, and yield what they finish: now and then, nothing.

    `ship` takes a pickled contest and returns what turns its jobs into futures. `collect` reads
    one of those.
    """
    waiting = {
        contest.name: {agent: deque(numbers) for agent, numbers in missing.items()}
        for contest, missing in plan
    }
    submit = {contest.name: ship(_pickled(contest)) for contest, _ in plan}
    finished: SimpleQueue[tuple[Job, Any]] = SimpleQueue()
    running = 0
    while True:
        # Each worker has a second job ready, so that it does not wait for this process.
        room = 2 * max(width(), 1)
        while running < room and (taken := _take(waiting, room)):
            job = Job(*taken, seed, time_limit)
            submit[job.env](job).add_done_callback(lambda done, job=job: finished.put((job, done)))
            running += 1
        if not running:
            return
        try:
            job, future = finished.get(timeout=_POLL_SECONDS)
        except Empty:
            yield []
            continue
        running -= 1
        records = collect(job, future)
        ran = {record.replication for record in records}
        waiting[job.env][job.agent].extendleft(n for n in job.replications[::-1] if n not in ran)
        yield records


def _take(
    waiting: Mapping[str, Mapping[str, deque[int]]], parts: int
) -> tuple[str, str, list[int]] | None:
    """The next job. Agents advance together, so that a run cut short can still compare them."""
    for env, queues in waiting.items():
        if ready := [agent for agent, queue in queues.items() if queue]:
            agent = min(ready, key=lambda agent: queues[agent][0])
            size = min(math.ceil(len(queues[agent]) / parts), _LARGEST_JOB)
            return env, agent, [queues[agent].popleft() for _ in range(size)]
    return None


def _pickled(contest: Contest) -> bytes:
    try:
        return dumps(contest)
    except Exception as error:
        raise ValueError(
            f"{contest.name!r} or one of its agents cannot be sent to a worker ({error}): open "
            "files and locks inside the function that uses them, or run with one worker"
        ) from error
