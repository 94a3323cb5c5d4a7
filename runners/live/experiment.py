"""An agent run against the world, where outcomes take days and come in any order."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from allocgym.envs import Task
from allocgym.policies import Agent, Rule
from allocgym.runners.episodes.episode import require_agent
from allocgym.runners.episodes.trial_log import TrialLog
from allocgym.runners.experiment.replay import Replay
from allocgym.runners.experiment.replies import ONLY
from allocgym.runners.live.file import Event, EventFile
from allocgym.runners.live.history import Decision, History
from allocgym.simmodels.support import checks, logger
from allocgym.simmodels.support.text import FilePath

if TYPE_CHECKING:
    import pandas as pd


class LiveExperiment:
    """An agent run against the real world: `ask` for a decision, and later `tell` its outcome.

    No environment is needed, and outcomes may come late and in any order.

    With a `path`, every call is in that file before it returns, and any number of programs can use
    the file at once. Opening it again takes the agent through what the file says happened. An
    unchanged agent then goes on exactly as if it had never stopped. One that would have decided
    otherwise goes on from the decisions that were made.

    Args:
        agent: The procedure that makes the decisions. A copy is used, so it is left as it is.
        task: The arms, covariates, budget and direction of the experiment.
        path: The JSON file to keep the log in, or to go on from if it exists. By default the log is
            held in memory only.
        seed: Fixes the agent's random numbers. A file must be opened with the seed that began it.

    Raises:
        ValueError: If the file is damaged, or was begun with another seed, kind of task, arms,
            covariates or direction.

    Example:
        >>> from allocgym.envs import Task
        >>> from allocgym.policies import EqualAllocation
        >>> from allocgym.runners import LiveExperiment
        >>> live = LiveExperiment(EqualAllocation(), Task(["old", "new"], budget=4), "log.json")
        >>> while (decision := live.ask()) is not None:
        ...     live.tell(decision.id, {"old": 1.0, "new": 2.0}[decision.arm])
        >>> rule = live.recommend()
        >>> rule.arms[rule.select()[0]]
        'new'
    """

    def __init__(
        self, agent: Agent, task: Task, path: FilePath | None = None, seed: int = 0
    ) -> None:
        require_agent(agent)
        checks.instance("task", task, Task, "a Task")
        self._given = copy.deepcopy(agent)
        self._first_task = task
        self._seed = checks.whole("seed", seed)
        head = {"seed": self._seed, "kind": task.kind, "arms": list(task.arms)}
        head |= {"minimize": task.minimize, "covariates": sorted(task.covariates.names)}
        self._file = None if path is None else EventFile(path, head)
        self._history = history = History(self._given, task, self._seed)
        self._unread: list[Event] = []
        self._threads = threading.RLock()
        with self._up_to_date():
            revised = history.extended or history.first_values or history.state.closed
        overruled = self._catch_up().overruled  # It may take long, so the file is not locked.
        if overruled and not revised:
            logger.warning(
                "%s would have chosen otherwise in %d of the %d decisions in %s. It goes on from "
                "those that were made. Has the agent, the task or allocgym changed?",
                *(type(agent).__name__, overruled, history.state.log.size, path),
            )

    @property
    def task(self) -> Task:
        """The task, with its budget as extended. It keeps the closed arms."""
        with self._up_to_date():
            return self._history.state.task

    @property
    def agent(self) -> Agent:
        """The copy that is at work. Once an arm is closed, its task has the open arms only."""
        with self._up_to_date():
            return self._catch_up().agent

    @property
    def pending(self) -> dict[int, Decision]:
        """The decisions that await their outcomes, by id."""
        with self._up_to_date():
            return {number: self._history.decision(number) for number in self._history.pending}

    @property
    def closed(self) -> tuple[str, ...]:
        """The labels of the arms that have been closed."""
        with self._up_to_date():
            return tuple(self._first_task.arms[arm] for arm in self._history.state.closed)

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask or to tell."""
        with self._up_to_date():
            state = self._history.state
            return state.made == state.log.size and (state.spent or self._catch_up().finished)

    def ask(self, subject: Any = None) -> Decision | None:
        """Get the next sample to take.

        Args:
            subject: In a trial, the covariates of the subject who has come, such as `{"age": 61}`.
                In any other task the agent picks the context, so leave it out.

        Returns:
            The decision, or `None` if the agent must first hear what is pending, or has finished.
            `done` tells which.
        """
        task = self._first_task
        if task.kind != "trial" and subject is not None:
            raise ValueError(f"the agent picks the contexts in a {task.kind} task: give no subject")
        context = task.covariates.schema.one(subject) if task.kind == "trial" else None
        with self._up_to_date(writing=True):
            replay = self._catch_up()
            state = self._history.state
            with self._undone_on_error():
                if (request := state.ask(1, context)) is None:
                    return None
                arm = request.options.item(0)
                decision = self._history.described(state.log.size, arm, request.contexts[0])
                event = decision._asdict() | {"context": dict(decision.context)}
                if task.kind == "trial" and (chances := self._probabilities(replay)):
                    event["probabilities"] = chances
            self._record(event)
            return decision

    def tell(self, decision: int, value: Any) -> None:
        """Report the outcome of a pending decision.

        Args:
            decision: The decision's `id`.
            value: The outcome, in your own sign and units, or `None` if none will come.

        Raises:
            ValueError: If the decision is not pending, or if `value` is `None` and the agent needs
                every outcome.
        """
        with self._up_to_date(writing=True):
            decision = self._history.awaited(decision)
            value = self._history.outcome(decision, value)
            if self._catch_up().needs_outcome(decision) and value is None:
                name = type(self._given).__name__
                raise ValueError(f"{name} needs every outcome: repeat decision {decision}")
            self._record({"id": decision, "value": value})

    def correct(self, decision: int, value: Any) -> None:
        """Replace an outcome that was told wrongly. The log keeps both values.

        Args:
            decision: The `id` of a decision that has been told.
            value: The right outcome, or `None` to withdraw the one that was told.
        """
        with self._up_to_date(writing=True):
            decision = self._history.told(decision)
            self._record({"id": decision, "corrected": self._history.outcome(decision, value)})

    def extend(self, budget: int) -> None:
        """Raise the budget.

        Args:
            budget: The new total number of samples, with those already taken.

        Raises:
            ValueError: If that is below the present budget, or the experiment has none.
        """
        budget = checks.whole("budget", budget, 1)
        with self._up_to_date(writing=True):
            now = self._history.state.task.budget
            if now is None:
                raise ValueError("this experiment has no budget, so there is none to raise")
            if budget < now:
                raise ValueError(f"budget is the new total, so {budget} must be above {now}")
            if budget > now:
                self._record({"budget": budget})

    def close(self, arm: str) -> None:
        """Give no more samples to an arm, and never recommend it.

        Its pending outcomes can still be told.

        Args:
            arm: The arm's label.

        Raises:
            ValueError: If it is the last open arm, or the agent cannot go on without it.
        """
        with self._up_to_date(writing=True):
            arms = self._first_task.arms
            closed = self._history.state.closed
            label = checks.one_of("arm", str(arm), arms)
            if arms.index(label) in closed:
                return
            if len(closed) + 1 == len(arms):
                raise ValueError(
                    f"{label!r} is the last open arm: to end the experiment, just stop"
                )
            self._record({"closed": label})

    def recommend(self) -> Rule:
        """Get the agent's recommendation, which can be done at any time.

        Returns:
            Its best rule from all the outcomes so far.
        """
        with self._up_to_date():
            return self._history.state.recommend()

    def table(self) -> "pd.DataFrame":
        """The log of the experiment.

        Returns:
            A row for each decision. The columns are `id`, `arm`, the covariates, `outcome`,
            `status` ("pending", "observed", "corrected" or "dropped") and `corrected_from`, the
            value that was first told. In a trial whose agent gives them, a column such as
            "probability placebo" has the chance that each subject had of each arm.
        """
        with self._up_to_date():
            table = self._history.table()
            return self._trial_log().described(table) if self._first_task.kind == "trial" else table

    def _probabilities(self, replay: Replay) -> list[float] | None:
        """Every arm's chance in the agent's last decision, if it knows them."""
        own = getattr(replay.agent, "probabilities", lambda: None)()
        if len(replay.open) == 1:
            own = [1.0]
        if own is None:
            return None
        chances = np.zeros(len(self._first_task.arms))
        chances[replay.open] = own
        return chances.tolist()

    def _trial_log(self) -> TrialLog:
        """A raised budget, or a closed arm, is no part of a plan that was settled beforehand."""
        history = self._history
        task = history.state.task
        log = history.state.log
        arms = log.options[: log.size].astype(np.int64)
        outcomes = log.output(ONLY, np.arange(log.size))
        chances = None
        if any(history.probabilities):
            unknown = [np.nan] * len(task.arms)
            chances = np.array([own or unknown for own in history.probabilities])
        if history.extended or history.state.closed:
            return replace(TrialLog.of(task, self._given, arms, outcomes, chances), looks=None)
        return TrialLog.of(task, self._catch_up().agent, arms, outcomes, chances)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_threads": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.RLock())

    @contextmanager
    def _up_to_date(self, writing: bool = False) -> Iterator[None]:
        """Lock the file, and take in what other programs have added to it."""
        with self._threads:
            if self._file is None or not (writing or self._unread or self._file.changed):
                yield
                return
            with self._file.locked(writing):
                self._read(self._file)
                yield

    def _read(self, file: EventFile) -> None:
        where = ""
        taken = 0
        try:
            self._unread += file.read()
            for event in self._unread:
                where = f" at the event {checks.show(event)}"
                self._history.add(event)
                taken += 1
        except (KeyError, TypeError, ValueError) as error:
            problem = f"the entry {error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(
                f"cannot restore the experiment in {file.path}{where}: {problem}"
            ) from None
        finally:  # A bad event stays, so that no later call can pass over it.
            del self._unread[:taken]

    def _catch_up(self) -> Replay:
        """Outcomes that other programs have told stand, even if this agent refuses them."""
        return self._history.state.catch_up(forgiving=True)

    def _record(self, event: Event) -> None:
        """The agent has the event first, so that the file gets none that it refuses."""
        with self._undone_on_error():
            self._history.add(event)
            if "corrected" not in event:  # Corrections come in runs, and each restarts the agent.
                self._history.state.catch_up()
            if self._file:
                self._file.append(event)

    @contextmanager
    def _undone_on_error(self) -> Iterator[None]:
        events = self._history.events
        count = len(events)
        try:
            yield
        except BaseException:
            history = History(self._given, self._first_task, self._seed)
            for event in events[:count]:
                history.add(event)
            self._history = history
            raise
