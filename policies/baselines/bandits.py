"""Thompson sampling."""

from typing import Any

from allocgym.envs.messages import Task
from allocgym.policies.agent import BeliefAgent
from allocgym.policies.allocation import random_argmax
from allocgym.policies.beliefs import TableBelief


class ThompsonSampling(BeliefAgent):
    """Plays the arm that is best in one draw from the posterior (Thompson 1933).

    It treats each arm in each context of the menu as unrelated to the others and constant in time.
    Where it picks contexts, it takes them in turn. It aims at reward during the experiment, so with
    a large budget it samples the runners-up too seldom to select as well as it could.
    """

    kinds = ("selection", "trial", "restless")
    needs_budget = True
    belief: TableBelief

    def reset(self, task: Task, seed: int | None = None) -> None:
        super().reset(task, seed)
        self.belief = TableBelief(task, self.rng)
        self._turn = 0

    def act(self, observation: Any = None) -> Any:
        task = self.task
        if task.kind == "trial":
            context = task.menu.index(task.subject(observation))
        else:
            context = self._turn % len(task.menu)
            self._turn += 1
        return task.action(random_argmax(self.belief.draw(context, self.rng), self.rng), context)
