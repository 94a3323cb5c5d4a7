"""What has happened in a live experiment, worked out from its events and no agent."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from allocgym.envs import Task
from allocgym.runners.live.file import Event
from allocgym.simmodels.support import FloatArray, checks
from allocgym.simmodels.support.bounds import breach

if TYPE_CHECKING:
    import pandas as pd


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
    """The decisions and their outcomes. `task` is the one given, with any larger budget."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.samples: list[tuple[int, FloatArray]] = []
        """Each decision's arm and context."""
        self.probabilities: list[list[float] | None] = []
        """The chance that each arm had at each decision, where that is known."""
        self.pending: dict[int, Decision] = {}
        self.values: dict[int, float | None] = {}
        """The outcomes as they stand, with `None` for one that will never come."""
        self.order: list[tuple[int, bool]] = []
        """A decision's id each time that it was asked (false) or told (true)."""
        self.closed: list[str] = []
        self.extended = False
        self.revisions = 0
        """Counts corrections, extensions and closures, after which an agent must start again."""
        self._first_values: dict[int, float | None] = {}
        self._positions = {label: arm for arm, label in enumerate(task.arms)}

    @property
    def spent(self) -> bool:
        return self.task.budget is not None and len(self.samples) >= self.task.budget

    def add(self, event: Event) -> None:
        """Take in the next event or, if it makes no sense here, raise and change nothing."""
        if not isinstance(event, dict):
            raise ValueError(f"an event must be an object in braces, got {checks.show(event)}")
        if "arm" in event:
            self._add_decision(event)
        elif "corrected" in event:
            decision = self.told(event["id"])
            value = self.outcome(decision, event["corrected"])
            self._first_values.setdefault(decision, self.values[decision])
            self.values[decision] = value
            self.revisions += 1
        elif "budget" in event:
            budget = checks.whole("budget", event["budget"], 1)
            if self.task.budget is not None and budget > self.task.budget:
                self.task = self.task.with_budget(budget)
            self.extended, self.revisions = True, self.revisions + 1
        elif "closed" in event:
            self.closed.append(checks.one_of("arm", event["closed"], self.task.arms))
            self.revisions += 1
        else:
            decision = self.awaited(event["id"])
            self.values[decision] = self.outcome(decision, event["value"])
            del self.pending[decision]
            self.order.append((decision, True))

    def decision(self, number: int, arm: int, context: FloatArray) -> Decision:
        named = self.task.covariates.schema.named(context.tolist())
        return Decision(number, self.task.arms[arm], named)

    def add_sample(self, arm: int, context: FloatArray, probabilities: Any = None) -> None:
        """Take in the next decision, which is known to be valid."""
        number = len(self.samples)
        self.samples.append((arm, context))
        self.probabilities.append(probabilities)
        self.pending[number] = self.decision(number, arm, context)
        self.order.append((number, False))

    def awaited(self, decision: Any) -> int:
        """The id of a decision that is pending."""
        number = checks.whole("decision", decision)
        if number in self.values:
            raise ValueError(
                f"decision {number} has been told already: use correct() to change its outcome"
            )
        if number not in self.pending:
            raise ValueError(
                f"decision {number} has not been made: pending are {checks.show([*self.pending])}"
            )
        return number

    def told(self, decision: Any) -> int:
        """The id of a decision that has its outcome."""
        number = checks.whole("decision", decision)
        if number not in self.values:
            self.awaited(number)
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
        if found := breach([number], self.task.binary, self.task.bounds):
            arm = self.task.arms[self.samples[decision][0]]
            raise ValueError(f"{found[0]} for arm {arm!r}: {found[1]}")
        return number

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        ids = range(len(self.samples))
        decisions = [self.decision(number, *self.samples[number]) for number in ids]
        before = {"id": np.arange(len(ids)), "arm": [decision.arm for decision in decisions]}
        after = {
            "outcome": np.array([self.values.get(number) for number in ids], float),
            "status": [self._status(number) for number in ids],
            "corrected_from": np.array([self._first_values.get(number) for number in ids], float),
        }
        covariates = {
            name + " (covariate)" * (name in before | after): [d.context[name] for d in decisions]
            for name in self.task.covariates.names
        }
        return pd.DataFrame(before | covariates | after)

    def _status(self, decision: int) -> str:
        if decision in self.pending:
            return "pending"
        if self.values[decision] is None:
            return "dropped"
        return "corrected" if decision in self._first_values else "observed"

    def _add_decision(self, event: Event) -> None:
        number = len(self.samples)
        if event["id"] != number:
            raise ValueError(f"decision {number} is due, but its id is {event['id']!r}")
        if (arm := self._positions.get(event["arm"])) is None:
            arm = self.task.arms.index(checks.one_of("arm", event["arm"], self.task.arms))
        if (chances := event.get("probabilities")) is not None:
            chances = checks.numbers("probabilities", chances, least=0, most=1 + 1e-9).tolist()
            if len(chances) != len(self.task.arms):
                raise ValueError(f"probabilities must have one for each arm, got {len(chances)}")
        self.add_sample(arm, self.task.covariates.schema.one(dict(event["context"])), chances)
