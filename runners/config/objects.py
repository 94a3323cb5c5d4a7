"""Objects described in TOML, for study files and live experiments."""

import difflib
import inspect
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from allocgym.runners.catalogue import setting_classes
from allocgym.runners.config.user_code import UserCode, names_code
from allocgym.simmodels import read_table
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.text import read_text

# Sizes that would take minutes or gigabytes before anything else could refuse them.
_LARGEST = dict.fromkeys(("lotteries", "size", "first_contexts"), 100_000) | {
    "arms": checks.MOST_ARMS,
    "covariates": 1000,
    "customers": 10_000_000,
    "truth_samples": 100_000_000,
}
# These name an arm, a column or a value, which may well be called "none".
_NAMES = ("arm", "control", "outcome", "sheet", "success")
Table = dict[str, Any]


def read_document(path: Path, version: int, keys: Iterable[str]) -> Table:
    """A TOML file of at most that format version, with no keys at its top but these."""
    text = read_text(path, megabytes=1)
    with within(str(path)):
        try:
            document = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"not valid TOML: {error}") from None
        checks.format_version(document.get("version", 1), version)
        known_keys(document, keys)
    return document


def build(
    table: Table, classes: Mapping[str, Any], code: UserCode, reserved: Iterable[str] = ()
) -> Any:
    """An instance of the table's class, with the table's other keys as its arguments."""
    name = required(table, "class", "OCBA")
    reserved = ("class", *reserved)
    kind = code.load(name) if names_code(name) else classes[checks.one_of("class", name, classes)]
    if not callable(kind):  # The user's file has built it already.
        known_keys(table, reserved)
        return kind
    parameters = inspect.signature(kind).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        known_keys(table, (*reserved, *checks.keywords(kind)))
    return kind(**read_settings(table, reserved, code))


def read_settings(table: Table, reserved: Iterable[str], code: UserCode) -> Table:
    settings = {
        key: value if key in _NAMES and isinstance(value, str) else read_value(value, code)
        for key, value in table.items()
        if key not in reserved
    }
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


def read_value(value: Any, code: UserCode) -> Any:
    """What TOML lacks is "none", "file.py:object", or a table that stands for an object."""
    if isinstance(value, str) and value.lower() == "none":
        return None
    if names_code(value):
        return code.load(value)
    if not isinstance(value, dict):
        return value
    if value.keys() == {"from", "to", "step"}:
        first, last, step = (checks.whole(key, value[key], 1) for key in ("from", "to", "step"))
        checks.number("the number of steps", (last - first) / step, least=0, most=100_000)
        return list(range(first, last + 1, step))
    if "class" in value:
        return build(value, setting_classes(), code)
    if "file" in value:
        known_keys(value, ("file", *checks.keywords(read_table)[1:]))
        return read_table(code.folder / value["file"], **read_settings(value, ("file",), code))
    return _distribution(value) if "distribution" in value else read_settings(value, (), code)


def _distribution(value: Table) -> Any:
    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)
    names = [name for name in stats.__all__ if isinstance(getattr(stats, name), families)]
    family = getattr(stats, checks.one_of("distribution", value["distribution"], names))
    shapes = (family.shapes or "").replace(",", " ").split()
    placing = ("loc", "scale") if hasattr(family, "pdf") else ("loc",)
    known_keys(value, ("distribution", *shapes, *placing))
    for shape in shapes:
        required(value, shape, 1)
    given = {key: checks.number(key, v) for key, v in value.items() if key != "distribution"}
    return family(**given)


def known_keys(table: Table, keys: Iterable[str]) -> None:
    keys = list(keys)
    for key in table:
        checks.one_of("key", key, keys)


def required(table: Table, key: str, example: Any) -> Any:
    if key not in table:
        close = [k for k in table if difflib.get_close_matches(key, [k.lower()])]
        hint = f" (is {close[0]!r} a misspelling of it?)" if close else ""
        written = f'"{example}"' if isinstance(example, str) else example
        raise ValueError(f"the key {key!r} is missing{hint}: add a line such as {key} = {written}")
    return table[key]


@contextmanager
def within(place: str) -> Iterator[None]:
    """Begin the message of any error with the place in the file."""
    try:
        yield
    except (ValueError, TypeError) as error:
        # Gymnasium wraps a TypeError in a long one that lists every argument.
        cause = error.__cause__ if isinstance(error.__cause__, TypeError) else error
        message = " ".join([str(cause), *getattr(error, "__notes__", ())])
        raise ValueError(f"{place}: {message}") from None
