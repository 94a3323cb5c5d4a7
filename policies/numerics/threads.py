"""Keeping linear algebra on one thread.

numpy and scipy each bring a pool of threads, which spin while they wait for work. An agent that
turns from one to the other on matrices of a few hundred rows is many times slower for it.
"""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def on_one_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Limit BLAS to one thread during each call, and then put it back as it was."""

    @wraps(function)
    def limited(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        before = [(pool, threads) for pool in _pools() if (threads := pool.num_threads or 1) > 1]
        try:
            for pool, _ in before:
                pool.set_num_threads(1)
            return function(*arguments, **keywords)
        finally:
            for pool, threads in before:
                pool.set_num_threads(threads)

    return limited


@cache
def _pools() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # Only a library that is loaded can be found.
    return ThreadpoolController().select(user_api="blas").lib_controllers
