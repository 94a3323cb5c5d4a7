"""The decorator for compiled kernels.

Importing numba takes a good part of a second, so kernels live in modules of their own, which their
callers reach through a `LazyModule`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from allocgym.simmodels.support.lazy import setting_up

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, **options: bool) -> _Function:
    """Compile on first call, and keep the machine code on disk where there is room for it."""
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written to.
        return numba.njit(error_model="numpy", **options)(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that makes no arrays, and so need not count references to its slices."""
    return kernel(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """A part of lean kernels, which is copied into them so that a call costs nothing."""
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function)


class _Compiling(event.Listener):
    """numba holds this lock while it compiles a kernel, or reads one from its cache."""

    def on_start(self, happened: event.Event) -> None:
        setting_up.__enter__()

    def on_end(self, happened: event.Event) -> None:
        setting_up.__exit__()


event.register("numba:compiler_lock", _Compiling())
