"""Our objects and the user's: their arguments, and the attributes that the user has set."""

import dataclasses
import inspect
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from types import CodeType
from typing import Any

from allocgym.envs import AllocationEnv
from allocgym.policies import Agent
from allocgym.runners.store.code import Named, is_installed, names_in
from allocgym.simmodels.support import checks
from allocgym.simmodels.support.arguments import (
    ATTRIBUTE,
    Call,
    Recorded,
    call_of,
    defaults_of,
    is_as_made,
    is_ours,
)

# What an environment takes or holds that changes no result.
_IDLE = {"render_mode", "reward", "spec", "tally", "workers"}


def is_recorded(value: Any) -> bool:
    kind = type(value)
    return isinstance(value, Recorded) or (is_ours(kind) and dataclasses.is_dataclass(kind))


def recorded_parts(value: Any) -> Named:
    call = making_of(value)
    given = {
        name: item.reset_index(drop=True) if name in ("data", "table") and _is_frame(item) else item
        for name, item in call.given.items()
    }
    arguments = Named(given | {"(defaults)": Named(call.defaults)})
    head = {"class": call.maker or type(value), "(arguments)": arguments}
    return Named(head | set_by_user(value))


def making_of(value: Any) -> Call:
    """The recorded call. For a frozen dataclass of ours, the fields tell the same."""
    call = call_of(value)
    if isinstance(value, AllocationEnv):
        given = {k: v for k, v in call.given.items() if k not in _IDLE}
        return call._replace(given=given)
    if isinstance(value, Recorded):
        return call
    defaults = defaults_of(type(value))
    fields = {name: getattr(value, name) for name in checks.keywords(type(value))}
    given = {k: v for k, v in fields.items() if k not in defaults or not _equal(v, defaults[k])}
    return Call(None, given, defaults, {})


def set_by_user(value: Any) -> dict[str, Any]:
    """The attributes that are neither as our constructor left them, nor state, nor our secrets."""
    if not isinstance(value, Recorded):
        return {}
    call = call_of(value)
    state = _state(value)
    found = constructed(value)
    for name, item in own_attributes(value).items():
        if name in state or name in found:
            continue
        if not is_as_made(value, name):
            found[name] = item
        elif not any(item is given for given in call.given.values()):
            # A part that we made, such as a default agent within this one, can be edited too.
            parts = enumerate(item) if isinstance(item, tuple) else [(None, item)]
            for index, part in parts:
                if is_ours(type(part)):
                    place = name if index is None else f"{name}[{index}]"
                    found |= {f"{place}.{k}": v for k, v in set_by_user(part).items()}
    return found


def own_attributes(value: Any) -> dict[str, Any]:
    """The public attributes, and the private ones that the user's classes name and ours do not."""
    kind = type(value)
    uses = ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "LOAD_CONST")
    named = _names(_methods(_users(kind)), *uses) - _names(_methods(_ours(kind)), "STORE_ATTR")
    return {k: v for k, v in attributes_of(value).items() if k[0] != "_" or k in named}


def constructed(value: Any) -> dict[str, Any]:
    """The attributes that the user's own constructors set."""
    names = _names(_methods(_users(type(value)), "__init__"), "STORE_ATTR")
    return {name: item for name, item in attributes_of(value).items() if name in names}


def attributes_of(value: Any) -> dict[str, Any]:
    kind = type(value)
    slots = [name for name in dir(kind) if inspect.ismemberdescriptor(getattr(kind, name, None))]
    held = {
        name: getattr(value, name) for name in slots if name[:2] != "__" and hasattr(value, name)
    }
    return held | {
        name: attribute
        for name, attribute in getattr(value, "__dict__", {}).items()
        if name != ATTRIBUTE and not isinstance(getattr(kind, name, None), cached_property)
    }


def arguments_of(value: Any) -> dict[str, Any]:
    """The constructor's arguments that an object keeps under their own names."""
    held = attributes_of(value)
    return {
        name: held[kept]
        for name in checks.keywords(type(value))
        for kept in (f"_{name}", name)
        if kept in held
    }


def _state(value: Any) -> set[str]:
    """The attributes that an episode sets. Only agents and environments have any."""
    kind = type(value)
    if isinstance(value, Agent):
        methods = [*_methods(_ours(kind)), *_methods(_users(kind), "reset")]
        idle = set()
    elif isinstance(value, AllocationEnv):
        methods = _methods(_ours(kind) + _users(kind))
        idle = _IDLE
    else:
        return set()
    call = call_of(value)
    stored = _names([code for code in methods if code.co_name != "__init__"], "STORE_ATTR")
    return (stored - call.given.keys() - call.defaults.keys()) | idle


def _ours(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if is_ours(base)]


def _users(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if not is_installed(base)]


def _methods(kinds: Iterable[type], only: str | None = None) -> list[CodeType]:
    members = (m for kind in kinds for name, m in vars(kind).items() if only in (None, name))
    return [code for member in members for code in _code_in(member)]


def _code_in(member: Any) -> Iterator[CodeType]:
    if inspect.isfunction(member):
        yield getattr(inspect.unwrap(member), "__code__", member.__code__)
    elif isinstance(member, property | cached_property):
        yield from _code_in(member.fget if isinstance(member, property) else member.func)


def _names(methods: Iterable[CodeType], *operations: str) -> set[str]:
    return set().union(*(_cached_names(code, *operations) for code in methods))


_cached_names = lru_cache(maxsize=4096)(names_in)


def _is_frame(value: Any) -> bool:
    return hasattr(value, "reset_index")


def _equal(value: Any, default: Any) -> bool:
    return type(value) is type(default) and bool(value == default)
