"""An option is lent to the model for one call, and is afterwards as it was."""

import copy
import pickle
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from allocgym.runners.store.code import is_installed
from allocgym.runners.store.description import NO_SETTINGS

_PLAIN = frozenset({bool, int, float, complex, str, bytes, type(None)})
_SHARED = (type, FunctionType, MethodType, ModuleType, Enum, np.generic, np.memmap, *NO_SETTINGS)


class Lender:
    """Containers and arrays are copied. Any other object is lent itself, with copied attributes.

    So `option is baseline` and `costs[option]` still work. A random generator is shared, or else
    every call would draw the same numbers. So is a library's connection, lock or other resource.
    """

    def __init__(self) -> None:
        self._is_data: dict[int, bool] = {}  # By the id of a library's object.

    @contextmanager
    def lend(self, option: Any) -> Iterator[Any]:
        copies: dict[int, Any] = {}
        borrowed: list[Any] = []
        originals = []
        lent = self._fresh(option, copies, borrowed)
        try:
            for thing in borrowed:  # The list grows, as attributes lead to more objects.
                attributes = _attributes(thing)
                originals.append((thing, attributes))
                fresh = {name: self._fresh(v, copies, borrowed) for name, v in attributes.items()}
                _set_attributes(thing, fresh)
            yield lent
        finally:
            for thing, attributes in originals:
                _set_attributes(thing, attributes)

    def _fresh(self, value: Any, copies: dict[int, Any], borrowed: list[Any]) -> Any:
        kind = type(value)
        if kind in _PLAIN or isinstance(value, _SHARED):
            return value
        if id(value) in copies:
            return copies[id(value)]
        fresh = value
        if isinstance(value, dict | list | deque):
            fresh = self._fresh_container(value, copies, borrowed)
        elif isinstance(value, tuple):
            items = [self._fresh(item, copies, borrowed) for item in value]
            if any(new is not old for new, old in zip(items, value, strict=True)):
                fresh = tuple.__new__(kind, items)
                _set_attributes(fresh, _attributes(value))
        elif isinstance(value, np.ndarray):
            fresh = value.copy(order="K") if value.flags.writeable else value
        elif isinstance(value, set | bytearray):
            fresh = value.copy()
        elif kind is SimpleNamespace or not is_installed(kind):
            borrowed.append(value)
        elif self._holds_only_data(value):
            if hasattr(value, "__deepcopy__") and not isinstance(value, Hashable):  # A DataFrame.
                fresh = copy.deepcopy(value)
            else:
                borrowed.append(value)
        copies[id(value)] = fresh
        return fresh

    def _fresh_container(self, value: Any, copies: dict[int, Any], borrowed: list[Any]) -> Any:
        try:
            fresh = copies[id(value)] = copy.copy(value)
        except Exception:  # A frozen kind cannot be filled.
            return value
        if type(value) not in (dict, list):  # It may have attributes too.
            borrowed.append(fresh)
        # A subclass may give indexing another meaning, as a sparse matrix does.
        base: Any = next(kind for kind in (dict, list, deque) if isinstance(value, kind))
        items = dict.values(value) if base is dict else value
        if fresh is not value and not _PLAIN.issuperset(map(type, items)):
            for key, item in dict.items(value) if base is dict else enumerate(value):
                base.__setitem__(fresh, key, self._fresh(item, copies, borrowed))
        return fresh

    def _holds_only_data(self, value: Any) -> bool:
        if id(value) not in self._is_data:
            self._is_data[id(value)] = False
            with suppress(Exception):
                self._is_data[id(value)] = bool(pickle.dumps(value))
        return self._is_data[id(value)]


def _slots(thing: Any) -> dict[str, Any]:
    classes = (kind for kind in type(thing).__mro__ if "__slots__" in vars(kind))
    members = (member for kind in classes for member in vars(kind).items())
    return {name: slot for name, slot in members if isinstance(slot, MemberDescriptorType)}


def _attributes(thing: Any) -> dict[str, Any]:
    slots = {name: getattr(thing, name) for name in _slots(thing) if hasattr(thing, name)}
    return getattr(thing, "__dict__", {}) | slots


def _set_attributes(thing: Any, attributes: dict[str, Any]) -> None:
    """This goes round `__setattr__`, which a frozen dataclass would refuse."""
    slots = _slots(thing)
    own = getattr(thing, "__dict__", {})
    own.clear()
    own.update({name: value for name, value in attributes.items() if name not in slots})
    for name, slot in slots.items():
        if name in attributes:
            slot.__set__(thing, attributes[name])
        else:
            with suppress(AttributeError):
                slot.__delete__(thing)
