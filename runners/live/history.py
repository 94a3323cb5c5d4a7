"""A live experiment's events, checked and applied to its run state."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from allocgym.envs import Task
from allocgym.policies import Agent
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.log import GOOD, LOST, PENDING, Request
from allocgym.runners.experiment.replies import ONLY, Replies
from allocgym.runners.experiment.state import RunState
from allocgym.runners.live.file import Event
from allocgym.runners.text import marked
from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.support.bounds import breach

if TYPE_CHECKING:
    import pandas as pd

_STATUSES = {PENDING: "pending", GOOD: "observed", LOST: "dropped"}


class Decision(NamedTuple):
    """A sample that a live experiment asks you to take.

    Attributes:
        id: The decision's number, from 0. Give it to `tell` with the outcome.
        arm: The label of the arm to sample.
        context: The covariates to sample it at, by name. It is empty if the task has none.
    """

    id: int
    arm: str
    context: dict[str, Any]


class History:
    """The `events` so far, and the `state` that they lead to. A decision is a call in its log."""

    def __init__(self, agent: Agent, task: Task, seed: int) -> None:
        self.state = RunState(agent, task, Goal(ONLY, task.minimize, None, None), seed)
        self.events: list[Event] = []
        self.probabilities: list[list[float] | None] = []
        """The chance that each arm had at each decision, where that is known."""
        self.extended = False
        self.first_values: dict[int, float] = {}
        """For each decision that has been corrected, the outcome that was first told."""
        self._positions = {label: arm for arm, label in enumerate(task.arms)}

    @property
    def pending(self) -> list[int]:
        log = self.state.log
        return np.flatnonzero(log.status[: log.size] == PENDING).tolist()

    def add(self, event: Event) -> None:
        """Take in the next event or, if it makes no sense here, raise and change nothing."""
        state = self.state
        checks.instance("an event", event, dict, "an object in braces")
        if "arm" in event:
            self._add_decision(event)
        elif "corrected" in event:
            decision = self.told(event["id"])
            value = self.outcome(decision, event["corrected"])
            self.first_values.setdefault(decision, state.log.outputs[ONLY].item(decision))
            state.correct(decision, math.nan if value is None else value)
        elif "budget" in event:
            budget = checks.whole("budget", event["budget"], 1)
            if budget > (state.task.budget or math.inf):
                state.revise(state.task.with_budget(budget))
            self.extended = True
        elif "closed" in event:
            state.close(self._position(event["closed"]))
        else:
            decision = self.awaited(event["id"])
            values = np.array([self.outcome(decision, event["value"])], dtype=np.float64)
            state.log.record(decision, Replies(1, {ONLY: values}, {}, boolean=False))
            state.tell(range(decision, decision + 1))
        self.events.append(event)

    def decision(self, number: int) -> Decision:
        log = self.state.log
        return self.described(number, log.options.item(number), log.contexts[number])

    def described(self, number: int, arm: int, context: FloatArray) -> Decision:
        task = self.state.task
        return Decision(number, task.arms[arm], task.covariates.schema.named(context.tolist()))

    def awaited(self, decision: Any) -> int:
        """The id of a decision that is pending."""
        number = self._made(decision)
        if self.state.log.status[number] != PENDING:
            raise ValueError(
                f"decision {number} has been told already: use correct() to change its outcome"
            )
        return number

    def told(self, decision: Any) -> int:
        """The id of a decision that has its outcome."""
        number = self._made(decision)
        if self.state.log.status[number] == PENDING:
            raise ValueError(f"decision {number} has no outcome to correct: use tell()")
        return number

    def outcome(self, decision: int, value: Any) -> float | None:
        """Any scalar that a simulator may return, as a float."""
        if value is None:
            return None
        try:
            if isinstance(value, str | bytes | list | tuple) or np.iscomplexobj(value):
                raise TypeError
            number = float(np.asarray([value], dtype=np.float64).reshape(1)[0])
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"value must be a number, or None if none will come; got {checks.show(value)}"
            ) from None
        if not np.isfinite(number):
            raise ValueError(f"value must be finite, or None if none will come; got {number}")
        task = self.state.task
        if found := breach([number], task.binary, task.bounds):
            raise ValueError(f"{found[0]} for arm {self.decision(decision).arm!r}: {found[1]}")
        return number

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        ids = np.arange(self.state.log.size)
        decisions = [self.decision(number) for number in ids.tolist()]
        before = {"id": ids, "arm": [decision.arm for decision in decisions]}
        after = {
            "outcome": self.state.log.output(ONLY, ids),
            "status": [self._status(number) for number in ids.tolist()],
            "corrected_from": np.array(list(map(self.first_values.get, ids.tolist())), float),
        }
        covariates = {
            marked(name, "covariate", before | after): [
                decision.context[name] for decision in decisions
            ]
            for name in self.state.task.covariates.names
        }
        return pd.DataFrame(before | covariates | after)

    def _status(self, decision: int) -> str:
        status = self.state.log.status.item(decision)
        return (
            "corrected" if status == GOOD and decision in self.first_values else _STATUSES[status]
        )

    def _made(self, decision: Any) -> int:
        number = checks.whole("decision", decision)
        if number >= self.state.log.size:
            raise ValueError(
                f"decision {number} has not been made: pending are {checks.show(self.pending)}"
            )
        return number

    def _position(self, label: Any) -> int:
        if not (isinstance(label, str) and label in self._positions):
            label = checks.one_of("arm", label, self.state.task.arms)
        return self._positions[label]

    def _add_decision(self, event: Event) -> None:
        task = self.state.task
        if event["id"] != (due := self.state.log.size):
            raise ValueError(f"decision {due} is due, but its id is {event['id']!r}")
        arm = self._position(event["arm"])
        if (chances := event.get("probabilities")) is not None:
            chances = checks.numbers("probabilities", chances, least=0, most=1 + 1e-9).tolist()
            if len(chances) != len(task.arms):
                raise ValueError(f"probabilities must have one for each arm, got {len(chances)}")
        context = task.covariates.schema.one(dict(event["context"]))
        self.state.add(Request(np.array([arm]), context[None]))
        self.probabilities.append(chances)
