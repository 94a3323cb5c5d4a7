"""A live experiment's file: JSON with an event on each line, to which several programs append."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from allocgym.simmodels.support import checks, logger
from allocgym.simmodels.support.files import write_bytes
from allocgym.simmodels.support.sharing import shared_lock
from allocgym.simmodels.support.text import FilePath, read_text

FORMAT = "allocgym live experiment"
VERSION = 2
_END = b"\n]}\n"  # Each append writes over this, and puts it back after the new event.
_MOST_MEGABYTES = 10_000

Event = dict[str, Any]


class EventFile:
    """The file at `path`, which need not exist yet. `head` is all that it holds but its events.

    `read` and `append` cost the same however long the file is, as long as only they change it.
    """

    def __init__(self, path: FilePath, head: dict[str, Any]) -> None:
        self.path = Path(path).resolve()
        self._head = head
        self._events: list[Event] = []
        self._version = VERSION
        self._stamp: tuple[int, int, int] | None = None  # The file's identity, size and time.
        self._tail: bytes | None = None  # Its last bytes, if it can be appended to as it is.

    @property
    def changed(self) -> bool:
        """Whether there is anything to read."""
        return self._current_stamp() != self._stamp

    @contextmanager
    def locked(self, writing: bool) -> Iterator[None]:
        """Keep all other programs out. The system drops the lock if this one is killed."""
        if writing and not self.path.parent.is_dir():
            raise FileNotFoundError(
                f"cannot write {self.path}: there is no folder {self.path.parent}"
            )
        lock = shared_lock(self.path.with_name(f".{self.path.name}.lock"))
        with ExitStack() as stack:
            try:
                stack.enter_context(lock.acquire(poll_interval=0.005))
            except OSError:  # A folder that is read-only can still be read.
                if writing:
                    raise
            yield

    def read(self) -> list[Event]:
        """The events that have been added by others since the last call."""
        stamp = self._current_stamp()
        if stamp == self._stamp:
            return []
        new = self._appended(stamp) if stamp else None
        if new is None:
            events = self._read_all() if stamp else []
            if events[: len(self._events)] != self._events:
                raise ValueError("it has been changed by another program, so open it again")
            new = events[len(self._events) :]
        self._events += new
        self._note_state(appendable=self._tail is not None)
        return new

    def append(self, event: Event) -> None:
        """Have the event on the disk before returning, or else leave the file as it was."""
        if self._tail is None or self._stamp is None:
            self._write_all([*self._events, event])
        else:
            end = self._stamp[1] - len(_END)
            with self.path.open("r+b", buffering=0) as file:
                try:
                    _write_at(file, end, b",\n" + json.dumps(event).encode() + _END)
                except BaseException:
                    file.truncate(end + len(_END))
                    _write_at(file, end, _END)
                    raise
        self._events.append(event)
        self._note_state(appendable=True)

    def _current_stamp(self) -> tuple[int, int, int] | None:
        try:
            with self.path.open("rb") as file:  # A network drive checks its cache on opening.
                found = os.fstat(file.fileno())
        except FileNotFoundError:
            return None
        return found.st_ino, found.st_size, found.st_mtime_ns

    def _note_state(self, appendable: bool) -> None:
        self._stamp = self._current_stamp()
        self._tail = None
        if self._stamp and appendable:
            with self.path.open("rb") as file:
                file.seek(max(self._stamp[1] - 256, 0))
                tail = file.read()
            self._tail = tail if tail.endswith(b"}" + _END) else None

    def _appended(self, stamp: tuple[int, int, int]) -> list[Event] | None:
        """The new events, or `None` if more than appending has happened to the file."""
        if not (self._stamp and self._tail) or stamp[0] != self._stamp[0]:
            return None
        known = self._tail.removesuffix(_END)
        with self.path.open("rb") as file:
            file.seek(self._stamp[1] - len(self._tail))
            found = file.read()
        if found.startswith(known + b",") and found.endswith(_END):
            with suppress(ValueError):
                return json.loads(b"[" + found[len(known) + 1 : -len(_END)] + b"]")
        return None

    def _read_all(self) -> list[Event]:
        written = self.path.read_bytes().rstrip(b"\0")  # A power cut can leave zeros.
        as_we_write = written.startswith(b'{"') and written.isascii()
        text = written.decode() if as_we_write else read_text(self.path, _MOST_MEGABYTES)
        try:
            document = json.loads(text)
            whole = True
        except (json.JSONDecodeError, RecursionError) as error:
            document = _up_to_last_event(text)
            whole = False
            if not isinstance(document, dict) or document.get("version") == 1:
                raise ValueError(f"it is not valid JSON ({error})") from None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f'it lacks "format": "{FORMAT}", so name another file')
        self._version = checks.format_version(document["version"], VERSION)
        for name, value in self._head.items():
            # Version 1 names the covariates in each decision only.
            if (self._version > 1 or name != "covariates") and document[name] != value:
                raise ValueError(f"it was begun with {name}={document[name]!r}")
        checks.instance("its events", document["events"], list, "a list")
        if not whole:
            logger.warning(
                "%s ends after %d whole events, as if a call was interrupted before it returned. "
                "If this is a copy, check that it is complete.",
                self.path,
                len(document["events"]),
            )
        appendable = whole and self._version == VERSION and list(document)[-1] == "events"
        self._tail = b"" if appendable else None
        return document["events"]

    def _write_all(self, events: list[Event]) -> None:
        """Begin the file, mend its end, or bring it to this version."""
        if self._version < VERSION:
            self._keep_old_version()
        head = json.dumps({"format": FORMAT, "version": VERSION} | self._head)
        lines = ",\n".join(map(json.dumps, events))
        write_bytes(self.path, f'{head[:-1]}, "events": [\n{lines}'.encode() + _END)
        self._version = VERSION

    def _keep_old_version(self) -> None:
        old = self.path.read_bytes()
        for attempt in count(1):
            mark = f"v{self._version}" if attempt == 1 else f"v{self._version}-{attempt}"
            copy = self.path.with_name(f"{self.path.stem}.{mark}{self.path.suffix}")
            with suppress(FileExistsError), copy.open("xb", buffering=0) as file:
                shutil.copymode(self.path, copy)
                _write_at(file, 0, old)
            if copy.is_file() and copy.read_bytes() == old:
                return


def _write_at(file: Any, position: int, data: bytes) -> None:
    file.seek(position)
    while data:
        data = data[file.write(data) :]
    os.fsync(file.fileno())


def _up_to_last_event(text: str) -> Any:
    """The document in a file whose last append was cut short, or `None` for other damage."""
    if re.search(r"[}\]]\s*\n\]\}\s*$", text[-100:]):
        return None
    lines = text.split("\n")
    for last in range(len(lines) - 1, max(len(lines) - 4, 0), -1):
        with suppress(ValueError, RecursionError):
            _, length = json.JSONDecoder().raw_decode(lines[last])
            return json.loads("\n".join([*lines[:last], lines[last][:length], "]}"]))
    return None
