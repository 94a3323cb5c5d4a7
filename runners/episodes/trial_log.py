"""Who got which arm in a trial, with what chance, and what came of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from allocgym.envs import Task
from allocgym.policies import AdaptiveRandomization
from allocgym.simmodels.support import FloatArray, IntArray, pd

PROBABILITY = "probability "
"""With an arm's label, the name of a column of a log."""


@dataclass(frozen=True)
class TrialLog:
    """A row for each subject in the order of arrival. An outcome is NaN if there is none.

    `looks` are all the sizes at which the trial, or one of its arms, could have stopped. They are
    `None` if those were not settled beforehand. `tailored` says that the `probabilities` may depend
    on the subject.
    """

    labels: tuple[str, ...]
    arms: IntArray
    outcomes: FloatArray
    probabilities: FloatArray | None
    tailored: bool
    looks: tuple[int, ...] | None
    control: int | str | None = None

    @classmethod
    def of(
        cls, task: Task, agent: Any, arms: IntArray, outcomes: FloatArray, probabilities: Any
    ) -> "TrialLog":
        """The plan is known only if the agent's own rules, or the budget, ended the trial."""
        design = agent
        while not isinstance(design, AdaptiveRandomization) and hasattr(design, "agent"):
            design = design.agent
        looks: list[int] | None = None
        control = None
        if isinstance(design, AdaptiveRandomization):
            looks = design.stopping_sizes(task)
            control = design.control
        elif getattr(agent, "needs_budget", False) and task.budget:  # It never stops by itself.
            looks = [task.budget]
        ended = len(arms) == task.budget or getattr(design, "done", False)
        known = tuple(looks) if looks and ended else None
        return cls(
            task.arms, arms, outcomes, probabilities, bool(task.covariates.names), known, control
        )

    def described(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """The table with a column for each arm's probability, and the plan in its `attrs`."""
        if self.probabilities is not None:
            names = [PROBABILITY + label for label in self.labels]
            table = table.join(pd.DataFrame(self.probabilities, table.index, names))
        table.attrs = {"looks": self.looks, "size": len(table), "control": self.control}
        return table


def stacked(rows: list[Any], counts: list[int] | None = None) -> FloatArray | None:
    """Rows of probabilities as a table, each so many times. `None` unless all are known."""
    if not rows or any(row is None for row in rows):
        return None
    return np.array(rows, dtype=np.float64).repeat(counts or 1, axis=0)
