"""A report's section for each environment, as the terminal and the page both show it."""

from collections import Counter
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import pandas as pd

from allocgym.runners.analysis.ranking import place_of, relations
from allocgym.runners.analysis.results import Results
from allocgym.runners.contests.metrics import TITLES
from allocgym.runners.contests.spec import ContestSpec
from allocgym.runners.text import duration, percent, with_interval
from allocgym.simmodels.support.checks import figure

_VERDICTS = {
    "held": "The guarantee held.",
    "broken": "The guarantee was BROKEN.",
    "unclear": "The interval neither confirms the guarantee nor refutes it.",
    "partly design only": "So it is no guarantee for the population as a whole.",
}
_IN_BRIEF = {
    "held": "Its guarantee held.",
    "broken": "Its guarantee was BROKEN.",
    "unclear": "Its guarantee is neither confirmed nor refuted.",
    "not claimed": "It seldom or never stood by a guarantee.",
    "design only": "Its guarantee was for its design points only.",
    "partly design only": "Its guarantee was at times for its design points only.",
}
_RELATIONS = {
    "better": "Beats {}.",
    "worse": "Loses to {}.",
    "tie": "Ties with {}.",
    "better, more samples": "Does better than {}, but with more samples.",
    "worse, fewer samples": "Does worse than {}, but with fewer samples.",
    "tie, fewer samples": "Cannot be told from {}, and takes fewer samples.",
    "tie, more samples": "Cannot be told from {}, and takes more samples.",
}
_MOST_NAMED = 6


class Section(NamedTuple):
    """One environment's standings as text. The agents in each of the `groups` spent alike.

    `verdicts` has an agent's name and, in words, how its guarantee fared and whom it beats.
    """

    env: str
    heading: str
    headers: list[str]
    groups: list[list[list[str]]]
    notes: list[str]
    verdicts: list[tuple[str, str]]


def sections(results: Results) -> Iterator[Section]:
    tables = results.summary(), results.standings(), results.guarantees(), results.failures()
    pairs = results.pairs()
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
            *(note for row in guarantees.itertuples() for note in _guarantee_notes(row, results)),
            *_gap_notes(contest, cells, failures),
        ]
        if len(errors := summary[summary["metric"] == "truth_error"]):
            error = figure(errors["mean"].iloc[0], 2)
            notes.append(f"The true means are estimates, with a standard error of {error}.")
        ranking = f"by {TITLES[contest.metric]}" if len(standings) else "not scored"
        headers = ["place", "agent", *shown, "samples", "time", "replications"]
        judged = dict(zip(guarantees["agent"], guarantees["verdict"], strict=True))
        verdicts = list(_verdicts(standings, pairs[pairs["env"].isin([env])], judged))
        yield Section(env, f"{env}: {ranking}", headers, groups, notes, verdicts)


def _verdicts(
    standings: pd.DataFrame, pairs: pd.DataFrame, judged: dict[str, str]
) -> Iterator[tuple[str, str]]:
    """Those that beat the most come first."""
    stands = relations(standings, pairs)
    agents = list(standings["agent"])
    spent = dict(zip(agents, standings["samples"], strict=True))
    wins = Counter(agent for (agent, _), relation in stands.items() if relation == "better")
    for agent in sorted(agents, key=lambda agent: -wins[agent]):
        sentences = [_IN_BRIEF[judged[agent]]] if judged.get(agent) in _IN_BRIEF else []
        if judged and agent not in judged:
            sentences.append("It gives no guarantee.")
        for relation, sentence in _RELATIONS.items():
            if others := [other for other in agents if stands.get((agent, other)) == relation]:
                sentences.append(sentence.format(_listed(others)))
        if sentences:
            if standings["group"].nunique() > 1:
                sentences.insert(0, f"Took {spent[agent]:,.0f} samples.")
            yield agent, " ".join(sentences)


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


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


def _guarantee_notes(row: Any, results: Results) -> Iterator[str]:
    yield _verdict_note(row, results)
    if row.assumes and row.verdict != "not claimed":
        yield f"{row.agent} assumes: {' '.join(row.assumes)}"
    for sentence, share in row.doubts.items():
        yield f"{row.agent} doubted this in {percent(share)} of replications: {sentence}"


def _verdict_note(row: Any, results: Results) -> str:
    if row.verdict == "not claimed":
        first = getattr(results.rules.get((row.env, row.agent)), "guarantee", None)
        why = f" {first}" if first is not None and not first.holds else ""
        note = f"{row.agent}: no guarantee in {percent(1 - row.claimed)} of replications."
        if row.design_only and row.claimed:
            note += " The rest were for design points only."
        return note + why
    narrow = row.verdict == "design only"
    where = ""
    if narrow:
        where = ", for its design points only,"
    elif row.worst_case:
        where = " in its worst context"
    claim = (
        f"{row.agent} guaranteed a PGS of {row.promised:.10g}{where} at delta = {row.delta:.3g}, "
        f"and stood by that in {percent(row.claimed)} of replications."
    )
    if narrow:
        found = f", where its PGS was {with_interval(row)}" if pd.notna(row.mean) else ""
        return f"{claim} It guaranteed nothing for the population{found}."
    if row.design_only:
        claim += " In some it was for design points only, and those are not judged."
    if pd.isna(row.wrong):
        return f"{claim} It cannot be checked with scoring off."
    wrong = with_interval(SimpleNamespace(mean=row.wrong, low=row.wrong_low, high=row.wrong_high))
    return (
        f"{claim} The share certified and wrong was {wrong}, where {1 - row.promised:.10g} is "
        f"allowed. {_VERDICTS[row.verdict]}"
    )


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
