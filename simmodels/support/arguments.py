"""Objects that remember what they were made from, so that a store can tell a change."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping, MappingView
from numbers import Number
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from allocgym.simmodels.support.distributions import keep_normal_in_copies

ATTRIBUTE = "_call"
# These may be a file, or hold more than is used. They count as the object keeps them.
_AS_KEPT = {"covariates", "data", "policy"}
_Made = TypeVar("_Made")


class Call(NamedTuple):
    """What made an object, and the public attributes that it was left with."""

    maker: str | None
    """The public name of what was called, if that was not the object's class."""
    given: dict[str, Any]
    defaults: dict[str, Any]
    attributes: dict[str, Any]


class Recorded:
    """Its subclasses in this package record the arguments of their outermost constructor."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__init__" in vars(cls) and is_ours(cls):
            cls.__init__ = _recording(cls.__init__)  # type: ignore[method-assign]


def record(
    made: _Made,
    maker: str | None,
    given: Mapping[str, Any],
    defaults: Mapping[str, Any] | None = None,
    earlier: Mapping[str, Any] = MappingProxyType({}),
) -> _Made:
    """Note that the user's words were these, and all else about `made` is our own doing.

    A factory names itself in `maker`. `earlier` holds the attributes from before a constructor ran.
    """
    keep_normal_in_copies()  # What is recorded is copied, and sent to workers.
    held = vars(made)
    arguments = {name: _copied(value, np.copy) for name, value in given.items()}
    for name in arguments.keys() & held.keys() & _AS_KEPT:
        if not isinstance(given[name], Number | list | tuple | None):  # A count, or names.
            arguments[name] = held[name]
    attributes = {
        name: _copied(value, _fingerprint)
        for name, value in held.items()
        if name[0] != "_" and not (name in earlier and earlier[name] is value)
    }
    held[ATTRIBUTE] = Call(maker, arguments, dict(defaults or {}), attributes)
    return made


def call_of(value: Any) -> Call:
    return getattr(value, "__dict__", {}).get(ATTRIBUTE) or Call(None, {}, {}, {})


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def is_as_made(value: Any, name: str) -> bool:
    """Whether an attribute still holds what the constructor left in it."""
    made = call_of(value).attributes
    return name in made and _same(made[name], _copied(vars(value)[name], _fingerprint))


def is_ours(code: Any) -> bool:
    return (code.__module__ or "").partition(".")[0] == "allocgym"


def _recording(constructor: Callable[..., None]) -> Callable[..., None]:
    names = list(inspect.signature(constructor).parameters)[1:]
    defaults = defaults_of(constructor)

    @functools.wraps(constructor)
    def construct(self: Any, /, *arguments: Any, **keywords: Any) -> None:
        if ATTRIBUTE in vars(self):
            return constructor(self, *arguments, **keywords)
        ordered = list(map(_listed, arguments))
        keywords = {name: _listed(value) for name, value in keywords.items()}
        earlier = dict(vars(self))
        vars(self)[ATTRIBUTE] = None
        constructor(self, *ordered, **keywords)
        record(self, None, dict(zip(names, ordered, strict=False)) | keywords, defaults, earlier)
        # Python 3.11 reads attributes faster from a plain dict than from one that vars() made.
        object.__setattr__(self, "__dict__", {**vars(self)})

    return construct


def _listed(value: Any) -> Any:
    """An iterator can be read only once, and neither it nor a dict's view can be copied."""
    if isinstance(value, Iterator | MappingView) and not callable(value):
        return list(value)  # type: ignore[arg-type]
    if isinstance(value, dict | MappingProxyType):
        items = {key: _listed(item) for key, item in value.items()}
        if not isinstance(value, dict) or any(items[key] is not value[key] for key in items):
            return items
    return value


def _copied(value: Any, array: Callable[[np.ndarray], Any]) -> Any:
    """Containers are copied, since the user may fill the same one again for another object."""
    if isinstance(value, np.ndarray):
        return array(value)
    if type(value) in (list, tuple):
        if set(map(type, value)) == {str}:  # There may be a million labels.
            return list(value)
        return [_copied(item, array) for item in value]
    if type(value) is dict:
        return {key: _copied(item, array) for key, item in value.items()}
    return value.copy() if array is np.copy and hasattr(value, "iloc") else value


def _fingerprint(array: np.ndarray) -> Any:
    if array.dtype.hasobject:
        return array.tolist()
    return f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return _same([*first, *first.values()], [*second, *second.values()])
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    plain = all(isinstance(value, Number | str) for value in (first, second))
    return first is second or (plain and (first == second or repr(first) == repr(second)))
