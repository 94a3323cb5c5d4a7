"""The agents that meet on one environment."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from allocgym.envs import Task
from allocgym.envs.sampling.streams import child_seed
from allocgym.policies import Agent
from allocgym.runners.contests.metrics import METRICS_OF
from allocgym.runners.episodes.episode import Episode, prepare, rollout
from allocgym.runners.episodes.trained import warn_of_fixed_truth
from allocgym.runners.episodes.wrappers import task_of, unwrap, with_fresh_wrappers
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.distributions import keep_normal_in_copies


@dataclass
class Contest:
    """Agents on one environment.

    `budgets` gives some agents a smaller budget than the environment's. `metric` ranks them, and
    `view` chooses the covariates over which their rules are drawn. The agents named in `paired` get
    common random numbers across arms, as if the environment had `paired=True`. `fewer` gives
    some agents fewer replications than the rest.
    """

    name: str
    env: gymnasium.Env
    agents: Mapping[str, Agent]
    replications: int
    budgets: Mapping[str, int] = field(default_factory=dict)
    checkpoints: Sequence[int] = ()
    metric: str = ""
    view: Mapping[str, Any] = field(default_factory=dict)
    paired: Sequence[str] = ()
    fewer: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.replications = checks.whole("replications", self.replications, 1)
        task = unwrap(self.env).task
        metrics = METRICS_OF[task.kind]
        default = "pcs" if task.kind == "selection" and not task.delta else None
        self.metric = checks.one_of("metric", self.metric or default or metrics[0], metrics)
        for name in self.budgets:
            checks.one_of("agent in budgets:", name, self.agents)
        for name in self.paired:
            checks.one_of("agent in paired:", name, self.agents)
        if self.paired and task.kind != "selection":
            raise ValueError(f"the arms of a {task.kind} task cannot be paired: leave paired out")
        keep_normal_in_copies()
        self._tasks: dict[str, Task] = {}
        for name, agent in self.agents.items():  # Refuse now what would fail after an hour.
            try:
                self._tasks[name] = self.task(name)
                prepare(copy.deepcopy(agent), self._tasks[name], 0)
            except Exception as error:
                error.add_note(f"(agent {name!r} on {self.name!r})")
                raise
            warn_of_fixed_truth(self.env, agent, f"{name!r} on {self.name!r}")

    @property
    def sizes(self) -> dict[str, int]:
        """Each agent's replications."""
        most = self.replications
        return {agent: min(self.fewer.get(agent, most), most) for agent in self.agents}

    def task(self, agent: str) -> Task:
        """The task as that agent gets it. Checkpoints beyond its own budget are left out."""
        task = task_of(self.env).limited(None, self.checkpoints)
        own = self.budgets.get(agent)
        if agent in self.paired:
            task = _with_paired_arms(task)
        if own is None:
            return task
        task = task.limited(own)
        return task.limited(None, [stop for stop in self.checkpoints if stop <= own])

    def replicate(self, agent: str, seed: int) -> Episode:
        """One episode, on a fresh copy of the agent."""
        keep_normal_in_copies()  # This may be a worker.
        core = unwrap(self.env)
        usual = core.task
        if agent in self.paired:
            core.task = _with_paired_arms(usual)
        try:
            env = with_fresh_wrappers(self.env)
            fresh = copy.deepcopy(self.agents[agent])
            return rollout(env, fresh, seed, self._tasks[agent])
        finally:
            core.task = usual


def _with_paired_arms(task: Task) -> Task:
    paired = copy.copy(task)
    vars(paired)["paired"] = True
    return paired


def episode_seed(seed: int, replication: int) -> int:
    """The seed of a replication: the same for every agent, for common random numbers."""
    return child_seed(seed, f"replication {replication}")
