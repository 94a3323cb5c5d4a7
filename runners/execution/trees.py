"""Ending a process together with all that it has started.

A guard runs this file as a script, so it imports nothing of ours.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from weakref import WeakSet

import psutil

_guard_pipes: WeakSet[Any] = WeakSet()


def end_trees(roots: Iterable[int]) -> None:
    """Kill these processes and their descendants.

    Each root should lead a session. That is how we find a descendant whose parent has ended.
    """
    if sys.platform == "win32":
        for root in roots:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(root)], capture_output=True)
        return
    tree: set[int] = set()
    found = set(roots)
    try:
        while found:
            tree |= found
            _send(signal.SIGSTOP, found)  # A stopped process starts no more while we search.
            found = {pid for pid in psutil.pids() if pid not in tree and _belongs(pid, tree)}
    finally:
        _send(signal.SIGKILL, tree)


def _belongs(pid: int, tree: set[int]) -> bool:
    try:
        return os.getsid(pid) in tree or psutil.Process(pid).ppid() in tree
    except (OSError, psutil.Error):
        return False


def _send(number: int, pids: set[int]) -> None:
    for pid in pids:
        with suppress(OSError):
            os.kill(pid, number)


class Guard:
    """A small process that ends the tree of `root` if this process dies before `dismiss`.

    It reads a pipe from us, which the system closes however we die.
    """

    def __init__(self, root: int) -> None:
        command = [sys.executable, "-P", __file__, str(root)]
        if sys.platform != "win32":  # A shell starts in a millisecond, so it does the waiting.
            command = ["/bin/sh", "-c", 'read line || exec "$@"', "guard", *command]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )
        _guard_pipes.add(self._process.stdin)

    def dismiss(self) -> None:
        self._process.communicate(b"\n")


def _close_guard_pipes() -> None:
    """A fork that kept them open would hide its parent's death from the guards."""
    for pipe in _guard_pipes:
        pipe.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_guard_pipes)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if not sys.stdin.readline():
        end_trees([int(sys.argv[1])])
