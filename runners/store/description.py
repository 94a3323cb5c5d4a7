"""Any object written down as JSON, so that a change in it can be told.

The user's own code is written down as a digest, with the values that it refers to. Installed
libraries are written down by name.
"""

import dis
import hashlib
import inspect
import io
import json
import logging
import math
import sys
import sysconfig
from collections.abc import Mapping, Set
from contextlib import suppress
from functools import cached_property, partial
from numbers import Integral, Real
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from allocgym.policies import Agent
from allocgym.simmodels.support import checks

_LONGEST_LIST = 24
_DEEPEST = 24
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_NO_SETTINGS = (logging.Logger, io.IOBase, np.random.Generator, np.random.RandomState)


class Named(dict[str, Any]):
    """Parts by name. Unlike in a user's dict, their order means nothing."""


def describe(value: Any, within: tuple[int, ...] = ()) -> Any:
    """`within` holds the objects that are being described already."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= _LONGEST_LIST:
        value = value.tolist()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        number = int(value) if isinstance(value, Integral) else float(value)
        return number if isinstance(number, int) or math.isfinite(number) else str(number)
    if id(value) in within or len(within) > _DEEPEST:
        return "..."
    parts, inner = _parts(value), partial(describe, within=(*within, id(value)))
    if isinstance(parts, Mapping):
        return {k if isinstance(k, str) else json.dumps(inner(k)): inner(parts[k]) for k in parts}
    if isinstance(parts, Set):
        return sorted(map(inner, parts), key=json.dumps)
    if isinstance(parts, list | tuple):
        items = list(map(inner, parts))
        return items if len(items) <= _LONGEST_LIST else f"{len(items)} items, {_digest(items)}"
    return parts


def _parts(value: Any) -> Any:
    """A text that stands for the value, or a container of what it is made of."""
    if isinstance(value, Named | Set | list | tuple):
        return value
    if isinstance(value, Mapping):
        return {**value, "(order)": list(value), "(default)": getattr(value, "default_factory", 0)}
    if isinstance(value, bytes | bytearray):
        return _digest(value)
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "O":
            return value.tolist()
        return f"shape {value.shape}, {_digest(value.tobytes())}"
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, BuiltinMethodType):
        return [value.__name__, value.__self__]
    if isinstance(value, type | FunctionType | MethodType | CodeType | partial):
        return _code_parts(value)
    for holder in ("py_func", "func", "__wrapped__"):  # Compiled, or decorated.
        inner = inspect.getattr_static(value, holder, None)
        if isinstance(inner, FunctionType) and _is_installed(type(value)):
            return {"class": type(value).__name__, "function": inner}
    if isinstance(value, property | staticmethod | classmethod):
        return [value.fget if isinstance(value, property) else value.__func__]
    return _object_parts(value)


def _object_parts(value: Any) -> Any:
    kind = type(value)
    if isinstance(value, _NO_SETTINGS):
        return kind.__name__
    if hasattr(kind, "state_dict"):  # A network, whose other attributes change with each use.
        return {"class": kind, "weights": value.state_dict()}
    if hasattr(kind, "__array__"):  # A table or a tensor.
        numbers = value.detach().cpu() if hasattr(kind, "detach") else value
        axes = [np.asarray(axis) for axis in getattr(value, "axes", ())]
        return {"labels": axes, "values": np.asarray(numbers)}
    if kind.__module__.startswith("scipy.stats") and hasattr(value, "dist"):
        family = value.dist
        table = [getattr(family, name, None) for name in ("xk", "pk", "_histogram")]
        given = {"args": value.args} | value.kwds | {"table": [t for t in table if t is not None]}
        return {"distribution": type(family)} | given
    if isinstance(value, Agent) and not is_ours(kind):  # Within another: its state is left out.
        return {"class": kind} | constructed(value)
    held = attributes_of(value)
    arguments = arguments_of(value) if is_ours(kind) else None
    # All else that our agents hold is the state of an episode.
    if arguments is not None and (
        isinstance(value, Agent) or arguments.keys() == set(checks.keywords(kind))
    ):
        # Defaults are left out, so that a later release's new argument is no change.
        defaults = inspect.signature(kind).parameters
        changed = {
            name: given
            for name, given in arguments.items()
            if describe(given) != describe(defaults[name].default)
        }
        return {"class": kind} | (changed if arguments or isinstance(value, Agent) else held)
    if held or not _is_installed(kind):
        return {"class": kind} | held
    return kind.__name__ if " at 0x" in repr(value) else repr(value)


def _code_parts(code: Any) -> Any:
    if isinstance(code, partial):
        return {"function": code.func, "args": code.args} | code.keywords
    if isinstance(code, MethodType):
        return {"function": code.__func__, "self": code.__self__}
    if isinstance(code, CodeType):
        return _digest(describe([code.co_code, code.co_names, code.co_varnames, code.co_consts]))
    if isinstance(code, type):
        if _is_installed(code):
            return code.__name__
        members = {
            name: member
            for name, member in vars(code).items()
            if name != "_abc_impl" and (name[:2] != "__" or isinstance(member, FunctionType))
        }
        return {"name": code.__name__, "bases": code.__bases__} | members
    closure = {}
    for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
        with suppress(ValueError):  # A variable that has no value yet.
            closure[name] = cell.cell_contents
    if _is_installed(code):
        return {"name": code.__qualname__} | closure
    used = Named(closure)
    for name in _names(code.__code__, "LOAD_GLOBAL") & code.__globals__.keys():
        used[name] = value = code.__globals__[name]
        if isinstance(value, ModuleType) and not _in_a_library(value.__name__):
            reached = _names(code.__code__, "LOAD_ATTR", "LOAD_METHOD") & vars(value).keys()
            used[name] = Named({attribute: vars(value)[attribute] for attribute in reached})
    defaults = [code.__defaults__, code.__kwdefaults__]
    return {"code": code.__code__, "defaults": defaults, "uses": used}


def _names(code: CodeType, *operations: str) -> set[str]:
    """The names on which a function, or one inside it, does these operations."""
    found = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    inner = (part for part in code.co_consts if isinstance(part, CodeType))
    return found.union(*(_names(part, *operations) for part in inner))


def constructed(value: Any) -> dict[str, Any]:
    """An object's arguments, and the attributes that the user's own constructors set."""
    held, found = attributes_of(value), arguments_of(value)
    for kind in type(value).__mro__:
        if not _is_installed(kind) and hasattr(
            constructor := vars(kind).get("__init__"), "__code__"
        ):
            names = _names(constructor.__code__, "STORE_ATTR")  # type: ignore[union-attr]
            found |= {name: held[name] for name in sorted(names & held.keys())}
    return found


def attributes_of(value: Any) -> dict[str, Any]:
    kind = type(value)
    slots = [name for name in dir(kind) if inspect.ismemberdescriptor(getattr(kind, name, None))]
    held = {
        name: getattr(value, name) for name in slots if name[:2] != "__" and hasattr(value, name)
    }
    return held | {
        name: attribute
        for name, attribute in getattr(value, "__dict__", {}).items()
        if not isinstance(getattr(kind, name, None), cached_property)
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


def is_ours(code: Any) -> bool:
    return (code.__module__ or "").partition(".")[0] == "allocgym"


def _is_installed(code: Any) -> bool:
    return _in_a_library(code.__module__ or "")


def _in_a_library(module: str) -> bool:
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    installed = path.startswith(_INSTALLED) or "site-packages" in path
    ours = module.partition(".")[0] == "allocgym"
    return ours or module in sys.builtin_module_names or (installed and module != "__main__")


def _digest(value: Any) -> str:
    data = (
        value
        if isinstance(value, bytes | bytearray)
        else json.dumps(value, sort_keys=True).encode()
    )
    return f"digest {hashlib.sha256(data).hexdigest()[:16]}"
