"""Whether a worker may be forked. A fork starts at once, where a new Python takes a second or two.

A fork has none of its parent's other threads. It hangs if it waits for one, or for a lock that one
held. So we fork only if no such thread exists, and that includes those of compiled libraries.
"""

import os
import signal
import sys
import threading
import warnings
from pathlib import Path

from threadpoolctl import threadpool_info

_HARMLESS_THREADS = {b"jemalloc_bg_thd"}  # pyarrow's allocator, which does without it in a fork.


def can_fork() -> bool:
    if sys.platform != "linux" or threading.active_count() > 1:
        return False
    if any(library["user_api"] == "openmp" for library in threadpool_info()):
        return False  # GNU OpenMP does not survive a fork, with or without threads.
    try:
        if _native_threads():
            _trial_fork()
        return not _native_threads()
    except OSError:
        return False


def _native_threads() -> set[bytes]:
    """The names of the other threads that the system lists for this process."""
    own = str(threading.get_native_id())
    others = [task for task in Path("/proc/self/task").iterdir() if task.name != own]
    return {(task / "comm").read_bytes().strip() for task in others} - _HARMLESS_THREADS


def _trial_fork() -> None:
    """A library that is ready for forks, as OpenBLAS is, ends its threads before each one."""
    with warnings.catch_warnings(action="ignore"):  # Python warns of the threads that are left.
        pid = os.fork()
    if pid == 0:
        os._exit(0)
    os.kill(pid, signal.SIGKILL)  # It may have hung before it could exit.
    os.waitpid(pid, 0)
