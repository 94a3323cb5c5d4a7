"""How two descriptions differ."""

from collections.abc import Iterator
from typing import Any

from allocgym.simmodels.support import checks

VARIES = "(varies)"
"""Stands for what a run itself changes, such as a counter. It matches anything."""
UNSET = "(not set)"


class Incomparable(str):
    """A place at which two descriptions cannot be compared."""


def differences(old: Any, new: Any) -> Iterator[str]:
    """In words, each place in which two descriptions are known to differ."""
    return (found for found in compare(old, new) if not isinstance(found, Incomparable))


def compare(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """The differences, and an `Incomparable` wherever there is no telling."""
    if isinstance(old, dict) and isinstance(new, dict):
        if "(python)" in old and "(python)" in new:
            yield from _compare_code(old, new, place)
        else:
            yield from _compare_parts(old, new, place)
    elif _alike_lists(old, new) and any(isinstance(item, dict | list | str) for item in old + new):
        for index, items in enumerate(zip(old, new, strict=True)):
            yield from compare(items[0], items[1], f"{place}[{index}]")
    elif isinstance(new, Incomparable):
        yield Incomparable(place)
    elif VARIES not in (old, new) and old != new:
        if place.endswith("code"):
            yield f"{place} has changed"
        else:
            yield f"{place} was {_show(old)} and is now {_show(new)}"


def without_varying(before: Any, after: Any) -> Any:
    """A description, with VARIES wherever a later one differs."""
    if isinstance(before, dict) and isinstance(after, dict):
        keys = before | after
        return {k: without_varying(before.get(k, UNSET), after.get(k, UNSET)) for k in keys}
    if _alike_lists(before, after):
        return list(map(without_varying, before, after))
    return before if before == after else VARIES


def with_varying(new: Any, old: Any) -> Any:
    """A description, with VARIES wherever an earlier one has it."""
    if isinstance(new, dict) and isinstance(old, dict):
        old = {"(arguments)": old} | old  # Format 1 had the arguments beside the attributes.
        kept = {k: VARIES for k in old if old[k] == VARIES and "(defaults)" not in new}
        return kept | {key: with_varying(item, old.get(key)) for key, item in new.items()}
    if _alike_lists(new, old):
        return list(map(with_varying, new, old))
    return VARIES if old == VARIES else new


def _compare_parts(old: dict[str, Any], new: dict[str, Any], place: str) -> Iterator[str]:
    keys = [key for key in old | new if key not in ("(defaults)", "(library)")]
    if "(library)" in old and "(library)" in new:
        upgraded = old["(library)"] != new["(library)"]
        if upgraded or old["(library)"] == "allocgym":  # Parts come and go with releases.
            keys = [key for key in keys if key in old and key in new and key != "(unseen)"]
        if upgraded and "(unseen)" in old | new:
            yield Incomparable(place)
    # An argument that one side left out had that side's default. If it was unknown there, it is
    # from a later release, whose default does what was done before.
    then = old.get("(defaults)", {})
    now = new.get("(defaults)", {})
    then, now = (side if isinstance(side, dict) else {} for side in (then, now))
    old = now | then | old
    new = then | now | new
    for key in keys:
        inside = place if key == "(arguments)" else f"{place}.{key}" if place else key
        found = compare(old.get(key, UNSET), new.get(key, UNSET), inside)
        yield from (
            (f"the data in {place} have changed" for _ in found) if key == "(unseen)" else found
        )


def _compare_code(old: dict[str, Any], new: dict[str, Any], place: str) -> Iterator[str]:
    sources = old["(source)"], new["(source)"]
    if VARIES in old.values() or (all(sources) and sources[0] == sources[1]):
        return
    if old["(python)"] == new["(python)"]:
        if old["(bytecode)"] != new["(bytecode)"]:
            yield f"{place} has changed"
    else:
        yield f"{place} has changed" if all(sources) else Incomparable(place)


def _show(value: Any) -> str:
    if isinstance(value, dict) and isinstance(name := value.get("class"), str):
        return f"{name}(...)"
    return checks.show(value)


def _alike_lists(first: Any, second: Any) -> bool:
    return isinstance(first, list) and isinstance(second, list) and len(first) == len(second)
