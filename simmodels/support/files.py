"""Writing files whole or not at all, and never over a record that cannot be made again."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

_RECORDS = {
    "an SQLite database, such as a store": rb"SQLite format 3\x00",
    "a live experiment": rb'(\xef\xbb\xbf)?\s*\{\s*"format":\s*"allocgym live experiment"',
}


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Write a file that takes the place of `path` only once it is complete."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is a folder or a device, so name a file")
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if (kind := irreplaceable(target)) and kind != irreplaceable(partial):
            raise ValueError(f"cannot write {path}: it is {kind}, so name another file")
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.buffer.write(content)


def irreplaceable(path: Path) -> str | None:
    """What is at `path`, if it is something that no output may replace."""
    if path.exists() and not path.is_file():
        return "a folder or a device"
    start = head(path)
    return next((kind for kind, mark in _RECORDS.items() if re.match(mark, start)), None)


def head(path: Path) -> bytes:
    """The first bytes of a file, which tell its kind. There are none if it cannot be read."""
    if not path.is_file() or not os.access(path, os.R_OK):
        return b""
    with path.open("rb") as file:
        return file.read(256)


def same_file(first: Path, second: Path) -> bool:
    """Whether two names lead to one file, through any kind of link."""
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)
