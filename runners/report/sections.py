"""A report's section for each environment, as the terminal and the page both show it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from allocgym.runners.analysis.metrics import TITLES
from allocgym.runners.analysis.results import Results
from allocgym.runners.report.text import duration, with_interval
from allocgym.runners.tournaments.spec import ContestSpec
from allocgym.simmodels.support.checks import figure

_VERDICTS = {
    "held": "The guarantee held.",
    "broken": "The guarantee was BROKEN.",
    "design only": "The guarantee was for its design points, and did not carry to the population.",
    "unclear": "The interval neither confirms that nor refutes it.",
}


class Section(NamedTuple):
    """One environment's standings as text. The agents in each of the `groups` spent alike."""

    env: str
    heading: str
    headers: list[str]
    groups: list[list[list[str]]]
    notes: list[str]


def sections(results: Results) -> Iterator[Section]:
    tables = results.summary(), results.standings(), results.guarantees(), results.failures()
    for env, contest in results.contests.items():
        # With ==, numpy would drop a null character from the end of the name.
        summary, standings, guarantees, failures = (t[t["env"].isin([env])] for t in tables)
        cells = {(row.agent, row.metric): row for row in summary.itertuples()}
        second = (
            "regret" if contest.metric in ("opportunity_cost", "reward") else "opportunity_cost"
        )
        shown = [name for name in (contest.metric, second) if name in set(summary["metric"])]
        groups = [
            [[place_of(row), *_line(row.agent, shown, cells)] for row in group.itertuples()]
            for _, group in standings.groupby("group")
        ]
        if rest := [agent for agent in contest.agents if agent not in set(standings["agent"])]:
            groups.append([["", *_line(agent, shown, cells)] for agent in rest])
        notes = [
            *_ranking_notes(standings),
            *(_guarantee_note(row, results) for row in guarantees.itertuples()),
            *_gap_notes(contest, cells, failures),
        ]
        if len(errors := summary[summary["metric"] == "truth_error"]):
            error = figure(errors["mean"].iloc[0], 2)
            notes.append(f"The true means are estimates, with a standard error of {error}.")
        ranking = f"by {TITLES[contest.metric]}" if len(standings) else "not scored"
        headers = ["place", "agent", *shown, "samples", "time", "replications"]
        yield Section(env, f"{env}: {ranking}", headers, groups, notes)


def place_of(row: Any) -> str:
    """A row of the standings as "2", or in a tie as "1-3". Empty for an agent with no peer."""
    if pd.isna(row.rank):
        return ""
    return str(row.rank) if row.rank == row.worst_rank else f"{row.rank}-{row.worst_rank}"


def _line(agent: str, metrics: list[str], cells: dict[tuple[str, str], Any]) -> list[str]:
    samples = cells.get((agent, "samples"))
    failed = f", {samples.failed:,} failed" if samples and samples.failed else ""
    if not (samples and samples.replications):
        return [agent, *[""] * (len(metrics) + 2), f"0{failed}"]
    return [
        agent,
        *(with_interval(cells[agent, m]) if (agent, m) in cells else "" for m in metrics),
        f"{samples.mean:,.0f}",
        duration(cells[agent, "seconds"].mean),
        f"{samples.replications:,}{failed}",
    ]


def _ranking_notes(standings: pd.DataFrame) -> Iterator[str]:
    if (standings["rank"] != standings["worst_rank"]).any():
        yield "A range of places is a tie: the paired differences do not tell those agents apart."
    if standings["group"].nunique() > 1:
        yield "The agents spent different numbers of samples. Places are among equal spenders."


def _guarantee_note(row: Any, results: Results) -> str:
    if row.verdict == "not claimed":
        first = getattr(results.rules.get((row.env, row.agent)), "guarantee", None)
        why = f" {first}" if first is not None and not first.holds else ""
        return f"{row.agent}: no guarantee in {1 - row.claimed:.0%} of replications.{why}"
    where = " in its worst context" * row.worst_case
    claim = f"{row.agent} guaranteed a PGS of {row.promised:.10g}{where} at delta = {row.delta:.3g}"
    if row.verdict == "not scored":
        return f"{claim}, which cannot be checked with scoring off."
    return f"{claim}, and had {with_interval(row)}. {_VERDICTS[row.verdict]}"


def _gap_notes(
    contest: ContestSpec, cells: dict[tuple[str, str], Any], failures: pd.DataFrame
) -> Iterator[str]:
    for agent, own in failures.groupby("agent", sort=False):
        first = own.iloc[0]
        yield (
            f"{agent}: {len(own):,} replication(s) failed, and its scores leave them out. "
            f"The first is number {first.replication}: {first.message[:300]}"
        )
    rows = [cells[agent, "samples"] for agent in contest.agents if (agent, "samples") in cells]
    finished = sum(row.replications + row.failed for row in rows)
    if finished < (planned := sum(contest.agents.values())):
        yield f"The run is unfinished: {finished:,} of {planned:,} episodes have been run."
