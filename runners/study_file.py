"""Studies written as TOML files."""

import difflib
import inspect
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium

from allocgym.envs import MetamodelEnv, SelectionEnv, TrialEnv
from allocgym.runners.catalogue import agent_classes, problems, setting_classes
from allocgym.runners.contest import Contest
from allocgym.runners.episode import unwrap
from allocgym.runners.study import Study
from allocgym.runners.user_code import UserCode, names_code
from allocgym.runners.view import View
from allocgym.simmodels import read_table
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.text import read_text

VERSION = 1
_STUDY_KEYS = (
    "version",
    "title",
    "replications",
    "seed",
    "time_limit",
    "checkpoints",
    "envs",
    "agents",
)
_CONTEST_KEYS = ("id", "agents", "replications", "checkpoints", "metric", "view")
_ENVIRONMENTS = {kind.__name__: kind for kind in (SelectionEnv, TrialEnv, MetamodelEnv)}
# Sizes that would take minutes or gigabytes before anything else could refuse them.
_LARGEST = dict.fromkeys(("arms", "lotteries", "size", "first_contexts"), 100_000) | {
    "covariates": 1000,
    "customers": 10_000_000,
    "truth_samples": 100_000_000,
}
Table = dict[str, Any]


def read_study(path: Path) -> Study:
    """Build the study that a TOML file describes, refusing any key that it does not know."""
    text, code = read_text(path, megabytes=1), UserCode(path.parent)
    with _within(str(path)):
        try:
            document = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"not valid TOML: {error}") from None
        checks.format_version(document.get("version", 1), VERSION)
        _known(document, _STUDY_KEYS)
        agents, budgets = {}, {}
        for name, table in _tables(document, "agents").items():
            with _within(f"[agents.{name}]"):
                agents[name] = _build(table, agent_classes(), code, ("budget",))
                if "budget" in table:
                    budgets[name] = checks.whole("budget", table["budget"], 1)
        contests = []
        shared = {key: document[key] for key in ("replications", "checkpoints") if key in document}
        for name, table in _tables(document, "envs").items():
            with _within(f"[envs.{name}]"):
                contests.append(_contest(name, shared | table, agents, budgets, code))
        limit = _value(document.get("time_limit"), code)
        return Study(
            str(document.get("title", path.stem)),
            contests,
            checks.whole("seed", document.get("seed", Study.seed)),
            time_limit=None if limit is None else checks.number("time_limit", limit, above=0),
        )


def _build(
    table: Table, classes: Mapping[str, Any], code: UserCode, reserved: Iterable[str] = ()
) -> Any:
    """An instance of the table's class, with the table's other keys as its arguments."""
    name, reserved = _required(table, "class", "OCBA"), ("class", *reserved)
    kind = code.load(name) if names_code(name) else classes[checks.one_of("class", name, classes)]
    if not callable(kind):  # The user's file has built it already.
        _known(table, reserved)
        return kind
    parameters = inspect.signature(kind).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        _known(table, (*reserved, *checks.keywords(kind)))
    return kind(**_settings(table, reserved, code))


def _environment(table: Table, code: UserCode) -> gymnasium.Env:
    if "id" not in table and table.keys() & {"simulator", "class"}:
        return _build({"class": "SelectionEnv"} | table, _ENVIRONMENTS, code, _CONTEST_KEYS)
    known = problems()
    identifier = checks.one_of("environment id", _required(table, "id", next(iter(known))), known)
    _known(table, (*_CONTEST_KEYS, *known[identifier].keywords))
    return gymnasium.make(identifier, **_settings(table, _CONTEST_KEYS, code))


def _contest(
    name: str, table: Table, agents: Table, budgets: Mapping[str, int], code: UserCode
) -> Contest:
    env = _environment(table, code)
    entrants = [checks.one_of("agent", a, agents) for a in _list(table, "agents", list(agents))]
    if not entrants:
        raise ValueError("agents is empty: name some, or leave the key out to enter them all")
    view = table.get("view", {})
    if not isinstance(view, dict):
        raise ValueError(f"view must be a table with x, y and at, got {checks.show(view)}")
    _known(view, ("x", "y", "at"))
    View.of(unwrap(env).task.covariates, **view)
    return Contest(
        name,
        env,
        {agent: agents[agent] for agent in entrants},
        table.get("replications", 100),
        {agent: budget for agent, budget in budgets.items() if agent in entrants},
        _list(table, "checkpoints", []),
        table.get("metric", ""),
        view,
    )


