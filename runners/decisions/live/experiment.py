"""An agent run against the world, where outcomes take days and come in any order."""

import copy
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from allocgym.envs import Task
from allocgym.policies import Agent, Rule
from allocgym.runners.decisions.live.file import Event, EventFile
from allocgym.runners.decisions.live.history import Decision, History
from allocgym.runners.decisions.live.replay import Replay
from allocgym.runners.episode import require_agent
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.text import FilePath

if TYPE_CHECKING:
    import pandas as pd


class LiveExperiment:
    """Asks a copy of `agent` for decisions, and tells it their outcomes, with no environment.

    With a `path`, every call is in that JSON file before it returns, and any number of programs can
    use the file at once. Opening it again takes the agent through what the file says happened. An
    unchanged agent then goes on exactly as if it had never stopped. One that would have decided
    otherwise goes on from the decisions that were made.
    """

    def __init__(
        self, agent: Agent, task: Task, path: FilePath | None = None, seed: int = 0
    ) -> None:
        require_agent(agent)
        if not isinstance(task, Task):
            raise ValueError(f"task must be a Task, got {checks.show(task)}")
        self._given, self._seed = copy.deepcopy(agent), checks.whole("seed", seed)
        head = {"seed": self._seed, "kind": task.kind, "arms": list(task.arms)}
        head |= {"minimize": task.minimize, "covariates": sorted(task.covariates.names)}
        self._file = None if path is None else EventFile(path, head)
        self._history, self._unread = History(task), list[Event]()
        self._replay: Replay | None = None
        self._threads = threading.RLock()
        with self._up_to_date():
            pass
        overruled = self._caught_up().overruled  # It may take long, so the file is not locked.
        if overruled and not self._history.revisions:
            logging.getLogger("allocgym").warning(
                "%s would have chosen otherwise in %d of the %d decisions in %s. It goes on from "
                "those that were made. Has the agent, the task or allocgym changed?",
                *(type(agent).__name__, overruled, len(self._history.samples), path),
            )

    @property
    def task(self) -> Task:
        """The task, with its budget as extended. It keeps the closed arms."""
        with self._up_to_date():
            return self._history.task

    @property
    def agent(self) -> Agent:
        """The copy that is at work. Once an arm is closed, its task has the open arms only."""
        with self._up_to_date():
            return self._caught_up().agent

    @property
    def pending(self) -> dict[int, Decision]:
        """The decisions that await their outcomes, by id."""
        with self._up_to_date():
            return dict(self._history.pending)

    @property
    def closed(self) -> tuple[str, ...]:
        """The labels of the arms that have been closed."""
        with self._up_to_date():
            return tuple(self._history.closed)

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask or to tell."""
        with self._up_to_date():
            return not self._history.pending and self._caught_up().over

    def ask(self, subject: Any = None) -> Decision | None:
        """The next sample to take. In a trial, `subject` is the covariates of the one who has come.

        It is `None` if the agent must first hear what is pending, or has finished.
        """
        history = self._history
        kind, schema = history.task.kind, history.task.covariates.schema
        if kind != "trial" and subject is not None:
            raise ValueError(f"the agent picks the contexts in a {kind} task: give no subject")
        context = schema.one(subject) if kind == "trial" else None
        with self._up_to_date(writing=True), self._with_agent() as replay:
            if (sample := replay.propose(context)) is None:
                return None
            number = len(history.samples)
            self._record(history.decision(number, *sample)._asdict())
            return history.decision(number, *sample)

    def tell(self, decision: int, value: Any) -> None:
        """Report a decision's outcome in your sign and units, or `None` if none will come."""
        value = self._history.outcome(value)
        with self._up_to_date(writing=True):
            decision = self._history.awaited(decision)
            if value is None and self._caught_up().needs_outcome(decision):
                name = type(self._given).__name__
                raise ValueError(f"{name} needs every outcome: repeat decision {decision}")
            with self._with_agent() as replay:
                replay.hear(decision, value)
                self._record({"id": decision, "value": value})

    def correct(self, decision: int, value: Any) -> None:
        """Replace an outcome that was told wrongly. The log keeps both values."""
        value = self._history.outcome(value)
        with self._up_to_date(writing=True):
            self._record({"id": self._history.told(decision), "corrected": value})

    def extend(self, budget: int) -> None:
        """Raise the budget to this many samples in all."""
        budget = checks.whole("budget", budget, 1)
        with self._up_to_date(writing=True):
            now = self._history.task.budget
            if now is None:
                raise ValueError("this experiment has no budget, so there is none to raise")
            if budget < now:
                raise ValueError(f"budget is the new total, so {budget} must be above {now}")
            if budget > now:
                self._record_if_the_agent_can({"budget": budget})

    def close(self, arm: str) -> None:
        """Give no more samples to the arm with this label, and never recommend it.

        Its pending outcomes can still be told.
        """
        with self._up_to_date(writing=True):
            history = self._history
            label = checks.one_of("arm", str(arm), history.task.arms)
            if label in history.closed:
                return
            if len(history.closed) + 1 == len(history.task.arms):
                raise ValueError(
                    f"{label!r} is the last open arm: to end the experiment, just stop"
                )
            self._record_if_the_agent_can({"closed": label})

    def recommend(self) -> Rule:
        """The agent's best rule from all the outcomes so far."""
        with self._up_to_date():
            return self._caught_up().recommend()

    def table(self) -> "pd.DataFrame":
        """The log, with a row for each decision.

        The columns are `id`, `arm`, the covariates, `outcome`, `status` ("pending", "observed",
        "corrected" or "dropped") and `corrected_from`, the value that was first told.
        """
        with self._up_to_date():
            return self._history.table()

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
        where, taken = "", 0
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

    def _caught_up(self) -> Replay:
        replay, self._replay = self._replay, None  # One that is interrupted is not used again.
        if replay is None or replay.revision != self._history.revisions:
            replay = Replay(self._given, self._history, self._seed)
        replay.catch_up()
        self._replay = replay
        return replay

    @contextmanager
    def _with_agent(self) -> Iterator[Replay]:
        """If the block fails, the agent may be ahead of the log, and must go through it again."""
        replay, self._replay = self._caught_up(), None
        yield replay
        replay.catch_up()
        self._replay = replay

    def _record_if_the_agent_can(self, event: Event) -> None:
        changed = History(self._history.task)
        changed.closed += self._history.closed
        changed.add(event)
        Replay(self._given, changed, self._seed)
        self._record(event)

    def _record(self, event: Event) -> None:
        if self._file:
            self._file.append(event)
        self._history.add(event)
