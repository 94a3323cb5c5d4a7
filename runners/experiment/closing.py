"""A task and an agent with some of their arms taken out."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from allocgym import policies
from allocgym.envs import Quantile, Task, Utility
from allocgym.policies import Agent, Graph, LinearModel
from allocgym.policies.beliefs.labelling import Labelling
from allocgym.simmodels.support import FloatArray
from allocgym.simmodels.tables.frames import column_of


def on_open_arms(agent: Agent, task: Task, kept: list[int]) -> tuple[Agent, Task]:
    """The task with the arms at the positions `kept`, and the agent, changed to suit it."""
    if len(kept) == len(task.arms):
        return agent, task
    narrow = replace(
        task.among(kept),
        dynamics=task.dynamics and [task.dynamics.arms[arm] for arm in kept],
        model=task.model and _model(task.model, task, kept),
        utility=task.utility and _renumbered(task.utility, kept),
    )
    if len(kept) == 1:  # There is nothing left to choose, and most agents would refuse.
        return policies.FixedArm(), narrow
    _narrow_settings(agent, task, kept)
    return agent, narrow


def _narrow_settings(agent: Any, task: Task, kept: list[int]) -> None:
    """Cut down each of an agent's settings that has an entry for every arm."""
    if isinstance(getattr(agent, "agent", None), Agent):
        _narrow_settings(agent.agent, task, kept)
    if isinstance(getattr(agent, "model", None), LinearModel):
        agent.model = _model(agent.model, task, kept)
    if isinstance(getattr(agent, "utility", None), Utility):
        agent.utility = _renumbered(agent.utility, kept)
    match agent:
        case policies.KnowledgeGradient() if agent.prior_covariance is not None:
            model = LinearModel((), ["1"], agent.prior_mean, agent.prior_covariance)
            prior = _model(model, task, kept)
            agent.prior_mean = prior.prior_mean
            agent.prior_covariance = prior.prior_covariance
        case policies.Spectral(graph=graph):
            similar = graph.similarities(len(task.arms)) if isinstance(graph, Graph) else graph
            agent.graph = sparse.csr_array(similar)[kept][:, kept]
        case policies.AdaptiveRandomization():
            if isinstance(agent.control, int):
                agent.control = task.arms[agent.control]
            agent.least, agent.ratios = (
                _of_arms(v, task, kept) for v in (agent.least, agent.ratios)
            )
        case policies.FixedArm(arm=int(arm)):
            agent.arm = task.arms[arm]
        case policies.WarmStart(data=data) if data is not None:
            agent.data = data[np.isin(column_of(data, agent.arm, task.arms), kept)]
        case policies.PolicyAgent() if agent.policy is not None:
            agent.require(False, "has a policy that was made for all of the arms")


def _of_arms(given: Any, task: Task, kept: list[int]) -> Any:
    """A setting that is one number, a list, or a dict by label."""
    if hasattr(given, "items"):
        labels = {task.arms[arm] for arm in kept}
        return {label: value for label, value in given.items() if str(label) in labels}
    return given if np.size(given) == 1 else np.asarray(given)[kept]


def _model(model: LinearModel, task: Task, kept: list[int]) -> LinearModel:
    """The model without the closed arms' own coefficients, and the prior of the rest."""
    labels = [task.arms[arm] for arm in kept]
    whole = Labelling(model, task)
    shared = model.shared
    by_arm = model.by_arm
    if "1" in whole.names and not isinstance(shared, str):
        shared = ["1", *shared]
    if hasattr(by_arm, "items"):
        by_arm = {arm: terms for arm, terms in by_arm.items() if str(arm) in (*labels, "*")}
    noise = _of_arms(model.noise_sd, task, kept)
    if whole.floating:
        return LinearModel(shared, by_arm, noise_sd=noise)
    names = Labelling(LinearModel(shared, by_arm, 0), Task(labels, task.covariates)).names
    places = [whole.names.index(name) for name in names]
    root = whole.prior_root[places]
    return LinearModel(
        shared,
        by_arm,
        None if model.prior_mean is None else whole.prior_mean[places],
        None if whole.vague else root @ root.T,
        noise,
    )


def _renumbered(utility: Utility, kept: list[int]) -> Utility:
    """A quantile is the same for every arm, and agents must still know it for one."""
    return utility if isinstance(utility, Quantile) else _Renumbered(utility, kept)


class _Renumbered(Utility):
    """A utility that is told each arm's position among all arms, and not among the open ones."""

    def __init__(self, utility: Utility, kept: list[int]) -> None:
        self._utility = utility
        self._kept = np.array(kept)
        self.name = utility.name
        self._arguments = utility._arguments

    def _values(self, means: FloatArray, sds: FloatArray, arms: Any, minimize: bool) -> FloatArray:
        return self._utility._values(means, sds, self._kept[arms], minimize)
