"""What follows a run as it goes: the progress bar, and the user's callback."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.markup import escape

from allocgym.runners.experiment.state import RunState
from allocgym.runners.progress_bar import progress_bar
from allocgym.runners.text import printable

_LEADER_SECONDS = 0.5
_CALLBACK_SECONDS = 5.0
_CALLBACK_GROWTH = 1.2
_COST_RATIO = 20  # Looking at a large run is slow, so it gets only this part of the time.


class _Timer:
    """Is `due` at first, and then after so many `seconds`, or longer if the work took long."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._next = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def working(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._next = began + max(self._seconds, _COST_RATIO * (time.monotonic() - began))


@contextmanager
def showing(show: bool | None, state: RunState) -> Iterator[Callable[[int], None]]:
    """A progress bar that names the leader. It is given the number of calls that have ended."""
    task = state.task
    timer = _Timer(_LEADER_SECONDS)
    with progress_bar(show) as bar:
        line = bar.add_task("Calls", total=task.budget)

        def update(ended: int) -> None:
            if bar.disable:
                return
            bar.update(line, completed=ended)
            if timer.due and state.answerable and not task.covariates.names:
                with timer.working():
                    leader = task.arms[state.recommend().select()[0]]
                bar.update(line, description=escape(f"Leader: {printable(leader)[:40]}"))

        yield update


def calling_back(
    callback: Callable[[Any], Any] | None, state: RunState, result: Callable[[], Any]
) -> Callable[[], bool]:
    """A function that says whether to stop. Now and then it shows the callback the `result`."""
    timer = _Timer(_CALLBACK_SECONDS)
    shown = 0

    def should_stop() -> bool:
        nonlocal shown
        if callback is None or state.made == shown:
            return False
        if not (timer.due or state.made >= _CALLBACK_GROWTH * shown) or not state.answerable:
            return False
        shown = state.made
        with timer.working():
            return bool(callback(result()))

    return should_stop
