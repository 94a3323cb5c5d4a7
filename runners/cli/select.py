"""`allocgym select`: one decision, for a Python function or any program."""

import re
import sys
import warnings
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from allocgym.runners.cli.errors import briefly

_NUMBER = r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?"
_MOST_LEVELS = 1_000_000


@click.command()
@click.argument("model", nargs=-1, required=True)
@click.option(
    "--factor",
    "factors",
    multiple=True,
    metavar="NAME=LEVELS",
    help="As in beds=4,6,8 or nurses=2..7 or dose=0..1:0.25. Repeat it for a grid.",
)
@click.option(
    "--options", "table", type=Path, metavar="FILE", help="A table with a row for each option."
)
@click.option("--sheet", metavar="NAME", help="Of that table, if it is a workbook.")
@click.option("--budget", type=int, metavar="N", help="The most calls of the model.")
@click.option("--delta", type=float, help="Stop with a guarantee of an answer this near the best.")
@click.option("--alpha", default=0.05, show_default=True, help="The chance of error allowed.")
@click.option("--minutes", type=float, help="Stop after this long.")
@click.option("--minimize", is_flag=True, help="Smaller is better.")
@click.option(
    "--objective",
    "objectives",
    multiple=True,
    metavar="NAME[=min|max]",
    help="The output to select by. Give two for the Pareto set.",
)
@click.option(
    "--constraint",
    "constraints",
    multiple=True,
    metavar="LIMIT",
    help="On an output's mean, as in 'wait<=15' or 'served>=90'.",
)
@click.option("--top", type=int, metavar="N", help="How many of the best are wanted.")
@click.option(
    "--bounds", type=float, nargs=2, metavar="LEAST MOST", help="Of the objective in one call."
)
@click.option("--paired/--unpaired", default=True, help="Common random numbers.  [default: paired]")
@click.option("--workers", default=1, show_default=True, help="Processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each run of a program.")
@click.option(
    "--on-error",
    type=click.Choice(["raise", "skip"]),
    default="raise",
    show_default=True,
    help="What a failed call does.",
)
@click.option(
    "--seed", default=0, show_default=True, help="With the number of workers, it fixes the result."
)
@click.option(
    "--out",
    type=Path,
    default="results/select",
    show_default=True,
    metavar="DIR",
    help="Where to write.",
)
def select(
    model: tuple[str, ...],
    factors: tuple[str, ...],
    table: Path | None,
    sheet: str | None,
    objectives: tuple[str, ...],
    constraints: tuple[str, ...],
    time_limit: float | None,
    out: Path,
    **settings: Any,
) -> None:
    """Find the best option for MODEL, which this runs. The same command resumes.

    MODEL is a function as FILE.py:NAME, or a command such as "./clinic {nurses} {seed}", which is
    run without a shell and prints a number or a JSON object last. Writes report.html, ranking.csv,
    calls.csv and the store.
    """
    from allocgym.runners import select as run
    from allocgym.runners.experiment.options import Options, grid
    from allocgym.runners.selecting import folder
    from allocgym.simmodels import SimulatorError

    with briefly(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        if factors and table:
            raise ValueError("give the options by --factor or by --options, not both")
        given = table or (grid(**_factors(factors)) if factors else None)
        options = None if given is None else Options.of(given, sheet)
        simulate = _model(model, options, time_limit, settings)
        settings["minimize"] = settings["minimize"] or None
        objective = _objective(objectives, bool(settings["minimize"]))
        store = folder.prepare(out)
        try:
            result = run(
                simulate,
                options,
                objective=objective,
                constraints=_limits(constraints),
                store=store,
                **settings,
            )
        except SimulatorError as error:
            message = str(error).replace('on_error="skip"', "--on-error skip")
            if error.result is not None:
                message += f"\nWhat was drawn is in {out}."
            notes = getattr(error, "__notes__", ())
            raise click.ClickException("\n".join([message, *notes])) from None
        click.echo(result)
        click.echo("\n  ".join(["\nWrote", *map(str, folder.write(result, out))]))
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if message not in repr(result):
            click.echo(f"Warning: {message}", err=True)
    if result.ending == "interrupted":
        sys.exit(130)


def _model(words: tuple[str, ...], options: Any, seconds: float | None, settings: Any) -> Any:
    from allocgym.runners.cli.targets import load, names_object
    from allocgym.runners.selecting.command import Command

    if len(words) == 1 and "{" not in words[0] and names_object(words[0]):
        if seconds is not None:
            raise ValueError("--time-limit is for a program, and not for a Python function")
        return load(words[0])
    if options is None:
        raise ValueError("give the options, by --factor NAME=LEVELS or by --options FILE")
    factors = options.factors
    assert factors is not None
    command = Command(words, list(factors), seconds)
    if unused := [name for name in factors.informative if name not in command.used]:
        warnings.warn(f"the command does not use {{{unused[0]}}}", stacklevel=2)
    if "seed" not in command.used:
        warnings.warn(
            "the command does not use {seed}, so its runs cannot be paired or repeated",
            stacklevel=2,
        )
        settings["paired"] = False
    return command


def _factors(given: tuple[str, ...]) -> dict[str, list[Any]]:
    factors: dict[str, list[Any]] = {}
    for text in given:
        name, _, levels = (part.strip() for part in text.partition("="))
        if not (name and levels) or name in factors:
            raise ValueError(
                f"--factor {text!r} needs a name of its own and levels, as in beds=4,6,8"
            )
        factors[name] = levels_in(levels)
    return factors


def levels_in(text: str) -> list[Any]:
    """From a list such as 4,6,8, in which a part can be a range such as 2..7 or 0..1:0.25."""
    return [level for part in text.split(",") for level in _levels(part.strip())]


def _levels(text: str) -> list[Any]:
    if span := re.fullmatch(rf"({_NUMBER})\.\.({_NUMBER})(?::({_NUMBER}))?", text):
        first, last, step = (Decimal(part or 1) for part in span.groups())
        if not (step > 0 and 0 <= last - first <= step * _MOST_LEVELS):
            raise ValueError(f"the levels {text!r} must rise by a step above zero, as in 0..1:0.25")
        kind = int if first % 1 == step % 1 == 0 else float
        return [kind(first + n * step) for n in range(int((last - first) / step) + 1)]
    if not text or re.fullmatch(r"[-\d.]+(:[-\d.]+){2}", text):
        raise ValueError(f"cannot read the levels {text!r}: write 4,6,8 or 2..7 or 0..1:0.25")
    if re.fullmatch(_NUMBER, text):
        return [int(text) if text.lstrip("-").isdigit() else float(text)]
    return [text]


def _objective(given: tuple[str, ...], minimize: bool) -> Any:
    ways = dict(text.partition("=")[::2] for text in given)
    if len(ways) > 1 and not all(ways.values()):
        raise ValueError("give each of two objectives its direction, as in --objective cost=min")
    return {name: way or ("min" if minimize else "max") for name, way in ways.items()} or None


def _limits(given: tuple[str, ...]) -> dict[str, Any]:
    limits: dict[str, list[float | None]] = {}
    for text in given:
        try:
            name, sign, number = re.split(r"([<>])=?", text)
            limits.setdefault(name.strip(), [None, None])[sign == "<"] = float(number)
        except ValueError:
            raise ValueError(
                f"cannot read --constraint {text!r}: write 'wait<=15', in quotes"
            ) from None
    return limits
