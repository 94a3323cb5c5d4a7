"""Starting an agent from data that are already in hand."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from allocgym.envs.messages import Outcomes, Sample, Task
from allocgym.policies.base import Agent, inner_agent
from allocgym.policies.baselines.bandits import ThompsonSampling
from allocgym.policies.rules import Rule
from allocgym.simmodels.support import checks
from allocgym.simmodels.tables.frames import as_frame, column_of, name_list


class WarmStart(Agent):
    """Tells `agent` the outcomes in `data` after each reset. They cost none of the budget.

    `data` is a DataFrame or a CSV file, in the user's sign. Its column `arm` holds the arms'
    labels, and the task's covariates are matched by name. If it has other columns too, list the
    wanted ones in `covariates`. The default agent is Thompson sampling.

    An agent with a guarantee refuses, since its proof needs samples that it chose itself.
    """

    heeds_utility = True  # If its agent does.

    def __init__(
        self,
        agent: Agent | None = None,
        data: Any = None,
        arm: str = "arm",
        outcome: str = "outcome",
        covariates: Iterable[str] | None = None,
    ) -> None:
        self.agent = ThompsonSampling() if agent is None else inner_agent(agent)
        if not self.agent.takes_warm_start:
            raise ValueError(
                f"{checks.show(self.agent)} cannot start from data, as it relies on having chosen "
                "every sample itself: use an agent such as OCBA(), ThompsonSampling() or FEVI()"
            )
        self.arm, self.outcome = arm, outcome
        self.covariates = None if covariates is None else name_list("covariates", covariates)
        columns = None if self.covariates is None else [arm, outcome, *self.covariates]
        try:
            self.data = None if data is None else as_frame(data, columns, categories=[arm])
        except ValueError as error:
            if columns is None:
                error.add_note("(To read only some of the columns, list the covariates.)")
            raise
        self.needs_budget, self.kinds = self.agent.needs_budget, self.agent.kinds

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.agent.reset(task, seed)
        self.needs_budget = self.agent.needs_budget  # For some agents it depends on the task.
        if self.data is not None and len(self.data):
            self.agent.warm_start(self._outcomes(task))

    def act(self, observation: Any = None) -> Any:
        return self.agent.act(observation)

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        self.agent.overrule(decision, planned, taken)

    def observe(self, outcomes: Outcomes) -> None:
        self.agent.observe(outcomes)
        self.done = self.agent.done

    def recommend(self) -> Rule:
        return self.agent.recommend()

    def diagnostics(self) -> dict[str, float]:
        return self.agent.diagnostics()

    def _outcomes(self, task: Task) -> Outcomes:
        fields = task.covariates.schema.fields
        columns = [column_of(self.data, field.name, field.labels) for field in fields]
        return Outcomes(
            arms=column_of(self.data, self.arm, task.arms),
            contexts=np.column_stack(columns) if columns else None,
            values=column_of(self.data, self.outcome) * (-1 if task.minimize else 1),
        )
