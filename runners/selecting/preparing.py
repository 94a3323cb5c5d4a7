"""The task and the agent for what `select` was asked."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from allocgym.envs import Task
from allocgym.envs.simulated import task_for
from allocgym.policies import Agent, Auto, EarlyStopping, Narrowing, PooledAllocation
from allocgym.runners.episodes.episode import prepare, require_agent
from allocgym.runners.experiment.goal import Goal
from allocgym.runners.experiment.model import Model
from allocgym.runners.experiment.options import Options
from allocgym.simmodels import Simulator
from allocgym.simmodels.simulator import promises_bools


def problem_of(
    simulate: Any, options: Any, population: Any, budget: Any, seed: int, settings: Any
) -> tuple[Model, Options, Task]:
    """From a function and its options, or from a simulator. `settings` are for the task."""
    if isinstance(simulate, Simulator):
        if options is not None or population is not None:
            raise ValueError("a Simulator has its own options and population: leave those out")
        task = task_for(simulate, budget, None, **settings)
        instance = simulate.instance(np.random.default_rng(seed))
        model = Model(instance, (), task.covariates.schema)
        return model, Options(task.arms, task.arms, task.factors), task
    if options is None:
        raise ValueError(
            "give the options to choose from, such as [1, 2, 3] or grid(nurses=[2, 3])"
        )
    found = Options.of(options)
    binary = promises_bools(simulate)
    task = Task(found.labels, population, budget, binary=binary, factors=found.factors, **settings)
    model = Model(simulate, found.objects, task.covariates.schema)
    return model, found, task if model.source else replace(task, paired=False)


def agent_for(
    agent: Agent | None, goal: Goal, task: Task, delta: float | None, alpha: float, timed: bool
) -> Agent:
    """The agent that will do what was asked, once it is known to take the task on."""
    agent = Auto() if agent is None else agent
    require_agent(agent)
    if getattr(agent, "oracle", False):
        raise ValueError(f"{type(agent).__name__} must be told the true means: use another agent")
    if goal.question.top > len(task.arms):
        raise ValueError(f"top={goal.question.top} asks for more than the {len(task.arms)} options")
    endless = task.budget is None and not timed
    if not goal.plain:
        if task.covariates.names:
            raise ValueError(
                "with a population the answer is a rule for one objective: leave out top, "
                "constraints and a second objective, or put them in the outcome as a penalty"
            )
        if endless:
            raise ValueError(
                "delta guarantees only the one best option, so it cannot stop a run with top, "
                "constraints or two objectives: give budget or minutes"
            )
    elif delta and isinstance(agent, Auto):
        agent = Auto(agent.delta or delta, agent.alpha or alpha, rarest=agent.rarest)
    elif delta and agent.needs_budget:
        agent = EarlyStopping(agent, delta, alpha)
    if isinstance(agent, Auto | PooledAllocation | Narrowing):
        agent = copy.copy(agent)
        agent.question = replace(goal.question, alpha=alpha)
    if endless:
        prepare(copy.deepcopy(agent), task, 0)
    return agent
