"""The decorator for compiled kernels.

Importing numba takes a good part of a second, so kernels live in modules of their own, which their
callers reach through a `LazyModule`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first call, and keep the machine code on disk where there is room for it."""
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written to.
        return numba.njit(error_model="numpy")(function)
