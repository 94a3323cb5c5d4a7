"""Sending a user's objects to a worker."""

import functools
import io
import marshal
import sys
from contextlib import ExitStack
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

_CachedFunction = type(functools.cache(id))


def dumps(value: Any) -> bytes:
    pickler = _Pickler(buffer := io.BytesIO())
    with ExitStack() as pickler.stack:
        pickler.dump(value)
    return buffer.getvalue()


def for_worker(value: Any, name: str) -> bytes:
    """`dumps`, with advice if that fails."""
    try:
        return dumps(value)
    except Exception as error:
        raise ValueError(
            f"{name} cannot be sent to a worker ({error}): open files and locks inside the "
            "function that uses them, or run with one worker"
        ) from error


class _Pickler(cloudpickle.Pickler):
    stack: ExitStack

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name from tracebacks.
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _CachedFunction):  # It would send this by a name that workers lack.
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType | type):
            self._send_whole_if_script(value.__module__)
        return super().reducer_override(value)

    def _send_whole_if_script(self, name: str) -> None:
        """A script that `runpy` runs is listed among the modules, but no worker can import it."""
        module = sys.modules.get(name)
        script = hasattr(module, "__file__") and getattr(module, "__spec__", None) is None
        if script and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.stack.callback(cloudpickle.unregister_pickle_by_value, module)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
