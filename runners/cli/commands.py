"""The `allocgym` command, and its commands for studies, stores and rules."""

import dataclasses
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from allocgym import __version__
from allocgym.runners.cli.analyze import analyze
from allocgym.runners.cli.errors import briefly
from allocgym.runners.cli.live import live
from allocgym.runners.cli.select import select

if TYPE_CHECKING:
    from allocgym.runners.analysis.results import Results
    from allocgym.runners.studies.folder.writing import Folder
    from allocgym.runners.studies.study import Study

_overwrite = click.option(
    "--overwrite",
    is_flag=True,
    help="Replace another study's files, or your own. Inputs and stores are never replaced.",
)
_seed = click.option("--seed", type=int, metavar="N", help="In place of the study's own.")
_size = click.option(
    "--size",
    type=click.Choice(["quick", "paper"]),
    default="quick",
    show_default=True,
    help="Minutes, or as many replications as the paper (for the league, ten times as many).",
)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="allocgym")
def main() -> None:
    """Decide where the next costly sample should go."""
    # A name that the terminal cannot show is no error.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


main.add_command(analyze)
main.add_command(live)
main.add_command(select)


@main.command("list")
def list_all() -> None:
    """List the bundled studies, environments and agents."""
    from allocgym.runners.cli.terminal import new_console, print_catalogue

    print_catalogue(new_console())


@main.command()
@click.argument("study")
@click.option("--out", type=Path, metavar="DIR", help="Where to write.  [default: results/STUDY]")
@click.option("--replications", type=int, metavar="N", help="In place of the study's own.")
@click.option("--workers", type=int, metavar="N", help="Processes.  [default: one on each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each replication.")
@click.option("--retry-failed", is_flag=True, help="Run failed replications again.")
@_overwrite
@_seed
@_size
def run(
    study: str,
    out: Path | None,
    replications: int | None,
    workers: int | None,
    scheduler: str | None,
    time_limit: float | None,
    retry_failed: bool,
    overwrite: bool,
    seed: int | None,
    size: str,
) -> None:
    """Run STUDY, a bundled name or a TOML file. The same command resumes it.

    Prints a leaderboard, or for a paper's study its published figures beside ours. Writes the
    store, report.html, tables, plots and rules.
    """
    from allocgym.runners.studies import find_study, source_of
    from allocgym.runners.studies.folder.inputs import InputFiles
    from allocgym.runners.studies.folder.owner import STORE, Owner
    from allocgym.runners.studies.folder.writing import Folder
    from allocgym.runners.tournaments.tournament import Executor, run_contests

    with briefly():
        with (inputs := InputFiles()).watching():
            found = find_study(study, paper_size=size == "paper")
        contests = found.contests
        if replications is not None:
            contests = [dataclasses.replace(c, replications=replications) for c in contests]
        time_limit = found.time_limit if time_limit is None else time_limit
        executor = Executor(workers, scheduler, time_limit)
        seed = found.seed if seed is None else seed
        suffix = "-paper" if size == "paper" else ""
        out = out or Path("results", Path(study).stem + suffix)
        entrants = {contest.name: list(contest.agents) for contest in contests}
        owner = Owner(found.title, entrants, out / STORE, source_of(study))
        folder = Folder(out, owner, inputs, overwrite)
        folder.prepare(found)
        try:
            with inputs.watching():
                while contests:
                    results = run_contests(
                        contests, seed, executor, owner.store, found.title, retry_failed
                    )
                    contests = found.next_round(contests, results)
        except KeyboardInterrupt:
            click.echo(f"Stopped. What finished is in {out}: run again to go on.", err=True)
            sys.exit(130)
        _present(results, folder, found if results.failures().empty else None)
        if results.table().empty:
            raise ValueError(f"every replication failed: see {out / 'failures.csv'}")


@main.command()
@click.argument("store", type=Path)
@click.option(
    "--out", type=Path, metavar="DIR", help="Where to write.  [default: beside the store]"
)
@_overwrite
def report(store: Path, out: Path | None, overwrite: bool) -> None:
    """Write the page, tables and plots from STORE, or the folder that holds it.

    No replication is run, and the run may still be going on.
    """
    from allocgym.runners.studies.folder.inputs import InputFiles
    from allocgym.runners.studies.folder.manifest import Manifest
    from allocgym.runners.studies.folder.owner import STORE, Owner
    from allocgym.runners.studies.folder.writing import Folder
    from allocgym.runners.tournaments.store.reading import load_results

    with briefly():
        store = store / STORE if store.is_dir() else store
        results = load_results(store)
        entrants = {name: list(spec.agents) for name, spec in results.contests.items()}
        owner = Owner(results.title, entrants, store)
        inputs = InputFiles(beside.inputs if (beside := Manifest.read(store.parent)) else ())
        _present(results, Folder(out or store.parent, owner, inputs, overwrite))


