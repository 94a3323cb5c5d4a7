"""The agents that meet on one environment, and the record of what each did."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from allocgym.envs import Task
from allocgym.envs.streams import child_seed
from allocgym.policies import Agent, Rule
from allocgym.runners.episode import Episode, play_episode, prepare, unwrap
from allocgym.simmodels.support import checks

METRICS = {
    "pgs": "probability of good selection",
    "pcs": "probability of correct selection",
    "opportunity_cost": "opportunity cost",
    "all_correct": "probability that every context is right",
    "regret": "total regret",
    "reward": "total reward",
    "imse": "integrated mean squared error",
}
LARGER_IS_BETTER = {"pgs", "pcs", "all_correct", "reward"}
_SELECTION_METRICS = ("pgs", "pcs", "opportunity_cost", "all_correct")
_METRICS_OF = {
    "selection": _SELECTION_METRICS,
    "trial": ("opportunity_cost", "regret", "pcs", "pgs", "all_correct"),
    "restless": ("reward", "regret"),
    "metamodel": ("imse",),
}


class Record(NamedTuple):
    """One row of the results.

    `hits` packs, for each scoring context, whether the rule was correct, and then whether it was
    good. Only the first replication's final `rule` is kept.
    """

    env: str
    agent: str
    replication: int
    checkpoint: int | None
    final: bool
    samples: int
    metrics: dict[str, float]
    hits: bytes | None
    rule: Rule | None


@dataclass
class Contest:
    """Agents on one environment.

    `budgets` gives some agents a smaller budget than the environment's. `metric` ranks them, and
    `view` chooses the covariates over which their rules are drawn.
    """

    name: str
    env: gymnasium.Env
    agents: Mapping[str, Agent]
    replications: int
    budgets: Mapping[str, int] = field(default_factory=dict)
    checkpoints: Sequence[int] = ()
    metric: str = ""
    view: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.replications = checks.whole("replications", self.replications, 1)
        task = unwrap(self.env).task
        default = "pcs" if task.kind == "selection" and not task.delta else None
        self.metric = checks.one_of(
            "metric", self.metric or default or self.metrics[0], self.metrics
        )
        for name in self.budgets:
            checks.one_of("agent in budgets:", name, self.agents)
        for name, agent in self.agents.items():  # Refuse now what would fail after an hour.
            with _blaming(f"agent {name!r} on {self.name!r}"):
                prepare(copy.deepcopy(agent), self.task(name), 0)

    @property
    def metrics(self) -> tuple[str, ...]:
        return _METRICS_OF[unwrap(self.env).task.kind]

    def task(self, agent: str) -> Task:
        """The task as that agent gets it. Checkpoints beyond its own budget are left out."""
        task, own = unwrap(self.env).task.limited(None, self.checkpoints), self.budgets.get(agent)
        if own is None:
            return task
        task = task.limited(own)
        return task.limited(None, [stop for stop in self.checkpoints if stop <= own])

    def play(self, agent: str, replications: Iterable[int], seed: int) -> list[Record]:
        """Run some of one agent's replications, each on a fresh copy of it."""
        task, records = self.task(agent), []
        for replication in replications:
            own_seed = episode_seed(seed, replication)
            where = f"agent {agent!r} on {self.name!r}, replication {replication}, seed {own_seed}"
            with _blaming(where):
                episode = play_episode(self.env, copy.deepcopy(self.agents[agent]), own_seed, task)
            rows: list[tuple[int | None, Episode]] = list(episode.checkpoints.items())
            ending = episode.samples if episode.samples in episode.checkpoints else None
            if ending is None:
                rows.append((None, episode))
            records += [
                _record(self.name, agent, replication, stop, stop == ending, result)
                for stop, result in rows
            ]
        return records


def episode_seed(seed: int, replication: int) -> int:
    """The seed of a replication: the same for every agent, so that they meet the same luck."""
    return child_seed(seed, f"replication {replication}")


def _record(
    env: str, agent: str, replication: int, checkpoint: int | None, final: bool, episode: Episode
) -> Record:
    metrics, score, hits = dict(episode.metrics), episode.score, None
    if episode.guarantee is not None:
        metrics["guarantee_holds"] = float(episode.guarantee.holds)
    if score.correct is not None and score.good is not None:
        hits = np.packbits([score.correct, score.good]).tobytes()
    rule = episode.rule if final and replication == 0 else None
    return Record(env, agent, replication, checkpoint, final, episode.samples, metrics, hits, rule)


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"({where})")
        raise
