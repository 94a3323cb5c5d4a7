"""Results and catalogues as tables in the terminal."""

import inspect
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from allocgym.runners.catalogue import agent_classes, problems
from allocgym.runners.contest import METRICS, Contest
from allocgym.runners.results import Results, ranked
from allocgym.runners.studies import titles
from allocgym.runners.study import Study


def new_console() -> Console:
    """A console that prints names as they are, and does not squeeze tables written to a file."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def print_catalogue(console: Console) -> None:
    agents = {
        name: (inspect.getdoc(kind) or "").partition("\n")[0]
        for name, kind in agent_classes().items()
    }
    environments = {identifier: problem.summary for identifier, problem in problems().items()}
    for heading, entries in (("Study", titles()), ("Environment", environments), ("Agent", agents)):
        console.print(table_of([heading, ""], entries.items(), left=2), "")


def print_results(study: Study, results: Results, console: Console) -> None:
    console.print(study.title, style="bold")
    if study.compare:
        for name, rows in study.comparisons(results).groupby("table", sort=False):
            published = "published / " * bool((rows["published"] != "-").any())
            console.print(f"\n{name}: {published}ours ± standard error\n", style="bold")
            console.print(table_of(*comparison_table(rows), left=2))
        return
    summary = results.summary()
    for contest in results.contests.values():
        _print_contest(results, summary[summary["env"] == contest.name], contest, console)


def table_of(headers: list[str], rows: Iterable[Iterable[str]], left: int = 1) -> Table:
    """The first `left` columns are aligned left, and the rest right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        table.add_column(header, justify="left" if place < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def comparison_table(rows: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Headers, and a line for each case and agent with a column for each quantity."""
    quantities, lines = list(rows["quantity"].unique()), []
    for (case, agent), group in rows.groupby(["case", "agent"], sort=False):
        cells = {
            row.quantity: f"{row.published} / ".removeprefix("- / ")
            + with_error(row.ours, row.standard_error)
            for row in group.itertuples()
        }
        lines.append([case, agent, *(cells.get(quantity, "") for quantity in quantities)])
    return ["case", "agent", *quantities], lines


def with_error(mean: float, error: float) -> str:
    """A mean, to the digits that its standard error supports."""
    if not error > 1e-9 * abs(mean):
        return f"{mean:,.0f}" if abs(mean) >= 1000 else f"{mean:.4g}"
    if abs(mean) < 1e-4:
        return f"{mean:.2e} ± {error:.0e}"
    places = max(0, -math.floor(math.log10(error / 3)))
    return f"{mean:,.{places}f} ± {error:,.{places}f}"


def with_interval(row: Any) -> str:
    """A mean and its interval, to the digits that the interval's width supports."""
    if math.isnan(row["low"]):
        return f"{row['mean']:.4g}"
    width = row["high"] - row["low"]
    if width <= 1e-12 * abs(row["mean"]):
        return f"{row['mean']:.4g}"
    places = max(0, 1 - math.floor(math.log10(width)))
    mean, low, high = (
        f"{row[key]:.2e}" if places > 6 else f"{row[key]:,.{places}f}"
        for key in ("mean", "low", "high")
    )
    return f"{mean} ({low}, {high})"


def _print_contest(
    results: Results, rows: pd.DataFrame, contest: Contest, console: Console
) -> None:
    cells = {(row["agent"], row["metric"]): row for _, row in rows.iterrows()}
    order = list(ranked(rows, contest)["agent"])
    second = "opportunity_cost" if "opportunity_cost" in contest.metrics else "regret"
    second = "regret" if second == contest.metric else second
    shown = [m for m in dict.fromkeys([contest.metric, second]) if order and (order[0], m) in cells]
    count = rows["replications"].iloc[0]
    ranking = f"ranked by {METRICS[contest.metric]}" if order else "not scored"
    console.print(f"\n{contest.name}: {ranking}", style="bold")
    console.print(f"Means of {count:,} replication(s), with 95% intervals\n")
    body = [
        [
            f"{place}. {agent}" if order else agent,
            *(with_interval(cells[agent, metric]) for metric in shown),
            f"{cells[agent, 'samples']['mean']:,.0f}",
        ]
        for place, agent in enumerate(order or contest.agents, 1)
    ]
    console.print(table_of(["agent", *shown, "samples"], body))
    spent = [cells[agent, "samples"]["mean"] for agent in contest.agents]
    if order and max(spent) > 1.01 * min(spent):
        console.print("\nThe agents spent different numbers of samples: the order ignores that.")
    for agent in contest.agents:
        held = cells.get((agent, "guarantee_holds"))
        if held is not None and held["mean"] < 1:
            first = results.rules[contest.name, agent].guarantee
            why = "The budget ended first." if first else first
            console.print(f"{agent}: no guarantee in {1 - held['mean']:.0%} of replications. {why}")
    if (error := cells.get((next(iter(contest.agents)), "truth_error"))) is not None:
        console.print(
            f"The true means are estimates, with a standard error of {error['mean']:.2g}."
        )
