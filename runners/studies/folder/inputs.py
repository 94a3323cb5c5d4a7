"""The files that a study reads, whether through our code or the user's own."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_KINDS_WRITTEN = (".csv", ".tex", ".json", ".png", ".html")
_watchers: list[set[str]] = []


class InputFiles:
    """`path in inputs` holds for a file that was read while `watching`, under any of its names."""

    def __init__(self, known: Iterable[Path] = ()) -> None:
        self._files: dict[tuple[int, int], Path] = {}
        self._add(known)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note what Python opens for reading in this process."""
        _listen()
        _watchers.append(set())
        try:
            yield
        finally:
            self._add(map(Path, _watchers.pop()))

    def at_risk(self) -> list[Path]:
        """Those that are not Python's own, and of a kind that a report could replace."""
        paths = (path for path in self._files.values() if path.suffix.lower() in _KINDS_WRITTEN)
        return sorted(path for path in paths if not path.is_relative_to(sys.prefix))

    def __contains__(self, path: Path) -> bool:
        return _identity(path) in self._files

    def _add(self, paths: Iterable[Path]) -> None:
        self._files |= {identity: path for path in paths if (identity := _identity(path))}


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    return found.st_dev, found.st_ino


@cache
def _listen() -> None:
    """An audit hook cannot be taken away, so one serves every watcher."""
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _watchers:
        with suppress(OSError, TypeError, ValueError):  # A descriptor has no name.
            path, _, flags = arguments
            if not flags & os.O_WRONLY:
                _watchers[-1].add(str(Path(os.fsdecode(path)).absolute()))
