"""Results and catalogues as tables in the terminal."""

import inspect
from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from allocgym.runners.analysis.results import Results
from allocgym.runners.catalogue import agent_classes, problems
from allocgym.runners.report.designs import design_table
from allocgym.runners.report.sections import Section, sections
from allocgym.runners.studies import titles
from allocgym.runners.studies.study import Study
from allocgym.runners.text import printable, with_error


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


def print_results(results: Results, console: Console, study: Study | None = None) -> None:
    """A leaderboard for each environment, or a paper's `study` beside its published figures."""
    console.print(printable(results.title), style="bold")
    if study and study.compare:
        for name, rows in study.comparisons(results).groupby("table", sort=False):
            published = "published / " if (rows["published"] != "-").any() else ""
            console.print(f"\n{name}: {published}ours ± standard error\n", style="bold")
            console.print(table_of(*comparison_table(rows), left=2))
        return
    for section in sections(results):
        _print_section(section, console)
    headers, scenarios = design_table(results)
    if scenarios:
        console.print("\nOperating characteristics, ± standard error\n", style="bold")
        console.print(_grouped(list(map(printable, headers)), scenarios))
    for name, table in study.extra_tables.items() if study else ():
        if len(rows := table(results)):
            console.print(f"\n{name.capitalize()}\n", style="bold")
            console.print(table_of(list(rows), rows.to_numpy(), left=2))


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
    quantities = list(rows["quantity"].unique())
    lines = []
    for (case, agent), group in rows.groupby(["case", "agent"], sort=False):
        cells = {
            row.quantity: f"{row.published} / ".removeprefix("- / ")
            + with_error(row.ours, row.standard_error)
            for row in group.itertuples()
        }
        lines.append([case, agent, *(cells.get(quantity, "") for quantity in quantities)])
    return ["case", "agent", *quantities], lines


def _grouped(headers: list[str], groups: list[list[list[str]]]) -> Table:
    table = table_of(headers, (), left=2)
    for group in groups:
        for row in group:
            table.add_row(*(Text(printable(cell)) for cell in row), end_section=row is group[-1])
    return table


def _print_section(section: Section, console: Console) -> None:
    console.print(f"\n{printable(section.heading)}", style="bold")
    for agent, verdict in section.verdicts:
        console.print(Text.assemble((f"{printable(agent)}: ", "bold"), printable(verdict)))
    if section.verdicts:
        console.print()
    console.print("Means, with 95% intervals\n")
    console.print(_grouped(section.headers, section.groups), "")
    for note in section.notes:
        console.print(printable(note))
