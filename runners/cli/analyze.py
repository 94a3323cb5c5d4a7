"""`allocgym analyze`: a trial's means and effects, from its log."""

import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

from allocgym.runners.cli.errors import briefly


@click.command()
@click.argument("log", type=Path)
@click.option("--control", metavar="ARM", help="The arm to compare with.  [default: the first]")
@click.option("--alpha", default=0.05, show_default=True, help="The chance of error allowed.")
@click.option(
    "--looks",
    metavar="SIZES",
    help="Where the trial could have stopped, as in 200,400 or 300..2000:100. One if it was fixed.",
)
@click.option("--each", is_flag=True, help="Give each effect the whole of alpha.")
@click.option("--arm", default="arm", show_default=True, help="The name of the column of arms.")
@click.option("--outcome", default="outcome", show_default=True, help="That of the outcomes.")
@click.option("--success", metavar="VALUE", help="Which of two outcomes counts as 1.")
@click.option("--sheet", metavar="NAME", help="Of a workbook.")
@click.option("--out", type=Path, metavar="FILE", help="Write the table as .csv or .tex too.")
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
def analyze(
    log: Path, looks: str | None, each: bool, out: Path | None, overwrite: bool, **settings: Any
) -> None:
    """Estimate a trial's effects, with intervals that hold after adaptive allocation.

    LOG is the TOML file of a live experiment, or a table with a row for each subject in order:
    the arm, the outcome (empty for a dropout), and each arm's chance as "probability ARM".
    """
    from allocgym.runners import analyze as estimate
    from allocgym.runners import write_table
    from allocgym.runners.cli.select import levels_in
    from allocgym.runners.cli.terminal import new_console, table_of
    from allocgym.runners.live.description import read_experiment
    from allocgym.runners.text import printable
    from allocgym.simmodels.support.files import same_file

    with briefly(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        if out and same_file(out, log):
            raise ValueError(f"{out} is the log: name another file for --out")
        if out and out.exists() and not overwrite:
            raise ValueError(f"{out} exists already: name another file, or add --overwrite")
        trial = read_experiment(log) if log.suffix in (".toml", ".json") else log
        sizes = None if looks is None else levels_in(looks)
        table = estimate(trial, simultaneous=not each, looks=sizes, **settings)
        if out:
            write_table(table, out)
    headers = ["arm", "subjects", "outcomes", "mean", "effect", "p-value"]
    console = new_console()
    console.print(table_of(headers, map(_cells, table.itertuples())), "")
    console.print(printable(table.attrs["explanation"]))
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)


def _cells(row: Any) -> list[str]:
    from allocgym.runners.text import printable, with_interval

    effect = SimpleNamespace(mean=row.effect, low=row.effect_low, high=row.effect_high)
    figures = with_interval(row), with_interval(effect), f"{row.p_value:.2g}"
    counts = f"{row.subjects:,}", f"{row.outcomes:,}"
    return [printable(row.arm), *counts, *("" if text == "nan" else text for text in figures)]
