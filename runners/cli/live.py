"""`allocgym live`: a live experiment from a shell."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from allocgym.runners.cli.errors import briefly

if TYPE_CHECKING:
    from allocgym.runners import LiveExperiment

_NO_DECISION = 3  # The exit status. Errors have 1 and 2.
_MOST_LISTED = 20
_experiment = click.argument("experiment", type=Path)
_TAKES_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}


@click.group()
def live() -> None:
    """Run the live EXPERIMENT that a TOML file describes."""


@live.command()
@_experiment
@click.argument("covariates", nargs=-1, metavar="[NAME=VALUE]...")
@click.option("--json", "as_json", is_flag=True, help="Print the decision as JSON.")
def ask(experiment: Path, covariates: tuple[str, ...], as_json: bool) -> None:
    """Print the next decision. In a trial, give the subject's covariates.

    If there is none to be had now, the exit status is 3.
    """
    with _opened(experiment) as running:
        decision = running.ask(_subject(covariates, running))
        if decision is None:
            waits = f"No decision now: {len(running.pending):,} outcome(s) are pending."
            click.echo("The experiment has finished." if running.done else waits, err=True)
            sys.exit(_NO_DECISION)
    click.echo(json.dumps(decision._asdict()) if as_json else _in_words(decision))


@live.command(context_settings=_TAKES_NEGATIVE_NUMBERS)
@_experiment
@click.argument("decision", metavar="ID", type=int)
@click.argument("value")
def tell(experiment: Path, decision: int, value: str) -> None:
    """Report a decision's outcome: a number, yes or no, or "none" if none will come."""
    with _opened(experiment) as running:
        running.tell(decision, _outcome(value))


@live.command(context_settings=_TAKES_NEGATIVE_NUMBERS)
@_experiment
@click.argument("decision", metavar="ID", type=int)
@click.argument("value")
def correct(experiment: Path, decision: int, value: str) -> None:
    """Replace an outcome that was told wrongly. The log keeps both values."""
    with _opened(experiment) as running:
        running.correct(decision, _outcome(value))


@live.command()
@_experiment
@click.argument("budget", type=int)
def extend(experiment: Path, budget: int) -> None:
    """Raise the budget to BUDGET samples in all."""
    with _opened(experiment) as running:
        running.extend(budget)


@live.command()
@_experiment
@click.argument("arm")
def close(experiment: Path, arm: str) -> None:
    """Give ARM no more samples, for good."""
    with _opened(experiment) as running:
        running.close(arm)


@live.command()
@_experiment
def status(experiment: Path) -> None:
    """Show each arm's counts and mean, what is pending, and the choice so far."""
    from allocgym.runners.cli.terminal import new_console, table_of
    from allocgym.runners.text import printable

    with _opened(experiment) as running:
        task = running.task
        log = running.table()
        console = new_console()
        of_budget = f" of {task.budget:,}" if task.budget else ""
        finished = ": finished" if running.done else ""
        console.print(f"{len(log):,}{of_budget} decisions made{finished}", "\n")
        rows = []
        for arm in task.arms:
            name = f"{arm} (closed)" if arm in running.closed else arm
            rows.append([printable(name), *_sums(log[log["arm"] == arm])])
        console.print(table_of(["arm", "decisions", "pending", "dropped", "mean"], rows), "")
        pending = list(running.pending.values())
        for decision in pending[:_MOST_LISTED]:
            console.print(f"Pending {_in_words(decision)}")
        if len(pending) > _MOST_LISTED:
            console.print(f"{len(pending) - _MOST_LISTED:,} more are pending.")
        if conclusion := getattr(running.agent, "conclusion", None):
            arms = ", ".join(printable(running.agent.task.arms[arm]) for arm in conclusion.arms)
            console.print(f"Stopped for {conclusion.kind}: {arms}")
        if log["outcome"].notna().any():
            rule = running.recommend()
            if not task.covariates.names:
                console.print(f"Best so far: {printable(rule.arms[rule.select()[0]])}")
            if rule.guarantee is not None:
                console.print(str(rule.guarantee))


@live.command()
@_experiment
@click.option("--out", type=Path, metavar="FILE", help="For the log.  [default: standard output]")
@click.option("--rule", type=Path, metavar="FILE", help="Save the rule so far, for `apply`.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist already.")
def export(experiment: Path, out: Path | None, rule: Path | None, overwrite: bool) -> None:
    """Write the log as CSV, with a row for each decision."""
    from allocgym.runners.report.export import table_text, write_table
    from allocgym.simmodels.support.files import same_file

    with _opened(experiment) as running:
        if out and rule and same_file(out, rule):
            raise ValueError(f"--out and --rule are both {out}: name two files")
        for target in filter(None, (out, rule)):
            if same_file(target, experiment):
                raise ValueError(f"{target} describes the experiment: name another file")
            if target.exists() and not overwrite:
                raise ValueError(f"{target} exists already: name another file, or add --overwrite")
        if rule:
            running.recommend().save(rule)
        if out:
            write_table(running.table(), out)
        elif not rule:
            sys.stdout.buffer.write(table_text(running.table(), ".csv").encode())


@contextmanager
def _opened(description: Path) -> Iterator["LiveExperiment"]:
    from allocgym.runners.live.description import read_experiment

    with briefly():
        yield read_experiment(description)


def _subject(pairs: tuple[str, ...], running: "LiveExperiment") -> dict[str, Any] | None:
    from allocgym.simmodels.support import checks
    from allocgym.simmodels.tables.cells import header_key, truth_of

    fields = {f.name: f for f in running.task.covariates.schema.fields}
    subject = {}
    spelled = {header_key(name): name for name in fields}
    for pair in pairs:
        name, equals, text = map(str.strip, pair.partition("="))
        if not equals:
            raise ValueError(f"give each covariate as NAME=VALUE, got {pair!r}")
        name = name if name in fields else spelled.get(header_key(name), name)
        if checks.one_of("covariate", name, fields) in subject:
            raise ValueError(f"the covariate {name!r} is given twice")
        is_word = fields[name].labels or truth_of(text) is not None
        subject[name] = text if is_word else _number(name, text)
    if running.task.kind == "trial" and (missing := [n for n in fields if n not in subject]):
        raise ValueError(f"give the subject's {', '.join(f'{name}=VALUE' for name in missing)}")
    return subject or None


def _outcome(text: str) -> float | None:
    from allocgym.simmodels.tables.cells import truth_of

    if text.lower() == "none":
        return None
    return _number("the outcome", text) if (truth := truth_of(text)) is None else float(truth)


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{name} must be a number such as 3.2, got {text!r}") from None


def _sums(rows: Any) -> list[str]:
    counts = [len(rows), *((rows["status"] == status).sum() for status in ("pending", "dropped"))]
    mean = f"{rows['outcome'].mean():.4g}" if rows["outcome"].notna().any() else ""
    return [*(f"{count:,}" for count in counts), mean]


def _in_words(decision: Any) -> str:
    from allocgym.runners.text import printable

    context = " ".join(
        f"{name}={value if isinstance(value, str) else format(value, '.15g')}"
        for name, value in decision.context.items()
    )
    where = f" ({context})" if context else ""
    return printable(f"decision {decision.id}: {decision.arm}{where}")
