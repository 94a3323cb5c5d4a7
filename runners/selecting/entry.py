"""`select`: from a model and its options to a decision."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import Agent
from allocgym.runners.answers.snapshot import Snapshot
from allocgym.runners.episodes.episode import GuaranteeWarning
from allocgym.runners.execution.pool import open_pool
from allocgym.runners.experiment.faults import Faults
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.loop import Loop
from allocgym.runners.experiment.seeds import Seeds
from allocgym.runners.experiment.state import RunState
from allocgym.runners.experiment.store import open_store
from allocgym.runners.selecting.command import Command
from allocgym.runners.selecting.preparing import agent_for, problem_of
from allocgym.runners.selecting.result import Selection
from allocgym.runners.selecting.watching import calling_back, showing
from allocgym.runners.tournaments.tournament import FaultWarning
from allocgym.simmodels import Simulator, SimulatorError
from allocgym.simmodels.support import checks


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
    callback: Callable[[Selection], Any] | None = None,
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
            option (a DataFrame, or the name of a CSV file), or a `grid`. The model gets the object,
            or a row as a dict, and what it changes in that lasts for the one call. `Auto` learns
            from the factors of a table or a grid.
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
            also with a larger budget, more options, other workers or another question.
        seed: With the number of workers, it fixes the result.
        on_error: What to do if a call raises, or gives NaN or a masked value: "raise", or "skip" to
            count it as a failure and go on. An option that always fails is then dropped.
        progress: Whether to show a progress bar. By default it is shown in a terminal, and in a
            notebook that has ipywidgets.
        callback: A function that gets the result so far whenever the calls have grown by a fifth,
            or some seconds have passed. If it returns true, the run stops.

    Returns:
        The answer as `best`, with a ranked table, the log and a report.

    Raises:
        SimulatorError: If a call fails. The message names the option and the seed, and the error's
            `result` has what was drawn before, or is `None`.
        StoreError: If the store was begun with another model, population, pairing or seed, or with
            an option that has since been changed or taken out.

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
    alpha = checks.number("alpha", alpha, least=1e-9, most=0.5)
    seed = checks.whole("seed", seed)
    seconds = math.inf if minutes is None else 60 * checks.number("minutes", minutes, above=0)
    skip = checks.one_of("on_error", on_error, ("raise", "skip")) == "skip"
    checks.instance("store", store, str | PathLike | None, "the name of a file")
    checks.instance("callback", callback, Callable | None, "a function of the result")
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
        pool = stack.enter_context(open_pool(model, workers, scheduler))
        kept = None
        if store is not None:
            identity = {
                "model": simulate.identity if isinstance(simulate, Command) else simulate,
                "population": task.covariates,
                "paired": task.paired,
                "seed": seed,
            }
            listed = None if isinstance(simulate, Simulator) else found
            kept = stack.enter_context(open_store(Path(store), identity, listed, task.crowded))
        state = RunState(agent, task, goal, child_seed(seed, "agent"), pool.width)
        large_scale = kept.large_scale if kept else task.crowded
        seeds = Seeds(child_seed(seed, "calls"), task.paired, large_scale)
        show = stack.enter_context(showing(progress, state))
        loop = Loop(state, seeds, Faults(model, task, goal, skip), pool, kept, show)

        def result(ending: str = "running") -> Selection:
            return Selection(Snapshot(state, seeds, loop.told, ending), found, alpha, seed, ending)

        failed = False
        try:
            ending = loop.run(started + seconds, calling_back(callback, state, result))
            pool.close()  # The workers' memory is free before the result needs its own.
            selection = result(ending)
        except KeyboardInterrupt:
            loop.salvage(seconds=0)
            if not state.answerable:
                raise
            selection = result("interrupted")
        except SimulatorError as error:
            failed = True
            loop.salvage()
            error.result = result("error") if state.answerable else None
            raise
        finally:
            pool.close()
            if kept:
                kept.finish(failed)
    for caution in selection.cautions:
        warnings.warn(caution, FaultWarning, stacklevel=2)
    if selection.guarantee is not None and not selection.guarantee.holds:
        warnings.warn(str(selection.guarantee), GuaranteeWarning, stacklevel=2)
    return selection
