"""The results of a tournament."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from allocgym.policies import Rule
from allocgym.runners.analysis import guarantees
from allocgym.runners.analysis.ranking import PAIR_COLUMNS, RANK_COLUMNS, AgentRanking, across
from allocgym.runners.contests.contest import Contest, episode_seed
from allocgym.runners.contests.metrics import COSTS, TITLES, Ranges
from allocgym.runners.contests.record import MOST_POINTS_AT_CHECKPOINTS, Fault, Record, unpack
from allocgym.runners.contests.spec import ContestSpec
from allocgym.runners.episodes.episode import Episode
from allocgym.runners.trials import characteristics
from allocgym.simmodels.statistics.intervals import Estimate, proportion
from allocgym.simmodels.support import checks

_KEYS = ["env", "agent", "replication"]
_COLUMNS = ("pcs", "pgs", *TITLES, "truth_error", "guarantee_holds", "guarantee_pgs", "seconds")


class Results:
    """Every replication's metrics, with summaries and paired comparisons.

    `tournament` and `load_results` make one: you need not call the constructor.

    Args:
        outlines: For each environment, a `ContestSpec`: its arms, agents, checkpoints and ranking
            metric.
        seed: The tournament's seed.
        records: The scores or the fault of each replication, in any order.
        title: The heading of the report.
        versions: By package, the versions that ran any replication.
        live: The environments and agents themselves, which only `replay` needs.

    Attributes:
        rules: By `(env, agent)`, the rule from the first replication.
        contests: By environment's name, its arms, agents, checkpoints and ranking metric.
        seed: The tournament's seed.
        title: The heading of the report.
        versions: By package, the versions that ran any replication.

    Example:
        >>> from allocgym.envs import SelectionEnv
        >>> from allocgym.policies import EqualAllocation, FixedArm
        >>> from allocgym.runners import tournament
        >>> from allocgym.simmodels import NormalArms
        >>> env = SelectionEnv(NormalArms([0, 1, 5], 1), budget=60)
        >>> agents = {"equal": EqualAllocation(), "first": FixedArm(0)}
        >>> results = tournament({"three arms": env}, agents, replications=10, workers=1)
        >>> results.summary().query("metric == 'opportunity_cost'")["mean"].tolist()
        [0.0, 5.0]
        >>> difference = results.compare("equal", "first").set_index("metric")
        >>> float(difference.loc["opportunity_cost", "mean"])
        -5.0
    """

    def __init__(
        self,
        outlines: Iterable[ContestSpec],
        seed: int,
        records: Iterable[Record],
        title: str,
        versions: Mapping[str, list[str]],
        live: Sequence[Contest] = (),
    ) -> None:
        self.contests = {spec.name: spec for spec in outlines}
        self.seed = seed
        self.title = title
        self.versions = versions
        self.rules: dict[tuple[str, str], Rule] = {}
        self._live = {contest.name: contest for contest in live}
        self._checkpoints = sorted({n for c in self.contests.values() for n in c.checkpoints})
        self._sums: dict[tuple[Any, ...], Any] = {}
        self._guarantees: dict[tuple[str, str], guarantees.GuaranteeTally] = {}
        self._trials: dict[tuple[str, str], characteristics.Trials] = {}
        self._largest_costs: dict[str, float] = {}
        self._ranked: dict[Any, list[tuple[str, str, AgentRanking]]] = {}
        self._failures: list[tuple[Any, ...]] = []
        entrants = [(env, agent) for env, own in self.contests.items() for agent in own.agents]
        order = {entrant: place for place, entrant in enumerate(entrants)}
        records = sorted(records, key=lambda record: (order[record[:2]], record.replication))
        self._table = _tabulate([row for record in records for row in self._take(record)])

    def table(self) -> pd.DataFrame:
        """Every episode's metrics.

        Returns:
            A row for each episode: `env`, `agent`, `replication`, `samples`, then a column for each
            metric. With checkpoints there is a row for each of those, and two more columns:
            `checkpoint`, and `final`, which marks the row for the end of the episode.
        """
        return self._table.copy()

    def summary(self, confidence: float = 0.95, checkpoint: int | None = None) -> pd.DataFrame:
        """The mean of each metric over the replications, with its confidence interval.

        The metrics `worst_pcs` and `worst_pgs` are those of the scoring context in which the agent
        did worst. A loss's interval stays within its range, and allows for a rare loss that no
        replication showed. If all losses were zero and the largest is unknown, `high` is infinite.

        Args:
            confidence: The coverage of each interval, between 0 and 1.
            checkpoint: One of the tournament's checkpoints, in samples. By default the episodes are
                taken at their end.

        Returns:
            A row for each `env`, `agent` and `metric`, with `mean`, the ends `low` and `high` of
            its interval, `standard_error`, `replications`, and `failed`, which counts the
            replications that are missing through a fault.
        """
        confidence = _confidence(confidence)
        rows = []
        failed = Counter(failure[:2] for failure in self._failures)
        for key, group in self._at(checkpoint).groupby(["env", "agent"], sort=False):
            ranges = self._ranges(key[0], group)
            found = {
                metric: ranges.estimate(metric, group[metric].to_numpy(np.float64), confidence)
                for metric in _metrics(group)
            }
            hits = self._sums.get((*key, "hits", checkpoint), ())
            for metric, counts in zip(("worst_pcs", "worst_pgs"), hits, strict=False):
                found[metric] = proportion(int(counts.min()) / len(group), len(group), confidence)
            rows += [(*key, name, *value, failed.get(key, 0)) for name, value in found.items()]
            failed.pop(key, None)
        rows += [(*key, "samples", *[np.nan] * 4, 0, count) for key, count in failed.items()]
        return pd.DataFrame(rows, columns=["env", "agent", "metric", *Estimate._fields, "failed"])

    def curves(self) -> pd.DataFrame:
        """The summary at every checkpoint, with 95% intervals.

        Returns:
            The rows of `summary` for each checkpoint, with one more column, `checkpoint`.

        Raises:
            ValueError: If the tournament had no checkpoints.
        """
        if not self._checkpoints:
            raise ValueError("this tournament has no checkpoints: give it checkpoints=[...]")
        return self._curves.copy()

    def compare(
        self, first: str, second: str, confidence: float = 0.95, checkpoint: int | None = None
    ) -> pd.DataFrame:
        """The mean difference between two agents, paired by replication.

        This is for one comparison that was chosen beforehand. `pairs` allows for making many.

        Args:
            first: The name of one agent.
            second: The name of the agent whose metrics are subtracted from those of `first`.
            confidence: The coverage of each interval, between 0 and 1.
            checkpoint: One of the tournament's checkpoints, in samples. By default the episodes are
                taken at their end.

        Returns:
            A row for each `env` and `metric`, with the difference's `mean`, the ends `low` and
            `high` of its interval, `standard_error`, `replications`, and the two-sided `p_value` of
            its being zero.
        """
        confidence = _confidence(confidence)
        table = self._at(checkpoint)
        rows = []
        for name in (first, second):
            if checkpoint and self._known(name) not in set(table["agent"]):
                raise ValueError(f"the checkpoint {checkpoint} is beyond the budget of {name!r}")
        for env, group in table.groupby("env", sort=False):
            a, b = (group[group["agent"] == self._known(name)] for name in (first, second))
            a, b = a.set_index("replication").align(b.set_index("replication"), "inner", axis=0)
            for metric in filter(_metrics(b).__contains__, _metrics(a) if len(a) else ()):
                values = a[metric].to_numpy(np.float64), b[metric].to_numpy(np.float64)
                found, p_value = self._ranges(env, group).paired(metric, *values, confidence)
                rows.append((env, metric, *found, p_value))
        return pd.DataFrame(rows, columns=["env", "metric", *Estimate._fields, "p_value"])

    def pairs(
        self, metric: str | None = None, confidence: float = 0.95, checkpoint: int | None = None
    ) -> pd.DataFrame:
        """The paired difference between every two agents in each environment, with a verdict.

        The `verdict` says whether `first` is "better" or "worse". To be better, an agent needs a
        significant lead with no more samples. Otherwise the verdict is "tie" or, if the two spent
        differently, "unequal samples".

        Args:
            metric: What to compare: a score such as "pcs", or "samples" or "seconds". By default it
                is the metric that ranks each environment.
            confidence: The coverage of each interval, between 0 and 1. A lead is significant if its
                p-value is below 1 less this.
            checkpoint: One of the tournament's checkpoints, in samples. By default the episodes are
                taken at their end.

        Returns:
            A row for each `env` and pair: `metric`, `first`, `second`, then for `first` less
            `second` the `mean`, the ends `low` and `high` of its interval, `standard_error`,
            `replications`, `p_value` and `verdict`. The p-values have Holm's adjustment for all the
            pairs in that environment. The intervals are not adjusted.
        """
        found = self._rankings(metric, confidence, checkpoint)
        rows = [(env, name, *pair) for env, name, own in found for pair in own.pairs]
        return pd.DataFrame(rows, columns=["env", "metric", *PAIR_COLUMNS])

    def standings(
        self, metric: str | None = None, confidence: float = 0.95, checkpoint: int | None = None
    ) -> pd.DataFrame:
        """The agents of each environment in order of merit, with ties.

        Agents are ranked only within a `group` whose mean samples are within 1%. `rank` to
        `worst_rank` is the range of places that `pairs` leaves open, so tied agents overlap. An
        agent that is alone in its group has neither.

        Args:
            metric: What to compare: a score such as "pcs", or "samples" or "seconds". By default it
                is the metric that ranks each environment.
            confidence: The coverage of each interval, between 0 and 1. One agent beats another only
                if their adjusted p-value is below 1 less this.
            checkpoint: One of the tournament's checkpoints, in samples. By default the episodes are
                taken at their end.

        Returns:
            A row for each `env` and `agent`, the best of each group first: `metric`, `group` (1
            spent most), `rank`, `worst_rank`, `mean`, the ends `low` and `high` of its interval,
            `standard_error`, `replications`, and the mean `samples` and `seconds` of an episode.
        """
        found = self._rankings(metric, confidence, checkpoint)
        rows = [(env, name, *rank) for env, name, own in found for rank in own.ranks]
        table = pd.DataFrame(rows, columns=["env", "metric", *RANK_COLUMNS])
        return table.astype({"rank": "Int64", "worst_rank": "Int64"})

    def ranks(self, agents: Iterable[str] | None = None) -> pd.DataFrame:
        """Each agent's place and loss on each problem, for comparing across problems.

        A problem counts only if all of `agents` ran on it and spent the same samples. The loss is
        the ranking metric, or 1 less it for a probability, or the regret in a bandit.

        Args:
            agents: The names of the agents to compare. By default they are the set of agents that
                met on the most environments.

        Returns:
            A row for each `env` and `agent`, with `rank` (the middle of its range of places),
            `loss`, and the `ratio` of that to the best agent's loss.
        """
        if agents is None:
            ((agents, _),) = Counter(tuple(c.agents) for c in self.contests.values()).most_common(1)
        chosen = [self._known(agent) for agent in agents]
        rows = [
            (env, *row)
            for env, group in self._at(None).groupby("env", sort=False)
            for row in across(group, self.contests[env].metric, chosen)
        ]
        return pd.DataFrame(rows, columns=["env", "agent", "rank", "loss", "ratio"])

    def profiles(self, agents: Iterable[str] | None = None) -> pd.DataFrame:
        """Performance profiles (Dolan and Moré 2002), over the problems of `ranks`.

        Args:
            agents: The names of the agents to compare. By default they are the set of agents that
                met on the most environments.

        Returns:
            A row for each `agent` and `ratio`, with the `share` of the problems on which the
            agent's loss is at most `ratio` times the best.
        """
        ranks = self.ranks(agents)
        steps = sorted(set(ranks["ratio"]) - {np.inf})
        rows = [
            (agent, step, float((own["ratio"] <= step).mean()))
            for agent, own in ranks.groupby("agent", sort=False)
            for step in steps
        ]
        return pd.DataFrame(rows, columns=["agent", "ratio", "share"])

    def guarantees(self, confidence: float = 0.95) -> pd.DataFrame:
        """Whether each guarantee of a probability of good selection (PGS) was borne out.

        Each agent is scored at its own `delta`, by how often it stood by its guarantee and was
        wrong. The `verdict` is "held" or "broken" if that share's whole interval is on one side of
        alpha, or else "unclear". Unless it is "broken", it is "not claimed" if the agent stood by
        it in at most a tenth of the replications (or alpha, if that is more), "design only" or
        "partly design only" if all or some claims were for design points alone, and "not scored"
        if scoring was off.

        Args:
            confidence: The coverage of each interval, between 0 and 1.

        Returns:
            A row for each `env` and `agent` with a guarantee: `delta`, `promised` (the guaranteed
            PGS), `worst_case` (whether that is for every context), `claimed` (the share of
            replications in which the agent stood by it), the population's PGS over them all as
            `mean`, `low` and `high`, and `verdict`. Then `wrong` (the share certified and wrong,
            leaving out claims for design points alone) with `wrong_low` and `wrong_high`,
            `design_only` (whether any guarantee was for those alone), `assumes` (a tuple of
            sentences) and `doubts` (by sentence, the share of replications that contradicted it).
        """
        confidence = _confidence(confidence)
        rows = [(*key, *audit.row(confidence)) for key, audit in self._guarantees.items()]
        return pd.DataFrame(rows, columns=["env", "agent", *guarantees.COLUMNS])

    def operating_characteristics(self) -> pd.DataFrame:
        """How each design behaves in each scenario, over its simulated trials.

        Each figure but the quartiles is followed by its Monte Carlo standard error, in a column
        that ends in `_error`. Those that need the truth are NaN if scoring is off.

        Returns:
            A row for each `env` that is a trial and each `agent`, with the `replications` behind
            it. The trial's size, pending subjects included, is `samples`, with `samples_sd`,
            `samples_q25`, `samples_median` and `samples_q75`. The shares of trials by how they end
            are `superiority`, `equivalence`, `futility`, `guarantee` and `inconclusive`, and by
            whether what they claim is so, `true_claims` and `false_claims`. Then come
            `selected_best`; `on_best`, the share of subjects who got the best arm;
            `total_outcome`; the `bias` of the selected arm's sample mean, and the `coverage` of its
            usual 95% interval; for `analyze`, that mean's `analyze_bias`, the `analyze_coverage` of
            all the effects at once, and how often it `analyze_rejects` any; and for each arm, how
            often it is selected, as in "selected placebo".
        """
        rows = [
            {"env": env, "agent": agent} | own.row() for (env, agent), own in self._trials.items()
        ]
        columns = [
            "env",
            "agent",
            *characteristics.COLUMNS,
            *(name for row in rows for name in row),
        ]
        return pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))

    def allocation(self) -> pd.DataFrame:
        """Where each agent's outcomes came from, over all its replications.

        Returns:
            Rows of `env`, `agent`, `by`, `place` and the `share` of the outcomes at that place.
            Where `by` is "arm", the place is an arm's number. Where it is "context", the place is
            the position of the nearest candidate context.
        """
        rows = [
            (env, agent, by, place, count / max(counts.sum(), 1))
            for (env, agent, by, _), counts in self._sums.items()
            if by != "hits"
            for place, count in enumerate(counts)
        ]
        return pd.DataFrame(rows, columns=["env", "agent", "by", "place", "share"])

    def failures(self) -> pd.DataFrame:
        """The replications that failed, and so are missing from every other table.

        Returns:
            A row for each: `env`, `agent`, `replication`, `seed`, `kind` ("error", "time limit" or
            "crash"), `message` and `traceback`.
        """
        return pd.DataFrame(self._failures, columns=[*_KEYS, "seed", *Fault._fields])

    def replay(self, env: str, agent: str, replication: int) -> Episode:
        """Run one replication again in this process, where what it raises can be debugged.

        Args:
            env: The environment's name.
            agent: The agent's name.
            replication: The replication's number, from 0.

        Returns:
            The whole episode, with its rule.

        Raises:
            ValueError: If these results came from `load_results`, since a store holds no code.
        """
        if not self._live:
            raise ValueError(
                "a store holds no code to replay: use run_episode(env, agent, seed) with the seed "
                "from failures() or episode_seed()"
            )
        contest = self._live[checks.one_of("env", env, self._live)]
        agent = checks.one_of("agent", agent, contest.agents)
        return contest.replicate(agent, self.episode_seed(replication))

    def episode_seed(self, replication: int) -> int:
        """The seed with which `run_episode` repeats a replication.

        Args:
            replication: The replication's number, from 0.

        Returns:
            Its seed, which is the same for every agent and environment.
        """
        return episode_seed(self.seed, checks.whole("replication", replication))

    @cached_property
    def _curves(self) -> pd.DataFrame:
        summaries = [self.summary(checkpoint=n).assign(checkpoint=n) for n in self._checkpoints]
        return pd.concat(summaries, ignore_index=True)

    def _known(self, agent: str) -> str:
        names = dict.fromkeys(name for own in self.contests.values() for name in own.agents)
        return checks.one_of("agent", agent, names)

    def _ranges(self, env: str, rows: pd.DataFrame) -> Ranges:
        """A trial's regret is at worst the largest opportunity cost for each of its subjects."""
        if (largest := self._largest_costs.get(env)) is None:
            return Ranges()
        return Ranges(largest, largest * float(rows["samples"].max()))

    def _rankings(
        self, metric: str | None, confidence: float, checkpoint: int | None
    ) -> list[tuple[str, str, AgentRanking]]:
        confidence = _confidence(confidence)
        table = self._at(checkpoint)
        if metric is not None:
            checks.one_of("metric", metric, [name for name in TITLES | COSTS if name in table])
        if (key := (metric, confidence, checkpoint)) not in self._ranked:
            self._ranked[key] = [
                (env, name, AgentRanking(group, name, confidence, self._ranges(env, group)))
                for env, group in table.groupby("env", sort=False)
                if (name := metric or self.contests[env].metric) in group
            ]
        return self._ranked[key]

    def _at(self, checkpoint: int | None) -> pd.DataFrame:
        table = self._table
        if checkpoint is None:
            return table[table["final"]] if "final" in table else table
        if checkpoint not in (known := self._checkpoints):
            raise ValueError(f"there is no checkpoint {checkpoint!r}: the tournament has {known}")
        if "checkpoint" not in table:
            return table[:0]
        return table[(table["checkpoint"] == checkpoint).fillna(False)]

    def _take(self, record: Record) -> Iterator[dict[str, Any]]:
        key = record.env, record.agent
        if record.fault is not None:
            seed = self.episode_seed(record.replication)
            self._failures.append((*key, record.replication, seed, *record.fault))
            return
        if record.largest_cost is not None:
            known = self._largest_costs.get(record.env, 0.0)
            self._largest_costs[record.env] = max(known, record.largest_cost)
        if record.rule is not None:
            self.rules[key] = record.rule
        self._add((*key, "arm", None), record.by_arm)
        self._add((*key, "context", None), record.by_context)
        for checkpoint, final, samples, metrics, hits in record.evaluations:
            good = None
            if hits is not None:
                bits = unpack(hits, 3, points := self.contests[record.env].points)
                good = bits[2]
                if final:
                    self._add((*key, "hits", None), bits)
                if checkpoint and points <= MOST_POINTS_AT_CHECKPOINTS:
                    self._add((*key, "hits", checkpoint), bits)
            if final and record.trial is not None:
                if key not in self._trials:
                    self._trials[key] = characteristics.Trials(self.contests[record.env].arms)
                self._trials[key].add(record.trial, samples)
            if final and record.guarantee is not None:
                audit = self._guarantees.setdefault(key, guarantees.GuaranteeTally())
                audit.add(record.guarantee, metrics.get("guarantee_pgs"), good)
            row = dict(zip(_KEYS, record, strict=False)) | {"samples": samples}
            yield metrics | row | {"checkpoint": checkpoint, "final": final}

    def _add(self, key: tuple[Any, ...], counts: Any) -> None:
        self._sums[key] = self._sums.get(key, 0) + np.asarray(counts, np.int64)


def _confidence(value: float) -> float:
    return checks.number("confidence", value, above=0, below=1)


def _metrics(group: pd.DataFrame) -> list[str]:
    others = (*_KEYS, "checkpoint", "final")
    return [name for name in group if name not in others and group[name].notna().all()]


def _tabulate(rows: list[dict[str, Any]]) -> pd.DataFrame:
    columns = [*_KEYS, "samples"]
    if not rows:
        return pd.DataFrame(columns=columns)
    table = pd.DataFrame(rows).astype({"checkpoint": "Int64"})
    columns += [name for name in dict.fromkeys(_COLUMNS) if name in table]
    columns += [name for name in table if name not in (*columns, "checkpoint", "final")]
    if table["checkpoint"].notna().any():
        columns += ["checkpoint", "final"]
    return table[columns]
