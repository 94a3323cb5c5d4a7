"""The store of `select`, which keeps each request as it is made, and each chunk as it ends."""

import json
import sqlite3
import threading
import warnings
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from allocgym.runners.experiment import rows, version1
from allocgym.runners.experiment.log import Request
from allocgym.runners.experiment.options import Options
from allocgym.runners.experiment.replies import Replies
from allocgym.runners.store import file
from allocgym.runners.store.comparison import differences, with_varying, without_varying
from allocgym.runners.store.description import Named, describe
from allocgym.runners.store.file import StoreError, explaining
from allocgym.simmodels.support import IntArray


@contextmanager
def open_store(
    path: Path, settings: dict[str, Any], options: Options | None, large_scale: bool
) -> Iterator["CallStore"]:
    """The store at `path`, which must be new or have been begun with the same `settings`.

    It must have had the same `options` too, or some of them. A simulator's are `None`.
    """
    with file.sole_writer(path), closing(file.connect(path, True, file.CALLS)) as database:
        with explaining(path), database:
            file.check_sound(database)
            database.execute("BEGIN")  # A store that is refused is not upgraded either.
            version1.upgrade(database)
            store = CallStore(path, database, settings, options, large_scale)
        with file.frequent_commits(database, path):
            yield store


class CallStore:
    """Any thread may write. `large_scale` is how the run that began it numbered its `Seeds`."""

    def __init__(
        self,
        path: Path,
        database: sqlite3.Connection,
        settings: dict[str, Any],
        options: Options | None,
        large_scale: bool,
    ) -> None:
        self._path = path
        self._database = database
        self._lock = threading.Lock()
        self._given = settings | {"options": options and options.identity}
        self._settings = _described(self._given)
        held = {name: json.loads(text) for name, text in file.rows(database, "settings")}
        if not self._has_outcomes():  # Nothing came of the old settings.
            held = {}
            database.execute("DELETE FROM requests")
            database.execute("DELETE FROM chunks")
        else:
            self._check(held, options)
        self.large_scale: bool = held.get("large_scale", large_scale)
        self._settings = with_varying(self._settings, held)
        file.put(database, "settings", self._setting_rows(held.get("failed", False)))
        if options:
            file.put(database, "options", [(0, zlib.compress(json.dumps(options.names).encode()))])

    def save_request(self, first: int, told: int, request: Request) -> None:
        self._write("requests", [rows.of_request(first, told, request)])

    def save_chunk(self, first: int, replies: Replies) -> None:
        self._write("chunks", [rows.of_chunk(first, replies)])

    def requests(self) -> Iterator[tuple[int, Request, list[tuple[int, Replies]]]]:
        """Each request, after how many calls had been told by then, and before its chunks."""
        first = 0
        while found := self._read("requests", f"WHERE first >= {first}", 1):
            if found[0][0] != first:
                raise StoreError(f"the store {self._path} lacks some calls: name another file")
            told, request = rows.to_request(found[0])
            stop = first + len(request.options)
            chunks = self._read("chunks", f"WHERE first >= {first} AND first < {stop}")
            yield told, request, [rows.to_chunk(row) for row in chunks]
            first = stop

    def finish(self, failed: bool) -> None:
        """`failed` says that the model's error ended the run, so that it may come back mended."""
        self._settings = without_varying(self._settings, _described(self._given))
        self._write("settings", self._setting_rows(failed))

    def _setting_rows(self, failed: bool) -> list[tuple[str, str]]:
        settings = self._settings | {"failed": failed, "large_scale": self.large_scale}
        return [(name, json.dumps(value)) for name, value in settings.items()]

    def _read(self, table: str, which: str, most: int = -1) -> list[Any]:
        with self._lock, explaining(self._path):
            return list(file.rows(self._database, table, which, most))

    def _write(self, table: str, new: list[Any]) -> None:
        with self._lock, explaining(self._path), self._database:
            file.put(self._database, table, new)

    def _has_outcomes(self) -> bool:
        with closing(file.rows(self._database, "chunks")) as found:
            chunks = (replies for _, replies in map(rows.to_chunk, found))
            return any(len(replies.errors) < replies.size for replies in chunks)

    def _check(self, held: dict[str, Any], options: Options | None) -> None:
        settings = dict(self._settings)
        earlier = None
        for _, names in file.rows(self._database, "options"):
            earlier = options and options.earlier(json.loads(zlib.decompress(names)))
        if earlier:
            settings |= _described({"options": earlier.identity})
        for name, now in settings.items():
            changes = "; ".join(list(differences({name: held[name]}, {name: now}))[:3])
            if changes and name == "model" and held["failed"]:
                warnings.warn(
                    f"the model has changed since it failed ({changes}). Its earlier calls in "
                    f"{self._path} are kept: if the change bears on them, use another store",
                    stacklevel=2,
                )
            elif changes:
                advice = "put those back, or use another store"
                if name == "options":
                    advice = f"options can be added, but not changed or taken out, so {advice}"
                raise StoreError(
                    f"the store {self._path} holds calls made with other settings ({changes}): "
                    + advice
                )
        if earlier:
            self._renumber(earlier.places)
            del held["options"]

    def _renumber(self, places: IntArray) -> None:
        for row in list(file.rows(self._database, "requests")):
            told, request = rows.to_request(row)
            request = request._replace(options=places[request.options])
            file.put(self._database, "requests", [rows.of_request(row[0], told, request)])


def _described(settings: dict[str, Any]) -> dict[str, Any]:
    return describe(Named(settings))
