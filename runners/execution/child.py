"""What every worker process does first. It imports little, so that one starts quickly."""

import os
import pickle
import random
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
}


def end_with(parent: int, tidy: Callable[[], None] = lambda: None) -> None:
    """Leave Ctrl-C to the parent, and leave no worker behind a parent that was killed."""

    def _watch() -> None:
        wait_for_end(parent)
        tidy()
        if hasattr(os, "getpgrp") and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_watch, daemon=True).start()


def wait_for_end(parent: int) -> None:
    """Return once the process that started this one has ended.

    Elsewhere an orphan gets a new parent, but on Windows it keeps the old one's id. There that id
    may also be a virtual environment's launcher's, which stands between the two.
    """
    if sys.platform == "win32":
        import _winapi

        with suppress(OSError):  # It has ended already.
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)


def serve(pipe: Any, pickled: bytes, parent: int) -> None:
    """Call a pickled function on each request from the pipe, and send back what it gives."""
    if hasattr(os, "setsid"):  # Programs that the function starts can then be ended with it.
        os.setsid()
    end_with(parent)
    threadpool_limits(1)
    random.seed()  # A fork would have the same global random numbers as its siblings.
    np.random.seed()  # noqa: NPY002
    function = None
    with suppress(EOFError, OSError):
        while True:
            request = pipe.recv()
            try:
                function = function or pickle.loads(pickled)
            except Exception as error:
                fix = "install what it imports wherever workers run, or use one worker"
                pipe.send(ValueError(f"a worker cannot load the model ({error!r}): {fix}"))
                continue
            try:
                pipe.send(function(*request))
            except KeyboardInterrupt as interrupt:
                pipe.send(interrupt)
