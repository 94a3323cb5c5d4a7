"""Who beats whom in one environment, and the ranks that follow from it."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from allocgym.runners.contests.metrics import LARGER_IS_BETTER, SHARES, Ranges
from allocgym.simmodels.statistics.intervals import Estimate, holm

PAIR_COLUMNS = ["first", "second", *Estimate._fields, "p_value", "verdict"]
RANK_COLUMNS = ["agent", "group", "rank", "worst_rank", *Estimate._fields, "samples", "seconds"]
_SAME_SPENDING = 1.01


class AgentRanking:
    """From `rows`, the episodes of one environment, by `metric`.

    Agents whose mean samples are within 1% form a group, and are ranked only within it. The groups
    are numbered from the one that spent most.
    """

    def __init__(
        self, rows: pd.DataFrame, metric: str, confidence: float, ranges: Ranges | None = None
    ) -> None:
        self._metric = metric
        self._confidence = confidence
        self._ranges = ranges or Ranges()
        rows = rows.dropna(subset=metric)
        self._values = {
            agent: own.set_index("replication")[metric].astype(np.float64)
            for agent, own in rows.groupby("agent", sort=False)
        }
        self._costs = rows.groupby("agent")[["samples", "seconds"]].mean()
        self._sign = 1 if metric in LARGER_IS_BETTER else -1
        self._groups = {}
        group = 0
        top = math.inf
        for agent, spent in self._costs["samples"].sort_values(ascending=False).items():
            if spent * _SAME_SPENDING < top and not (group and metric == "samples"):
                group += 1
                top = spent
            self._groups[agent] = group
        self.pairs = self._pairs()
        self.ranks = self._ranks()

    def _ranks(self) -> list[tuple[Any, ...]]:
        """An agent's rank is 1 more than the number that beat it. A tie leaves a range."""
        beats = {(a, b) for a, b, *_, verdict in self.pairs if verdict == "better"}
        beats |= {(b, a) for a, b, *_, verdict in self.pairs if verdict == "worse"}
        rows = []
        for agent, values in self._values.items():
            group = self._groups[agent]
            peers = [other for other in self._values if self._groups[other] == group]
            span: tuple[int | None, int | None] = None, None
            if len(peers) > 1:
                above = sum((other, agent) in beats for other in peers)
                span = 1 + above, len(peers) - sum((agent, other) in beats for other in peers)
            found = self._ranges.estimate(self._metric, values.to_numpy(), self._confidence)
            rows.append((agent, group, *span, *found, *self._costs.loc[agent]))
        return sorted(rows, key=lambda row: (row[1], -self._sign * row[4]))

    def _pairs(self) -> list[tuple[Any, ...]]:
        tests = {}
        for pair in combinations(self._values, 2):
            a, b = self._values[pair[0]].align(self._values[pair[1]], join="inner")
            if len(a):
                values = a.to_numpy(), b.to_numpy()
                tests[pair] = self._ranges.paired(self._metric, *values, self._confidence)
        adjusted = holm(np.array([p_value for _, p_value in tests.values()]))
        return [
            (*pair, *found, p_value, self._verdict(*pair, found.mean, p_value))
            for (pair, (found, _)), p_value in zip(tests.items(), adjusted, strict=True)
        ]

    def _verdict(self, first: str, second: str, difference: float, p_value: float) -> str:
        """An agent wins by doing clearly better with no more samples."""
        lead = np.sign(self._sign * difference) if p_value < 1 - self._confidence else 0
        thrift = np.sign(self._groups[first] - self._groups[second])
        if lead and lead != -thrift:
            return "better" if lead > 0 else "worse"
        return "unequal samples" if thrift else "tie"


def across(rows: pd.DataFrame, metric: str, agents: list[str]) -> list[tuple[Any, ...]]:
    """Each agent's middle rank, loss, and loss over the best one's, if they all spent alike."""
    rows = rows[rows["agent"].isin(agents)]
    ranks = AgentRanking(rows, metric, 0.95).ranks if metric in rows else []
    if len(ranks) < max(len(agents), 2) or ranks[-1][1] > 1:
        return []
    means = rows.groupby("agent")["regret" if metric == "reward" else metric].mean()
    losses = 1 - means if metric in SHARES else means
    best = losses.min()
    ratios = losses / best if best > 0 else losses.map(lambda x: 1.0 if x <= best else math.inf)
    return [(a, (low + high) / 2, losses[a], ratios[a]) for a, _, low, high, *_ in ranks]


def place_of(row: Any) -> str:
    """A row of the standings as "2", or in a tie as "1-3". Empty for an agent with no peer."""
    if pd.isna(row.rank):
        return ""
    return str(row.rank) if row.rank == row.worst_rank else f"{row.rank}-{row.worst_rank}"


def relations(standings: pd.DataFrame, pairs: pd.DataFrame) -> dict[tuple[str, str], str]:
    """How each agent of one environment stands to each other: a verdict, and any trade-off."""
    spent = dict(zip(standings["agent"], standings["samples"], strict=True))
    found = {}
    for pair in pairs.itertuples():
        if pair.verdict != "unequal samples":
            opposite = {"better": "worse", "worse": "better"}.get(pair.verdict, pair.verdict)
            found[pair.first, pair.second] = pair.verdict
            found[pair.second, pair.first] = opposite
            continue
        # With a clear lead and this verdict, the one that leads is the one that spent more.
        thrifty, lavish = sorted((pair.first, pair.second), key=spent.__getitem__)
        ahead, behind = ("better", "worse") if pair.p_value < 0.05 else ("tie", "tie")
        found[lavish, thrifty] = f"{ahead}, more samples"
        found[thrifty, lavish] = f"{behind}, fewer samples"
    return found
