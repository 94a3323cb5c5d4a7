"""Modules that are slow to import and not always needed."""

import threading
from importlib import import_module
from time import perf_counter
from typing import TYPE_CHECKING, Any


class _SettingUp(threading.local):
    """Adds up the time in its `with` blocks, which may nest: importing and compiling."""

    seconds = 0.0
    _depth = 0

    def __enter__(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._began = perf_counter()

    def __exit__(self, *error: object) -> None:
        if self._depth == 1:
            self.seconds += perf_counter() - self._began
        self._depth = max(self._depth - 1, 0)


setting_up = _SettingUp()


def working_clock() -> float:
    """Seconds that stand still while a lazy module is imported, or a kernel is compiled."""
    return perf_counter() - setting_up.seconds


class LazyModule:
    """Stands for a module, and imports it when something in it is first used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        with setting_up:
            value = vars(self)[attribute] = getattr(import_module(self._name), attribute)
        return value


if TYPE_CHECKING:
    import pandas as pd
    from scipy import stats
else:
    pd = LazyModule("pandas")
    stats = LazyModule("scipy.stats")
