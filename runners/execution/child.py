"""What runs inside a worker process. It imports little, so that one starts quickly.

A worker keeps a log whose first line names the step that it is running. If it crashes or passes a
time limit, Python's fault handler adds the stack, and the parent reads there what to blame.
"""

import faulthandler
import os
import pickle
import random
import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, BinaryIO

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

_LINE = 20  # The bytes in the log's first line.
_log: BinaryIO


def serve(pipe: Any, log: str, inherited: bytes | None) -> None:
    """Call a pickled function on each request from the pipe, and reply with (result, error).

    A fork inherits the pickle. Any other worker gets it as its first message.
    """
    global _log
    if hasattr(os, "setsid"):
        os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    _log = open(log, "r+b", buffering=0)  # noqa: SIM115
    with suppress(OSError):  # The parent has it open, and a kill now leaves no file behind.
        os.unlink(log)
    _name_step("")
    faulthandler.enable(_log, all_threads=False)
    threadpool_limits(1)
    random.seed()  # A fork would have the same global random numbers as its siblings.
    np.random.seed()  # noqa: NPY002
    with suppress(EOFError, OSError):
        pickled = inherited or pipe.recv_bytes()
        while True:
            pipe.send_bytes(_reply(pickled, pipe.recv()))


def _reply(pickled: bytes, request: tuple[Any, ...]) -> bytes:
    try:
        return cloudpickle.dumps((load(pickled)(*request), None))
    except (Exception, KeyboardInterrupt) as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return cloudpickle.dumps((None, error))


@cache
def load(pickled: bytes, what: str = "the model") -> Any:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise ValueError(
            f"a worker cannot load {what} ({error!r}): install what it imports wherever "
            "workers run, or use one worker"
        ) from error


@contextmanager
def step(number: int) -> Iterator[None]:
    """In a worker, mark a part of a call. If the worker ends in it, `WorkerEnded.step` says so."""
    _name_step(str(number))
    try:
        yield
    finally:
        _name_step("")


def set_alarm(seconds: float | None) -> None:
    """In a worker, have it ended after so long, even inside compiled code. `None` cancels that.

    The alarm only writes the stack to the log. The parent sees it and does the ending, since the
    programs that a worker started are hard to find once the worker has gone.
    """
    faulthandler.cancel_dump_traceback_later()
    if _log.tell() > _LINE:  # It has rung already, and the parent has not yet looked.
        os._exit(1)
    if seconds is not None:
        faulthandler.dump_traceback_later(max(seconds, 1e-6), file=_log)


def _name_step(name: str) -> None:
    _log.seek(0)
    _log.write(name.ljust(_LINE - 1).encode() + b"\n")
