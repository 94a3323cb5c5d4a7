"""`select`: from a model and its options to a decision."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from rich.markup import escape

from allocgym.envs import Task
from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import Agent
from allocgym.runners.episodes.episode import GuaranteeWarning
from allocgym.runners.execution.pool import open_pool
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.standing import Standing
from allocgym.runners.progress_bar import progress_bar
from allocgym.runners.selecting.bulk import Bulk
from allocgym.runners.selecting.calls import storing
from allocgym.runners.selecting.chunks import ChunkedRun
from allocgym.runners.selecting.command import Command
from allocgym.runners.selecting.preparing import agent_for, problem_of
from allocgym.runners.selecting.progress import Progress
from allocgym.runners.selecting.result import Selection
from allocgym.runners.selecting.run import Run
from allocgym.runners.text import printable
from allocgym.runners.tournaments.tournament import FaultWarning
from allocgym.simmodels import Simulator, SimulatorError
from allocgym.simmodels.support import checks

_SHOW_SECONDS = 0.5


def select(
    simulate: Any,
    options: Any = None,
    *,
    budget: int | None = None,
    delta: float | None = None,
    alpha: float = 0.05,
    minutes: float | None = None,
    minimize: bool | None = None,
    objective: str | Mapping[str, str] | None = None,
    constraints: Mapping[str, tuple[float | None, float | None]] | None = None,
    top: int | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    noise_sd: float | None = None,
    population: Any = None,
    paired: bool = True,
    agent: Agent | None = None,
    workers: Any = 1,
    scheduler: Any = None,
    store: str | PathLike[str] | None = None,
    seed: int = 0,
    on_error: str = "raise",
    progress: bool | None = None,
) -> Selection:
    """Find the best of some options by simulating them, with the samples going where they matter.

    Give at least one of `budget`, `delta` and `minutes`. It stops at whichever comes first. Ctrl-C
    stops it too, and gives the result so far.

    Args:
        simulate: Your model, `simulate(option, rng)`, which returns a number, a bool, or a dict of
            outputs by name. `rng` is a numpy generator, but a parameter named `seed` gets an int.
            With a `population` it is `simulate(option, subject, rng)`, and the subject is a dict.
            It can also be a `Simulator`, which brings its own options.
        options: A list of any objects, a dict from label to object, a table with a row for each
            option (a DataFrame, or the name of a CSV file), or a `grid`. The model gets the object
            itself, or a row as a dict. `Auto` learns from the factors of a table or a grid.
        budget: The most calls of the model, failed ones included.
        delta: Asks for a guarantee that the answer's mean is within this much of the best's. Only
            the one best option has one: not `top`, `constraints` or two objectives.
        alpha: The chance of error allowed to the guarantee, the intervals and the contenders.
        minutes: The time after which no more calls are begun.
        minimize: Whether smaller is better. By default larger is.
        objective: The name of the output to select by, if there are several. Two names in a dict,
            such as `{"cost": "min", "served": "max"}`, ask for the Pareto set.
        constraints: By an output's name, the least and the most that its mean may be, with `None`
            for no limit.
        top: How many of the best options are wanted. The answer is then a list.
        bounds: The least and the most that the objective can be in one call, if that is known.
            Guarantees and intervals then need not assume that means are nearly normal.
        noise_sd: The objective's standard deviation, if that is known: 0 for a model with no noise.
        population: Covariates, as a dict of scipy.stats distributions or a table of subjects. The
            answer is then the result's `rule`, which gives each subject an option.
        paired: Whether to use common random numbers: the n-th calls of all options get one seed.
        agent: The procedure that chooses the samples, by default `Auto()`. Any other but
            `DoubtAllocation` and `Narrowing` is shown the first objective only.
        workers: The number of processes, or `None` for one on each core. One is this process.
        scheduler: The address of a Dask cluster, or a `distributed.Client`, to use in their place.
        store: The name of a file that keeps each call as it ends. Running again goes on from it,
            also with a larger budget, other workers or another question.
        seed: With the number of workers, it fixes the result.
        on_error: What to do if a call raises, or gives NaN or a masked value: "raise", or "skip" to
            count it as a failure and go on. An option that always fails is then dropped.
        progress: Whether to show a progress bar. By default it is shown in a terminal, and in a
            notebook that has ipywidgets.

    Returns:
        The answer as `best`, with a ranked table, the log and a report.

    Raises:
        SimulatorError: If a call fails. The message names the option and the seed, and the error's
            `result` has what was drawn before, or is `None`.
        StoreError: If the store was begun with another model, options, population, pairing or seed.

    Warns:
        GuaranteeWarning: If a guarantee was asked for, and not earned.
        FaultWarning: If calls were skipped, or the run was interrupted.

    Example:
        >>> import allocgym
        >>> def cost(option, rng):
        ...     return 3 * option["stock"] + 10 * max(rng.poisson(8) - option["stock"], 0)
        >>> options = allocgym.grid(stock=range(3, 16, 3))
        >>> result = allocgym.select(cost, options, budget=500, minimize=True)
        >>> result.best
        {'stock': 9}
    """
    started = time.monotonic()
    if budget is None and delta is None and minutes is None:
        raise ValueError("say when to stop: give budget (a number of calls), delta or minutes")
    delta = None if delta is None else checks.number("delta", delta, above=0)
    alpha, seed = checks.number("alpha", alpha, least=1e-9, most=0.5), checks.whole("seed", seed)
    seconds = math.inf if minutes is None else 60 * checks.number("minutes", minutes, above=0)
    skip = checks.one_of("on_error", on_error, ("raise", "skip")) == "skip"
    if not isinstance(store, str | PathLike | None):
        raise ValueError(f"store must be the name of a file, got {checks.show(store)}")
    if minimize is None and isinstance(simulate, Simulator) and objective is None:
        minimize = simulate.minimize
    goal = Goal(objective, minimize, constraints, top)
    settings = {"paired": paired, "delta": delta or 0.0}
    model, found, task = problem_of(simulate, options, population, budget, seed, settings)
    declared: Any = {"bounds": bounds, "noise_sd": noise_sd, "minimize": goal.signs[0] < 0}
    task = replace(task, **{name: value for name, value in declared.items() if value is not None})
    agent = agent_for(agent, goal, task, delta, alpha, timed=minutes is not None)

    with ExitStack() as stack:
        # Workers start first, while this process has no threads and no open store to copy.
        where = stack.enter_context(
            open_pool(model.many if task.crowded else model, workers, scheduler)
        )
        kept = None
        if store is not None:
            identity = {
                "model": simulate.identity if isinstance(simulate, Command) else simulate,
                "options": None if isinstance(simulate, Simulator) else found.identity,
                "population": task.covariates,
                "paired": task.paired,
                "seed": seed,
            }
            kept = stack.enter_context(storing(Path(store), identity))

        def begin() -> Progress:
            return Progress(agent, task, goal, child_seed(seed, "agent"), where.width)

        def result(reached: Standing, ending: str) -> Selection:
            return Selection(reached, found, alpha, seed, ending)

        show = stack.enter_context(_showing(progress, task))
        run: Run | ChunkedRun
        if task.crowded:
            bulk = Bulk(agent, task, goal, seed, where.width)
            run = ChunkedRun(model, bulk, where, kept, skip, show)
        else:
            run = Run(model, begin, where, kept, seed, skip, show)
        failed = False
        try:
            late = run.go(task.budget or math.inf, started + seconds)
            selection = result(run.progress, "time" if late else "finished")
        except KeyboardInterrupt:
            if not (reached := run.salvage(failed=False)).worked:
                raise
            selection = result(reached, "interrupted")
        except SimulatorError as error:
            failed = True
            reached = run.salvage(failed=True)
            error.result = result(reached, "error") if reached.worked else None
            raise
        finally:
            where.close()
            if kept:
                kept.finish(failed)
    for caution in selection.cautions:
        warnings.warn(caution, FaultWarning, stacklevel=2)
    if selection.guarantee is not None and not selection.guarantee.holds:
        warnings.warn(str(selection.guarantee), GuaranteeWarning, stacklevel=2)
    return selection


@contextmanager
def _showing(show: bool | None, task: Task) -> Iterator[Callable[[Standing, int], None]]:
    """A progress bar that names the leader."""
    with progress_bar(show) as bar:
        line, due = bar.add_task("Calls", total=task.budget), 0.0

        def update(standing: Standing, unheard: int) -> None:
            nonlocal due
            if bar.disable:
                return
            bar.update(line, completed=standing.made + unheard)
            if standing.worked and not task.covariates.names and (now := time.monotonic()) > due:
                leader = task.arms[standing.recommend().select()[0]]
                bar.update(line, description=escape(f"Leader: {printable(leader)[:40]}"))
                due = now + max(_SHOW_SECONDS, 20 * (time.monotonic() - now))

        yield update