def _settings(table: Table, reserved: Iterable[str], code: UserCode) -> Table:
    settings = {key: _value(value, code) for key, value in table.items() if key not in reserved}
    for key, value in settings.items():
        if isinstance(value, int | float) and value > _LARGEST.get(key, value):
            raise ValueError(f"{key} = {value:,} is past a study file's limit of {_LARGEST[key]:,}")
        if key in ("covariates", "data") and isinstance(value, str):
            settings[key] = code.folder / value
        if key == "simulator" and callable(value):
            settings[key] = _simulator(value)
    return settings


def _simulator(given: Any) -> Any:
    parameters = inspect.signature(given).parameters.values()
    if not isinstance(given, type) and any(p.default is p.empty for p in parameters):
        raise ValueError(
            f"{given.__name__} is a function, so it needs its arms: write simulator = "
            f'{{ class = "FunctionSimulator", function = "FILE.py:{given.__name__}", arms = 3 }}'
        )
    return given()


def _value(value: Any, code: UserCode) -> Any:
    """What TOML lacks is "none", "file.py:object", or a table with class, file or distribution."""
    if isinstance(value, str) and value.lower() == "none":
        return None
    if names_code(value):
        return code.load(value)
    if not isinstance(value, dict):
        return value
    if "class" in value:
        return _build(value, setting_classes(), code)
    if "file" in value:
        _known(value, ("file", *checks.keywords(read_table)[1:]))
        return read_table(code.folder / value["file"], **_settings(value, ("file",), code))
    return _distribution(value) if "distribution" in value else _settings(value, (), code)


def _distribution(value: Table) -> Any:
    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)
    names = [name for name in stats.__all__ if isinstance(getattr(stats, name), families)]
    family = getattr(stats, checks.one_of("distribution", value["distribution"], names))
    shapes = (family.shapes or "").replace(",", " ").split()
    _known(value, ("distribution", *shapes, "loc", *["scale"] * hasattr(family, "pdf")))
    for shape in shapes:
        _required(value, shape, 1)
    given = {key: checks.number(key, v) for key, v in value.items() if key != "distribution"}
    return family(**given)


def _known(table: Table, keys: Iterable[str]) -> None:
    keys = list(keys)
    for key in table:
        checks.one_of("key", key, keys)


def _required(table: Table, key: str, example: Any) -> Any:
    if key not in table:
        close = [k for k in table if difflib.get_close_matches(key, [k.lower()])]
        hint = f" (is {close[0]!r} a misspelling of it?)" if close else ""
        written = f'"{example}"' if isinstance(example, str) else example
        raise ValueError(f"the key {key!r} is missing{hint}: add a line such as {key} = {written}")
    return table[key]


def _list(table: Table, key: str, default: list[Any]) -> list[Any]:
    value = table.get(key, default)
    if not isinstance(value, list):
        raise ValueError(f"{key} must be a list in square brackets, got {checks.show(value)}")
    return value


def _tables(document: Table, key: str) -> dict[str, Table]:
    tables = document.get(key)
    if not tables or not isinstance(tables, dict):
        raise ValueError(f"a study needs at least one table [{key}.NAME]")
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise ValueError(f"{key}.{name} must be a table: put settings under [{key}.NAME]")
    return tables


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Begin the message of any error with the place in the file."""
    try:
        yield
    except (ValueError, TypeError) as error:
        # Gymnasium wraps a TypeError in a long one that lists every argument.
        cause = error.__cause__ if isinstance(error.__cause__, TypeError) else error
        message = " ".join([str(cause), *getattr(error, "__notes__", ())])
        raise ValueError(f"{place}: {message}") from None
