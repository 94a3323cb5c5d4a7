"""Any object written down as JSON, so that a change in it can be told.

What is written is what the user said: classes, arguments, data and their own code. How allocgym or
another library holds that is left out, so a description outlives an upgrade of either.
"""

import inspect
import io
import json
import logging
import math
from collections.abc import Mapping, Set
from functools import cached_property, partial
from numbers import Integral, Real
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from allocgym.envs import Batch, Outcomes
from allocgym.policies import Rule
from allocgym.runners.store import code
from allocgym.runners.store.code import LONGEST_LIST, Named, digest, is_installed
from allocgym.runners.store.libraries import Unseen, library_base, library_parts
from allocgym.runners.store.objects import attributes_of, is_recorded, recorded_parts
from allocgym.simmodels.support.arguments import is_ours

__all__ = ["Named", "attributes_of", "describe", "parts_of"]

DEEPEST = 32
NO_SETTINGS = (logging.Logger, io.IOBase, np.random.Generator, np.random.RandomState)


def describe(value: Any, within: tuple[int, ...] = ()) -> Any:
    """`within` holds the objects that are being described already.

    Compare two descriptions with `differences`: equal settings can have unequal descriptions.
    """
    if isinstance(value, np.ndarray | np.generic) and value.size <= LONGEST_LIST:
        value = value.astype(str).tolist() if value.dtype.kind in "mM" else value.tolist()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        number = int(value) if isinstance(value, Integral) else float(value)
        return number if isinstance(number, int) or math.isfinite(number) else str(number)
    if id(value) in within or len(within) > DEEPEST:
        return "..."
    parts = parts_of(value)
    inner = partial(describe, within=(*within, id(value)))
    if isinstance(parts, Mapping):
        found = {k if isinstance(k, str) else json.dumps(inner(k)): inner(parts[k]) for k in parts}
        return digest(found) if isinstance(parts, Unseen) else found
    if isinstance(parts, Set):
        return sorted(map(inner, parts), key=json.dumps)
    if isinstance(parts, list | tuple):
        return _shortened(list(map(inner, parts)))
    return inner(parts)


def parts_of(value: Any) -> Any:
    """A text or an array that stands for the value, or a container of what it is made of."""
    if isinstance(value, Named | Set | list | tuple):
        return value
    if isinstance(value, Mapping):
        return {**value, "(order)": list(value), "(default)": getattr(value, "default_factory", 0)}
    if isinstance(value, bytes | bytearray):
        return digest(value)
    if isinstance(value, np.ndarray):
        return _array_parts(value)
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, type):
        return code.class_parts(value)
    if isinstance(value, FunctionType):
        return code.function_parts(value)
    if isinstance(value, CodeType):
        return code.code_parts(value)
    if isinstance(value, BuiltinMethodType):
        return [value.__name__, value.__self__]
    if isinstance(value, MethodType):
        return {"function": value.__func__, "self": value.__self__}
    if isinstance(value, partial):
        return {"function": value.func, "args": value.args} | value.keywords
    if isinstance(value, property | staticmethod | classmethod):
        return [value.fget if isinstance(value, property) else value.__func__]
    for holder in ("py_func", "func", "__wrapped__"):  # Compiled, or decorated.
        inner = inspect.getattr_static(value, holder, None)
        wraps = holder != "func" or isinstance(value, cached_property)
        if wraps and isinstance(inner, FunctionType) and is_installed(type(value)):
            return {"function": inner}
    return _object_parts(value)


def _object_parts(value: Any) -> Any:
    kind = type(value)
    if isinstance(value, NO_SETTINGS):
        return kind.__name__
    if is_recorded(value):
        return recorded_parts(value)
    if is_ours(kind):
        if not isinstance(value, Rule | Batch | Outcomes) and not hasattr(kind, "expand"):
            return code.INTERNAL
        public = {name: item for name, item in attributes_of(value).items() if name[0] != "_"}
        return {"(library)": code.release(kind), "class": kind} | public
    if base := library_base(kind):
        return library_parts(value, base)
    return {"class": kind} | attributes_of(value)


def _array_parts(array: np.ndarray) -> Any:
    """The same whichever width or byte order its numbers have."""
    if array.dtype.names:
        return Named({name: array[name] for name in array.dtype.names})
    if array.dtype.kind == "c":
        return [array.real, array.imag]
    if array.dtype.kind in "mM":
        return array.astype(str).tolist()
    exact = array.dtype.kind in "bf" or (array.dtype.kind in "iu" and abs(array).max() < 2**53)
    if not exact or np.ma.isMaskedArray(array):
        return array.tolist()
    numbers = np.where(np.isnan(array), np.nan, array).astype("<f8")
    return f"shape {array.shape}, {digest(numbers.tobytes())}"


def _shortened(items: list[Any]) -> Any:
    """A long list becomes a digest, unless it holds objects, which need more than equality."""
    if len(items) <= LONGEST_LIST or _holds_objects(items):
        return items
    if all(type(item) in (int, float) and abs(item) < 2**53 for item in items):
        return _array_parts(np.array(items))
    return f"{len(items)} items, {digest(items)}"


def _holds_objects(value: Any) -> bool:
    if isinstance(value, dict):
        marked = not value.keys().isdisjoint(["(arguments)", "(library)", "(python)"])
        return marked or any(map(_holds_objects, value.values()))
    return isinstance(value, list) and any(map(_holds_objects, value))
