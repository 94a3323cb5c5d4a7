"""The league as a bundled study."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import gymnasium

from allocgym.runners.contests.contest import Contest
from allocgym.runners.episodes.wrappers import unwrap
from allocgym.runners.studies.league import rounds, verdicts
from allocgym.runners.studies.league.entrants import entrants
from allocgym.runners.studies.study import Study

_LOSSES = {"restless": "regret", "metamodel": "imse"}


class Case(NamedTuple):
    """`name` says when a problem is like yours. `replications` are those of the quick size.

    With `first_round`, `Auto`'s rivals begin with that many, and get more while they are in the
    running.
    """

    name: str
    env: gymnasium.Env
    replications: int
    first_round: int | None = None


def title(version: int) -> str:
    return f"The league, version {version}: every fitting agent on a fixed suite"


def make(name: str, **settings: Any) -> gymnasium.Env:
    return gymnasium.make(f"allocgym/{name}-v0", **settings)


def league(title: str, cases: Iterable[Case], seed: int, paper_size: bool) -> Study:
    contests = []
    times = 10 if paper_size else 1
    for name, env, replications, first_round in cases:
        task = unwrap(env).task
        metric = _LOSSES.get(task.kind, "opportunity_cost") if task.budget else "pgs"
        agents = entrants(task)
        fewer = {rival: first_round * times for rival in agents if first_round and rival != "Auto"}
        size = replications * times
        contests.append(Contest(name, env, agents, size, metric=metric, fewer=fewer))
    tables = {"which agent when": verdicts.which_agent_when, "promises": verdicts.guarantees}
    return Study(title, contests, seed, extra_tables=tables, next_round=rounds.next_round)
