"""What this process may do."""

import multiprocessing


def is_daemon() -> bool:
    """Whether it may have no children, as a worker of a `multiprocessing.Pool` may not."""
    return multiprocessing.current_process().daemon
