"""Agents whose belief the user can choose."""

from typing import Any

from allocgym.envs.messages import LinearModel, Sample, Task
from allocgym.policies.base.agent import BeliefAgent
from allocgym.policies.beliefs import KrigingBelief, LinearBelief, TableBelief
from allocgym.policies.numerics.gaussian_process.model import KrigingModel, as_kriging
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arrays import FloatArray

Model = str | LinearModel | KrigingModel | None


class ModelAgent(BeliefAgent):
    """Chooses an arm for a context: the subject's in a trial, or else each of the menu's in turn.

    `model` is "table" (each arm in each context of the menu apart), "linear" or a `LinearModel`,
    or "kriging" or a `KrigingModel`. The default is the task's linear model if it declares one,
    kriging for a metamodel, and otherwise the first of `models`.
    """

    needs_budget = heeds_utility = takes_warm_start = True
    models: tuple[str, ...] = ("table", "linear", "kriging")

    def __init__(self, model: Model = None) -> None:
        if model is not None and not isinstance(model, LinearModel):
            checks.one_of(
                "model", "kriging" if isinstance(model, KrigingModel) else model, self.models
            )
        self.model = model

    def reset(self, task: Task, seed: int | None = None) -> None:
        self._check_kind(task)
        default = "kriging" if task.kind == "metamodel" else self.models[0]
        model = self.model or task.model or default
        self.require(
            model != "table" or task.kind != "metamodel",
            "cannot predict with model='table': use 'kriging' or 'linear' for a metamodel",
        )
        self.require(
            model == "table" or task.utility is None,
            "can select by a utility only with model='table'",
        )
        if model == "linear":
            model = task.model or LinearModel()
        # The model is worked out first, so that a bad one leaves the agent as it was.
        linear = LinearBelief(task, model) if isinstance(model, LinearModel) else None
        super().reset(task, seed)
        if linear is not None:
            self.belief = linear
        elif model != "table":
            self.belief = KrigingBelief(task, as_kriging(None if model == "kriging" else model))
        else:
            self.belief = TableBelief(task, self.rng)
        self._turn = 0

    def act(self, observation: Any = None) -> Any:
        task, position = self.task, 0
        if task.kind == "trial":
            context = task.subject(observation)
        else:
            position = self._turn % len(task.contexts)
            context = task.candidates.rows[position]
        arm = self._choose(context)
        self.belief.assign(arm, context)
        self._turn += 1
        return task.action(arm, position)

    def overrule(self, decision: int, planned: Sample, taken: Sample) -> None:
        if isinstance(self.belief, LinearBelief):
            self.belief.reassign(decision, *taken)

    def _choose(self, context: FloatArray) -> int:
        raise NotImplementedError
