"""The `allocgym` command. What is slow to import is imported inside the commands."""

import dataclasses
import io
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from allocgym import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="allocgym")
def main() -> None:
    """Decide where the next costly sample should go."""
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # A name that the terminal cannot show is no error.
        sys.stdout.reconfigure(errors="backslashreplace")


@main.command("list")
def list_all() -> None:
    """List the bundled studies, environments and agents."""
    from allocgym.runners.terminal import new_console, print_catalogue

    print_catalogue(new_console())


@main.command()
@click.argument("study")
@click.option("--out", type=Path, metavar="DIR", help="Where to write.  [default: results/STUDY]")
@click.option("--replications", type=int, metavar="N", help="In place of the study's own.")
@click.option("--workers", type=int, metavar="N", help="Processes.  [default: one on each core]")
@click.option("--seed", type=int, metavar="N", help="In place of the study's own.")
@click.option(
    "--size",
    type=click.Choice(["quick", "paper"]),
    default="quick",
    show_default=True,
    help="For a paper's study: minutes, or as many replications as the paper.",
)
def run(
    study: str,
    out: Path | None,
    replications: int | None,
    workers: int | None,
    seed: int | None,
    size: str,
) -> None:
    """Run STUDY, a bundled name or a TOML file.

    Prints a ranked table, or for a paper's study its published figures beside ours. Writes
    results.csv, summary.csv, plots and rules.
    """
    from allocgym.runners.output import write_results
    from allocgym.runners.play import play
    from allocgym.runners.studies import find_study
    from allocgym.runners.terminal import new_console, print_results

    with _briefly():
        found = find_study(study, paper_size=size == "paper")
        contests = found.contests
        if replications is not None:
            contests = [dataclasses.replace(c, replications=replications) for c in contests]
        folder = _writable(out or Path("results", Path(study).stem))
        results = play(contests, found.seed if seed is None else seed, workers, progress=None)
        console = new_console()
        print_results(found, results, console)
        written = write_results(found, results, folder)
        console.print("\nWrote", *written, sep="\n  ", soft_wrap=True)


def _writable(folder: Path) -> Path:
    """Find out before the run, not after it, that its results have nowhere to go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"cannot write to the folder {folder} ({error.strerror}): choose another with --out"
        ) from None
    return folder


@contextmanager
def _briefly() -> Iterator[None]:
    """Turn an error in the user's input into one message, with no traceback."""
    try:
        yield
    except (ValueError, OSError) as error:
        message = " ".join([str(error), *getattr(error, "__notes__", ())])
        raise click.ClickException(message) from None