@main.command()
@click.argument("study")
@click.argument("env")
@click.argument("agent")
@click.argument("replication", type=click.IntRange(0))
@_seed
@_size
def replay(study: str, env: str, agent: str, replication: int, seed: int | None, size: str) -> None:
    """Run one replication of STUDY alone, and print its metrics or its traceback."""
    from allocgym.runners.contests.contest import episode_seed
    from allocgym.runners.studies import find_study
    from allocgym.simmodels.support import checks

    with briefly():
        found = find_study(study, paper_size=size == "paper")
        contests = {contest.name: contest for contest in found.contests}
        contest = contests[checks.one_of("env", env, contests)]
        checks.one_of("agent", agent, contest.agents)
        own_seed = episode_seed(
            checks.whole("seed", found.seed if seed is None else seed), replication
        )
    episode = contest.replicate(agent, own_seed)
    for name, value in ({"seed": own_seed, "samples": episode.samples} | episode.metrics).items():
        click.echo(f"{name}: {value}")


@main.command()
@click.argument("store", type=Path)
@click.argument("new", type=Path)
def salvage(store: Path, new: Path) -> None:
    """Copy what can be read from a damaged STORE to the file NEW."""
    from allocgym.runners.tournaments.store import reading

    with briefly():
        count = reading.salvage(store, new)
    click.echo(f"Copied {count:,} replication(s). Put {new} in place of {store}, and run again.")


@main.command()
@click.argument("rule", type=Path)
@click.argument("table")
@click.option(
    "--out", type=Path, metavar="FILE", help="Where to write.  [default: standard output]"
)
@click.option("--column", default="arm", show_default=True, help="The new column's name.")
@click.option(
    "--missing",
    type=click.Choice(["refuse", "skip"]),
    default="refuse",
    show_default=True,
    help="Skip leaves a row without an arm if it lacks a value or has an unseen category.",
)
@click.option("--sheet", metavar="NAME", help="Of a workbook.")
@click.option("--encoding", metavar="NAME", help="Of a file that is not UTF-8, such as cp1250.")
@click.option("--decimal", type=click.Choice([".", ","]), help="If the file leaves it open.")
def apply(rule: Path, table: str, out: Path | None, **settings: Any) -> None:
    """Add the arm that a saved RULE chooses to each row of TABLE.

    TABLE is a CSV file, a workbook, a Parquet file, or - for standard input. The file that --out
    names is of the same kind, unless its name ends in .csv.
    """
    from allocgym.runners.applying.entry import apply_rule

    with briefly():
        for warning in apply_rule(rule, table, out, **settings):
            click.echo(f"Warning: {warning}", err=True)


@main.command()
@click.argument("target")
def check(target: str) -> None:
    """Look for the usual slips in TARGET, which this runs.

    TARGET is a simulator, environment or agent as FILE.py:OBJECT, or a study with all of its own.
    """
    from allocgym.runners.cli.targets import checks_of

    failed = 0
    with briefly():
        for name, one in checks_of(target):
            try:
                one()
                click.echo(f"{name}: passed")
            except ValueError as error:
                click.echo(f"{name}: {error}")
                failed += 1
    sys.exit(int(failed > 0))


@main.command()
@click.argument("rule", type=Path)
@click.argument("target")
@click.option("--env", metavar="NAME", help="Which environment, if TARGET is a study with several.")
@click.option("--samples", default=20_000, show_default=True, help="The most to spend.")
@click.option("--alpha", default=0.05, show_default=True, help="The chance of too low a bound.")
@click.option("--seed", default=0, show_default=True, help="Of the fresh samples.")
@click.option("--workers", default=1, show_default=True, help="Processes.")
def certify(rule: Path, target: str, env: str | None, **settings: Any) -> None:
    """Bound a saved RULE's opportunity cost from fresh samples of TARGET, which this runs.

    TARGET is a simulator or environment as FILE.py:OBJECT, an environment id, or a study. The exit
    status is 1 if the samples give no bound, or put it in doubt.
    """
    from allocgym.policies import load_rule
    from allocgym.runners.certifying import certificate
    from allocgym.runners.cli.targets import problem_of

    with briefly():
        found = certificate.certify(load_rule(rule), problem_of(target, env), **settings)
    click.echo(found)
    sys.exit(int(bool(found.doubts)))


def _present(results: "Results", folder: "Folder", study: "Study | None" = None) -> None:
    from allocgym.runners.cli.terminal import new_console, print_results

    console = new_console()
    print_results(results, console, study)
    written, notes = folder.write(results, study)
    console.print("\nWrote", *written, sep="\n  ", soft_wrap=True)
    for note in notes:
        click.echo(note, err=True)
