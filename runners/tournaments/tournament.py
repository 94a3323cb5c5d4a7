"""Tournaments: many replications of many agents."""

import warnings
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import gymnasium

from allocgym.envs.simulated import SimulatedEnv
from allocgym.policies import Agent
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.runners.contests.record import Record
from allocgym.runners.contests.spec import ContestSpec
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.progress_bar import progress_bar
from allocgym.runners.store.versions import versions
from allocgym.runners.tournaments.jobs import Plan, in_this_process, on_workers
from allocgym.runners.tournaments.replications import one_thread
from allocgym.runners.tournaments.store.writing import writing
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.processes import is_daemon

_MOST_ROWS = 10_000_000  # They are held in memory, at a kilobyte or two each.


class FaultWarning(UserWarning):
    """Some replications failed, and are missing from the results."""


def tournament(
    envs: Mapping[str, gymnasium.Env],
    agents: Mapping[str, Agent],
    replications: int = 100,
    seed: int = 0,
    workers: int | None = None,
    store: str | PathLike[str] | None = None,
    *,
    checkpoints: Iterable[int] = (),
    budgets: Mapping[str, int] | None = None,
    scheduler: Any = None,
    time_limit: float | None = None,
    retry_failed: bool = False,
    progress: bool | None = None,
) -> Results:
    """Run every agent on every environment many times, to compare them.

    Within a replication all agents get the same random numbers (common random numbers), so their
    differences can be paired. The results do not depend on where the replications run. Every agent
    is checked against every environment before any of them does.

    A replication that raises, kills its worker or passes the time limit is left out of the scores,
    and listed in `results.failures()`.

    Args:
        envs: The environments, by the names that the results will use.
        agents: The agents, by name. Each episode runs on a fresh copy.
        replications: The number of episodes of each agent on each environment.
        seed: With a replication's number, it fixes all the random numbers of that replication.
        workers: The number of processes, by default one on each core. One worker with no time limit
            is this process itself. Inside a daemonic process, such as a `multiprocessing.Pool`'s,
            there is always one worker.
        store: The name of a file that keeps each replication as it finishes, so that a later call
            runs only the missing ones. By default nothing is saved.
        checkpoints: Numbers of samples at which each rule is scored too. Each adds a row to
            `results.table()`.
        budgets: By agent's name, a smaller number of samples than the environment's budget.
        scheduler: The address of a Dask cluster, or a `distributed.Client`, to use in place of
            `workers`.
        time_limit: The seconds that one replication may take. By default there is no limit.
        retry_failed: Whether to run again the replications that the store holds as failed.
        progress: Whether to show a progress bar. By default it is shown in a terminal, and in a
            notebook that has ipywidgets.

    Returns:
        Every replication's metrics, with summaries and paired comparisons.

    Raises:
        IncompatibleTask: If an agent cannot do the task of one of the environments.
        StoreError: If the store has another seed or other settings under these names, is damaged,
            or is being written by another run.

    Warns:
        FaultWarning: If any replication failed.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import EqualAllocation, FixedArm
        >>> from allocgym.runners import tournament
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms([0, 1, 5], 1), budget=60)
        >>> agents = {"equal": EqualAllocation(), "first": FixedArm(0)}
        >>> results = tournament({"three arms": env}, agents, replications=10, workers=1)
        >>> results.standings()[["agent", "metric", "mean", "samples"]]
           agent metric  mean  samples
        0  equal    pcs   1.0     60.0
        1  first    pcs   0.0      0.0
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
    executor = Executor(workers, scheduler, time_limit)
    results = run_contests(
        contests, seed, executor, store, retry_failed=retry_failed, progress=progress
    )
    if len(failures := results.failures()):
        first = failures.iloc[0]
        warnings.warn(
            f"{len(failures):,} replication(s) failed: see results.failures(). The first is "
            f"replication {first.replication} of {first.agent!r} on {first.env!r}: {first.message}",
            FaultWarning,
            stacklevel=2,
        )
    return results


@dataclass
class Executor:
    """Where replications run, and how many seconds each may take."""

    workers: int | None = None
    scheduler: Any = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            self.workers = checks.whole("workers", self.workers, 1)
            if self.scheduler is not None:
                raise ValueError(
                    "a cluster has its own workers: give workers or scheduler, not both"
                )
        if self.time_limit is not None:
            self.time_limit = checks.number("time_limit", self.time_limit, above=0, most=1e9)

    def run(self, plan: Plan, seed: int) -> Generator[list[Record], None, None]:
        if not plan:
            return
        workers = 1 if is_daemon() else self.workers  # Its pool fills the cores already.
        if workers == 1 and self.scheduler is None and self.time_limit is None:
            yield from in_this_process(plan, seed)
        else:  # Only another process can be stopped on time.
            yield from on_workers(plan, seed, self.time_limit, workers, self.scheduler)


def run_contests(
    contests: Sequence[Contest],
    seed: int,
    executor: Executor,
    store: str | PathLike[str] | None = None,
    title: str = "Tournament",
    retry_failed: bool = False,
    progress: bool | None = None,
) -> Results:
    """Run what the store lacks. Unlike in `tournament`, each contest has its own agents."""
    seed = checks.whole("seed", seed)
    retry_failed = checks.flag("retry_failed", retry_failed)
    checks.instance("store", store, str | PathLike | None, "the name of a file")
    total = sum(sum(contest.sizes.values()) for contest in contests)
    rows = sum(sum(c.sizes.values()) * max(1, len(c.checkpoints)) for c in contests)
    if rows > _MOST_ROWS:
        raise ValueError(
            f"the results would have {rows:,} rows, past the limit of {_MOST_ROWS:,}: use fewer "
            "replications or checkpoints, or split the tournament"
        )
    specs = {contest.name: ContestSpec.of(contest, seed) for contest in contests}
    with ExitStack() as stack:
        writer = None
        if store is not None:
            writer = stack.enter_context(writing(Path(store), contests, seed))
        records = [
            record
            for record in (writer.records if writer else ())
            if record.env in specs
            and record.replication < specs[record.env].agents.get(record.agent, 0)
            and not (retry_failed and record.fault)
        ]
        plan = _plan(contests, records)
        used = {package: [version] for package, version in versions().items()}
        if writer:
            used = writer.begin(specs.values(), title, executor.time_limit, total - len(records))
        bar = stack.enter_context(progress_bar(progress))
        episodes = bar.add_task("Episodes", total=total, completed=len(records))
        for finished in stack.enter_context(closing(executor.run(plan, seed))):
            records += finished
            if writer:
                writer.add(finished)
            bar.advance(episodes, len(finished))
    return Results(specs.values(), seed, records, title, used, contests)


def _plan(contests: Sequence[Contest], records: Iterable[Record]) -> Plan:
    held = {record[:3] for record in records}
    plan = []
    for contest in contests:
        missing = {
            agent: [n for n in range(size) if (contest.name, agent, n) not in held]
            for agent, size in contest.sizes.items()
        }
        if any(missing.values()):
            _find_truth(contest.env)
            plan.append((contest, missing))
    return plan


def _find_truth(env: gymnasium.Env) -> None:
    """Work a fixed truth out here, once, so that each worker does not do it again."""
    core = unwrap(env)
    if isinstance(core, SimulatedEnv) and core.truth is not None and not core.simulator.redraws:
        with one_thread():
            _ = core.truth.costs
