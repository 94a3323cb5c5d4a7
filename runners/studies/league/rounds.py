"""Which of `Auto`'s rivals need more replications."""

import dataclasses
from collections.abc import Iterator

import pandas as pd

from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.contest import Contest
from allocgym.simmodels.statistics.intervals import estimate


def losses(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each problem's losses, with a row for each replication and a column for each agent.

    An agent's column is NaN past its last replication.
    """
    for env, rows in results.table().groupby("env", sort=False):
        if (metric := results.contests[env].metric) != "pgs":
            yield env, rows.pivot(index="replication", columns="agent", values=metric)


def in_the_running(table: pd.DataFrame) -> list[str]:
    """The rivals that may yet be the best of them, or better than `Auto`.

    The others' 95% intervals lie wholly above both of those mean losses. A rival that was left
    behind a lucky leader comes back when that leader's mean rises.
    """
    means = table.mean()
    rivals = means.drop("Auto", errors="ignore")
    bar = max(rivals.min(), means.get("Auto", 0))
    lows = {name: estimate(table[name].dropna().to_numpy(), 0.95).low for name in rivals.index}
    return [name for name, low in lows.items() if not low > bar]


def next_round(contests: list[Contest], results: Results) -> list[Contest]:
    """Double the replications of each rival in the running, until all of those have them all."""
    running = {env: in_the_running(table) for env, table in losses(results)}
    longer = []
    for contest in contests:
        sizes = contest.sizes
        doubled = {name: 2 * sizes[name] for name in running.get(contest.name, ())}
        longer.append(dataclasses.replace(contest, fewer=sizes | doubled))
    return longer if [c.sizes for c in longer] != [c.sizes for c in contests] else []
