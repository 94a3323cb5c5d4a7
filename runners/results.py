"""The results of a tournament."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from allocgym.policies import Rule
from allocgym.runners.contest import LARGER_IS_BETTER, METRICS, Contest, Record, episode_seed
from allocgym.runners.episode import unwrap
from allocgym.runners.statistics import Estimate, estimate, proportion
from allocgym.simmodels.support import checks

_SHARES = {"pcs", "pgs", "all_correct", "guarantee_holds"}
_COLUMNS = ("pcs", "pgs", *METRICS, "truth_error", "guarantee_holds", "seconds")
_Key = tuple[str, str, int | None]


class Results:
    """Every replication's metrics, with summaries and paired comparisons.

    `rules[env, agent]` is the rule from the first replication.
    """

    def __init__(self, contests: Sequence[Contest], seed: int, records: Iterable[Record]) -> None:
        self.contests = {contest.name: contest for contest in contests}
        self.seed = seed
        self._checkpoints = sorted({stop for contest in contests for stop in contest.checkpoints})
        self.rules: dict[tuple[str, str], Rule] = {}
        self._hits: dict[_Key, Any] = {}
        self._table = self._tabulate([self._take(record) for record in records])

    def table(self) -> pd.DataFrame:
        """A row for each episode: env, agent, replication, samples, then a column for each metric.

        With checkpoints there is a row for each, and two more columns: `checkpoint`, and `final`,
        which marks the row for the end of the episode.
        """
        return self._table.copy()

    def summary(self, confidence: float = 0.95, checkpoint: int | None = None) -> pd.DataFrame:
        """The mean of each metric with its interval, at the end or at one `checkpoint`.

        `worst_pcs` and `worst_pgs` are those of the scoring context in which the agent did worst.
        """
        confidence = checks.number("confidence", confidence, above=0, below=1)
        rows = []
        for (env, agent), group in self._at(checkpoint).groupby(["env", "agent"], sort=False):
            for metric in self._metrics(group):
                values = group[metric].to_numpy(dtype=np.float64)
                rows.append((env, agent, metric, *estimate(values, confidence, metric in _SHARES)))
            hits = self._hits.get((env, agent, checkpoint), ())
            for metric, counts in zip(("worst_pcs", "worst_pgs"), hits, strict=False):
                worst = proportion(int(counts.min()) / len(group), len(group), confidence)
                rows.append((env, agent, metric, *worst))
        return pd.DataFrame(rows, columns=["env", "agent", "metric", *Estimate._fields])

    def curves(self) -> pd.DataFrame:
        """The 95% summary at every checkpoint, with a column for it."""
        if not self._checkpoints:
            raise ValueError("this tournament has no checkpoints: give it checkpoints=[...]")
        return self._curves.copy()

    def compare(
        self, first: str, second: str, confidence: float = 0.95, checkpoint: int | None = None
    ) -> pd.DataFrame:
        """The mean of `first` less `second`, paired by replication, for each env and metric."""
        confidence = checks.number("confidence", confidence, above=0, below=1)
        table, rows = self._at(checkpoint), []
        for name in (first, second):
            checks.one_of("agent", name, self._table["agent"].unique())
            if name not in set(table["agent"]):
                raise ValueError(f"the checkpoint {checkpoint} is beyond the budget of {name!r}")
        for env, group in table.groupby("env", sort=False):
            a, b = (
                group[group["agent"] == name].set_index("replication") for name in (first, second)
            )
            if len(a) and len(b):
                for metric in filter(self._metrics(b).__contains__, self._metrics(a)):
                    differences = (a[metric] - b[metric]).to_numpy(dtype=np.float64)
                    rows.append((env, metric, *estimate(differences, confidence)))
        return pd.DataFrame(rows, columns=["env", "metric", *Estimate._fields])

    def episode_seed(self, replication: int) -> int:
        """The seed with which `run_episode` repeats a replication."""
        return episode_seed(self.seed, checks.whole("replication", replication))

    @cached_property
    def _curves(self) -> pd.DataFrame:
        summaries = [self.summary(checkpoint=n).assign(checkpoint=n) for n in self._checkpoints]
        return pd.concat(summaries, ignore_index=True)

    def _at(self, checkpoint: int | None) -> pd.DataFrame:
        table = self._table
        if checkpoint is None:
            return table[table["final"]] if "final" in table else table
        if checkpoint not in (known := self._checkpoints):
            raise ValueError(f"there is no checkpoint {checkpoint!r}: the tournament has {known}")
        return table[(table["checkpoint"] == checkpoint).fillna(False)]

    @staticmethod
    def _metrics(group: pd.DataFrame) -> list[str]:
        others = ("env", "agent", "replication", "checkpoint", "final")
        return [name for name in group if name not in others and group[name].notna().all()]

    def _take(self, record: Record) -> dict[str, Any]:
        env, agent, replication, checkpoint, final, samples, metrics, hits, rule = record
        if rule is not None:
            self.rules[env, agent] = rule
        if hits is not None:
            contexts = len(unwrap(self.contests[env].env).truth.points)  # type: ignore[attr-defined]
            bits = np.unpackbits(np.frombuffer(hits, np.uint8), count=2 * contexts).reshape(2, -1)
            for stop in {checkpoint, None if final else checkpoint}:
                key = env, agent, stop
                self._hits[key] = self._hits.get(key, 0) + bits.astype(np.int32)
        row = {"env": env, "agent": agent, "replication": replication, "samples": samples}
        return row | metrics | {"checkpoint": checkpoint, "final": final}

    def _tabulate(self, rows: list[dict[str, Any]]) -> pd.DataFrame:
        table = pd.DataFrame(rows).astype({"checkpoint": "Int64"})
        columns = ["env", "agent", "replication", "samples"]
        columns += [name for name in dict.fromkeys(_COLUMNS) if name in table]
        columns += [name for name in table if name not in (*columns, "checkpoint", "final")]
        if table["checkpoint"].notna().any():
            columns += ["checkpoint", "final"]
        return table[columns]


def ranked(summary: pd.DataFrame, contest: Contest) -> pd.DataFrame:
    """A contest's rows of a summary for its own metric, best first."""
    rows = summary[(summary["env"] == contest.name) & (summary["metric"] == contest.metric)]
    return rows.sort_values("mean", ascending=contest.metric not in LARGER_IS_BETTER, kind="stable")
