"""The decorator for compiled kernels.

Importing numba takes a good part of a second, so kernels live in modules of their own, which their
callers reach through a `LazyModule`.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import event

from allocgym.simmodels.support.lazy import setting_up

_Function = TypeVar("_Function", bound=Callable[..., Any])
# The one form in which our modules import each other. Parsing them would slow every start.
_FROM_IMPORT = re.compile(r"^from (\S+) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: _Function, **options: bool) -> _Function:
    """Compile on first call, and keep the machine code on disk where there is room for it.

    Machine code has in it the functions, constants and named tuples that a kernel takes from other
    files, but numba looks for changes in the kernel's own file only. It names its cache after the
    function, so meanwhile that name gets a digest of all those files.
    """
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_digest(function.__module__)}"
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written to.
        return numba.njit(error_model="numpy", **options)(function)
    finally:
        function.__qualname__ = name


def lean_kernel(function: _Function) -> _Function:
    """A kernel that makes no arrays, and so need not count references to its slices."""
    return kernel(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """A part of lean kernels, which is copied into them so that a call costs nothing."""
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function)


@cache
def _digest(module: str) -> str:
    """Of a module's source, and that of all that it imports from its package, at any remove."""
    package = module.partition(".")[0]
    sources = {}
    waiting = [module, __name__]  # The compiler's options are in this file.
    while waiting:
        name = waiting.pop()
        if name in sources or name not in sys.modules:
            continue
        loader: Any = sys.modules[name].__loader__
        sources[name] = loader.get_source(name) or ""
        for origin, names in _FROM_IMPORT.findall(sources[name]):
            if origin.partition(".")[0] == package:
                waiting.append(origin)
                waiting += [f"{origin}.{word}" for word in re.findall(r"\w+", names)]
    return hashlib.sha256(repr(sources).encode()).hexdigest()[:12]


class _Compiling(event.Listener):
    """numba holds this lock while it compiles a kernel, or reads one from its cache."""

    def on_start(self, happened: event.Event) -> None:
        setting_up.__enter__()

    def on_end(self, happened: event.Event) -> None:
        setting_up.__exit__()


event.register("numba:compiler_lock", _Compiling())
