"""Starting an agent from data that are already in hand."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes, Task
from allocgym.policies.base import Agent, Wrapper, inner_agent
from allocgym.policies.baselines.bandits import ThompsonSampling
from allocgym.simmodels.support import checks
from allocgym.simmodels.tables import cells, frames
from allocgym.simmodels.tables.frames import Categories, column_of


class WarmStart(Wrapper):
    """Starts an agent from data that are already in hand.

    After each `reset` it tells `agent` the outcomes in `data`, which cost none of the budget. It
    assumes that they come from the same problem. It takes the tasks that `agent` does, and
    counts pending samples if `agent` does.

    Args:
        agent: The agent to start, by default `ThompsonSampling()`. A procedure with a guarantee is
            refused, since its proof needs samples that it chose itself.
        data: A file's name, a DataFrame, or any other table that `read_table` takes, with a row for
            each outcome. It has a column for each of the task's covariates, matched by name. By
            default there are no data.
        arm: The name of the column that holds the arms' labels.
        outcome: The name of the column that holds the outcomes, as measured: do not negate them
            for a task that minimises.
        covariates: The names of the covariates' columns, if the data have other columns that should
            not be read. By default all are read, and a missing value in any of them counts.
        success: For an outcome with two values, such as "alive" and "dead", the one that counts
            as 1. The other counts as 0.
        categories: The columns that hold labels though they look like numbers, as in `read_table`.
        missing: Whether a missing value makes this "refuse" the table, or "drop" its row.
        sheet: The name of a workbook's sheet.

    Raises:
        ValueError: If `agent` cannot start from data, or the data cannot be read.

    Example:
        >>> import pandas as pd
        >>> from allocgym.envs import Task
        >>> from allocgym.policies import ThompsonSampling, WarmStart
        >>> data = pd.DataFrame({"arm": ["old", "new"] * 3, "cost": [9, 5, 8, 6, 10, 4]})
        >>> agent = WarmStart(ThompsonSampling(), data, outcome="cost")
        >>> agent.reset(Task(arms=["old", "new"], budget=50, minimize=True), seed=0)
        >>> rule = agent.recommend()  # Before any new sample.
        >>> rule.arms[rule.select()[0]]
        'new'
    """

    heeds_utility = True  # If its agent does.

    def __init__(
        self,
        agent: Agent | None = None,
        data: Any = None,
        arm: str = "arm",
        outcome: str = "outcome",
        covariates: Iterable[str] | None = None,
        *,
        success: Any = None,
        categories: Categories = (),
        missing: str = "refuse",
        sheet: str | None = None,
    ) -> None:
        self.agent = ThompsonSampling() if agent is None else inner_agent(agent)
        if not self.agent.takes_warm_start:
            raise ValueError(
                f"{checks.show(self.agent)} cannot start from data, as it relies on having chosen "
                "every sample itself: use an agent such as OCBA(), ThompsonSampling() or FEVI()"
            )
        self.arm = arm
        self.outcome = outcome
        self.success = success
        self.covariates = None if covariates is None else cells.name_list("covariates", covariates)
        columns = None if self.covariates is None else [arm, outcome, *self.covariates]
        self.categories = categories
        self.missing = frames.refuse_or_drop(missing)
        self.sheet = sheet
        reading: dict[str, Any] = {"sheet": sheet, "missing": missing}
        labelled = frames.with_labels(categories, arm)
        try:
            self.data = (
                None if data is None else frames.read_table(data, columns, labelled, **reading)
            )
        except ValueError as error:
            if columns is None:
                error.add_note("(To read only some of the columns, list the covariates.)")
            raise
        self.needs_budget = self.agent.needs_budget
        self.kinds = self.agent.kinds
        self.counts_pending = self.agent.counts_pending

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.agent.reset(task, seed)
        self.needs_budget = self.agent.needs_budget  # For some agents it depends on the task.
        self.counts_pending = self.agent.counts_pending
        if self.data is not None and len(self.data):
            self.agent.warm_start(self._outcomes(task))

    def _outcomes(self, task: Task) -> Outcomes:
        columns = [
            frames.read_with(f.read, self.data, f.name) for f in task.covariates.schema.fields
        ]
        values = frames.outcomes_of(self.data, self.outcome, self.success)
        return Outcomes(
            arms=column_of(self.data, self.arm, task.arms),
            contexts=np.column_stack(columns) if columns else None,
            values=task.sign * values,
        )
