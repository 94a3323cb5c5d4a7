"""What this process may do."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager


def is_daemon() -> bool:
    """Whether it may have no children, as a worker of a `multiprocessing.Pool` may not."""
    return multiprocessing.current_process().daemon


def allow_children() -> None:
    """Daemons may have no children, lest those be orphaned. Ours end with their parent."""
    if is_daemon():
        multiprocessing.current_process().daemon = False


@contextmanager
def children_allowed() -> Iterator[None]:
    """`allow_children` for a while, in a process that is not ours to change."""
    daemon = is_daemon()
    allow_children()
    try:
        yield
    finally:
        multiprocessing.current_process().daemon = daemon
