"""Tournaments: many replications of many agents, on local workers."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import gymnasium
import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from allocgym.envs.simulated import SimulatedEnv
from allocgym.policies import Agent
from allocgym.runners.contest import Contest, Record
from allocgym.runners.episode import unwrap
from allocgym.runners.results import Results
from allocgym.simmodels.support import checks

_JOBS_PER_WORKER = 4  # For each agent: enough to even out the load and to move the progress bar.
_LARGEST_JOB = 250


def tournament(
    envs: Mapping[str, gymnasium.Env],
    agents: Mapping[str, Agent],
    replications: int = 100,
    seed: int = 0,
    workers: int | None = 1,
    *,
    checkpoints: Iterable[int] = (),
    budgets: Mapping[str, int] | None = None,
    progress: bool | None = None,
) -> Results:
    """Run every agent on every environment, `replications` times.

    Within a replication all agents meet the same luck, so their differences can be paired. The
    results do not depend on `workers`, the number of processes (`None` for one on each core).

    `checkpoints` adds a row at each budget named. `budgets` gives the agents named a smaller budget
    than the environment's. The `progress` bar is shown by default in a terminal or a notebook.
    """
    for name, given in (("envs", envs), ("agents", agents)):
        if not isinstance(given, Mapping) or not given or not all(type(k) is str for k in given):
            raise ValueError(
                f"{name} must be a dict with a name for each, got {checks.show(given)}"
            )
    stops = checks.wholes("checkpoints", checkpoints)
    contests = [
        Contest(name, env, agents, replications, budgets or {}, stops) for name, env in envs.items()
    ]
    return play(contests, seed, workers, progress)


def play(
    contests: Sequence[Contest], seed: int, workers: int | None, progress: bool | None
) -> Results:
    seed = checks.whole("seed", seed)
    workers = joblib.cpu_count() if workers is None else checks.whole("workers", workers, 1)
    for contest in contests:
        _find_truth(contest.env)
    jobs = (
        joblib.delayed(contest.play)(agent, replications, seed)
        for contest in contests
        for agent in contest.agents
        for replications in _split(contest.replications, workers)
    )
    # Without max_nbytes=None, joblib would hand large arrays to the workers read-only.
    finished = joblib.Parallel(workers, return_as="generator", max_nbytes=None, batch_size=1)(jobs)
    total = sum(contest.replications * len(contest.agents) for contest in contests)
    return Results(contests, seed, _with_progress(finished, total, progress))


def _split(replications: int, workers: int) -> list[range]:
    size = min(math.ceil(replications / (_JOBS_PER_WORKER * workers)), _LARGEST_JOB)
    return [range(replications)[first : first + size] for first in range(0, replications, size)]


def _find_truth(env: gymnasium.Env) -> None:
    """Work a fixed truth out here, once, so that each job does not do it again."""
    core = unwrap(env)
    if isinstance(core, SimulatedEnv) and core.truth is not None and not core.simulator.redraws:
        _ = core.truth.costs


def _with_progress(jobs: Iterable[Any], total: int, show: bool | None) -> Iterator[Record]:
    console = Console(stderr=True)
    show = console.is_terminal or console.is_jupyter if show is None else show
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    bar = Progress(*columns, console=console, disable=not show, redirect_stdout=False)
    with bar:
        episodes = bar.add_task("Episodes", total=total)
        for records in jobs:
            yield from records
            bar.advance(episodes, sum(record.final for record in records))
