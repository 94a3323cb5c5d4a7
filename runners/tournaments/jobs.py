"""Sharing a tournament's replications out among workers."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from allocgym.runners.contests.contest import Contest
from allocgym.runners.contests.record import Fault, Record
from allocgym.runners.execution.cluster import WorkerLost
from allocgym.runners.execution.pickling import for_worker
from allocgym.runners.execution.pool import WorkerEnded, open_pool
from allocgym.runners.tournaments.replications import Job, attempt, one_thread, run_job

_LARGEST_JOB = 500
_POLL_SECONDS = 0.25

Plan = Sequence[tuple[Contest, Mapping[str, Sequence[int]]]]
"""For each contest, the replications that each agent has still to run."""


def in_this_process(plan: Plan, seed: int) -> Iterator[list[Record]]:
    with one_thread():
        for contest, missing in plan:
            turns = [(number, agent) for agent, numbers in missing.items() for number in numbers]
            for replication, agent in sorted(turns, key=lambda turn: turn[0]):
                yield [attempt(contest, agent, replication, seed)]


def on_workers(
    plan: Plan, seed: int, time_limit: float | None, workers: int | None, scheduler: Any
) -> Iterator[list[Record]]:
    """Keep the workers busy, and yield what they finish: now and then, nothing."""
    contests = {
        contest.name: for_worker(contest, f"{contest.name!r} or one of its agents")
        for contest, _ in plan
    }
    jobs = _Jobs(plan, time_limit)
    finished: SimpleQueue[Future[list[Record]]] = SimpleQueue()
    running: dict[Future[list[Record]], Job] = {}
    function = partial(run_job, contests, seed, time_limit)
    with open_pool(function, workers, scheduler, isolated=True) as pool:
        while True:
            # Each worker has a second job ready, so that it does not wait for this process.
            room = 2 * pool.current_width()
            while len(running) < room and (job := jobs.take(room)):
                future = pool.submit(job)
                running[future] = job
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except Empty:
                yield []
            else:
                yield jobs.collect(running.pop(future), future)


class _Jobs:
    """The replications that wait to be run."""

    def __init__(self, plan: Plan, time_limit: float | None) -> None:
        self._time_limit = time_limit
        self._waiting = {
            contest.name: {agent: deque(numbers) for agent, numbers in missing.items()}
            for contest, missing in plan
        }
        self._crashed: set[tuple[str, str, int]] = set()
        self._second_chances: list[Job] = []

    def take(self, parts: int) -> Job | None:
        """The next job. Agents advance together, so that a run cut short can still compare them."""
        if self._second_chances:
            return self._second_chances.pop()
        for env, queues in self._waiting.items():
            if ready := [agent for agent, queue in queues.items() if queue]:
                agent = min(ready, key=lambda agent: queues[agent][0])
                size = min(math.ceil(len(queues[agent]) / parts), _LARGEST_JOB)
                return Job(env, agent, [queues[agent].popleft() for _ in range(size)])
        return None

    def collect(self, job: Job, future: Future[list[Record]]) -> list[Record]:
        """The records of a job that has ended. What it did not get to waits again."""
        try:
            records = future.result()
            settled = {record.replication for record in records}
        except WorkerLost as error:
            fault = Fault("crash", str(error), "")
            records = [Record(job.env, job.agent, job.replications[0], fault=fault)]
            settled = {job.replications[0]}
        except WorkerEnded as ending:
            if ending.step is None:
                raise RuntimeError(
                    f"a worker cannot start, or cannot load {job.env!r}: it ended with "
                    + ending.cause
                ) from None
            records = self._blame(job, ending.step, ending)
            settled = {ending.step}
        left = [number for number in job.replications if number not in settled]
        self._waiting[job.env][job.agent].extendleft(reversed(left))
        return records

    def _blame(self, job: Job, replication: int, ending: WorkerEnded) -> list[Record]:
        """A first crash is forgiven, since the worker may have been killed from outside."""
        key = job.env, job.agent, replication
        if ending.timed_out:
            message = f"It passed the time limit of {self._time_limit:g} seconds."
            return [Record(*key, fault=Fault("time limit", message, ending.stack))]
        if key in self._crashed:
            message = f"The worker process ended with {ending.cause}."
            return [Record(*key, fault=Fault("crash", message, ending.stack))]
        self._crashed.add(key)
        self._second_chances.append(Job(job.env, job.agent, [replication]))
        return []
