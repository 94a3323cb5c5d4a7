"""The record of a model's calls, and the file that keeps it."""

import json
import sqlite3
import threading
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from allocgym.runners.experiment.model import Replies, Reply
from allocgym.runners.selecting.stages import Stage
from allocgym.runners.store import file
from allocgym.runners.store.comparison import differences, with_varying, without_varying
from allocgym.runners.store.description import Named, describe
from allocgym.runners.store.file import StoreError, explaining


@dataclass(slots=True)
class Call:
    """One call of the model, asked for when the first `known` calls had been heard.

    `decision` numbers the agent's samples. A call that takes a failed one's place has the same.
    """

    id: int
    decision: int
    option: int
    context: tuple[float, ...]
    seed: int
    known: int
    reply: Reply | None = None


class CallStore:
    """Writes each call or stage when it is asked for, and its replies as they come.

    Any thread may write.
    """

    def __init__(self, path: Path, database: sqlite3.Connection, settings: dict[str, Any]) -> None:
        self._path, self._database, self._lock = path, database, threading.Lock()
        self._given, self._settings = settings, _described(settings)
        held = {name: json.loads(text) for name, text in file.rows(database, "settings")}
        self.calls = [_call_of(*row) for row in file.rows(database, "calls")]
        if [call.id for call in self.calls] != list(range(len(self.calls))):
            raise self._incomplete()
        with closing(file.rows(database, "chunks")) as chunks:
            worked = any(_replies_of(*row[1:]).first_good() for row in chunks)
        if worked or any(call.reply and not call.reply.error for call in self.calls):
            self._check(held)
        else:  # Nothing came of the old settings.
            self.calls, held = [], {}
            for table in ("calls", "stages", "chunks"):
                database.execute(f"DELETE FROM {table}")
        self._settings = with_varying(self._settings, held)
        self._write("settings", [*self._rows(), ("failed", json.dumps(held.get("failed", False)))])

    def save(self, call: Call) -> None:
        reply = call.reply and json.dumps(call.reply)
        row = call.id, call.decision, call.option, json.dumps(call.context), call.seed, call.known
        self._write("calls", [(*row, reply)])

    def save_stage(self, stage: Stage) -> None:
        rows = np.array([stage.options, stage.starts, stage.counts], dtype="<i4").tobytes()
        self._write("stages", [(stage.first, int(stage.retry), rows)])

    def save_chunk(self, first: int, replies: Replies) -> None:
        about = replies.size, list(replies.outputs), list(replies.errors.items()), replies.boolean
        outputs = np.array(list(replies.outputs.values()), dtype="<f8").tobytes()
        self._write("chunks", [(first, json.dumps(about), outputs)])

    def stages(self) -> Iterator[tuple[Stage, list[tuple[int, Replies]]]]:
        """Each stage as it was asked for, and its chunks with their places in it."""
        first = 0
        while True:
            with explaining(self._path):
                found = list(file.rows(self._database, "stages", f"WHERE first >= {first}", 1))
                if not found:
                    return
                if found[0][0] != first:
                    raise self._incomplete()
                options, starts, counts = np.frombuffer(found[0][2], "<i4").reshape(3, -1)
                stage = Stage(first, options, starts, counts, bool(found[0][1]))
                within = f"WHERE first >= {first} AND first < {first + stage.size}"
                rows = list(file.rows(self._database, "chunks", within))
            yield stage, [(start - first, _replies_of(*row)) for start, *row in rows]
            first += stage.size

    def finish(self, failed: bool) -> None:
        """`failed` says that the model's error ended the run, so that it may come back mended."""
        self._settings = without_varying(self._settings, _described(self._given))
        self._write("settings", [*self._rows(), ("failed", json.dumps(failed))])

    def _incomplete(self) -> StoreError:
        return StoreError(f"the store {self._path} lacks some of its calls: name another file")

    def _rows(self) -> list[tuple[str, str]]:
        return [(name, json.dumps(value)) for name, value in self._settings.items()]

    def _write(self, table: str, rows: list[Any]) -> None:
        with self._lock, explaining(self._path), self._database:
            file.put(self._database, table, rows)

    def _check(self, held: dict[str, Any]) -> None:
        for name, now in self._settings.items():
            changes = "; ".join(list(differences({name: held[name]}, {name: now}))[:3])
            if changes and name == "model" and held["failed"]:
                warnings.warn(
                    f"the model has changed since it failed ({changes}). Its earlier calls in "
                    f"{self._path} are kept: if the change bears on them, use another store",
                    stacklevel=2,
                )
            elif changes:
                raise StoreError(
                    f"the store {self._path} holds calls made with other settings ({changes}): "
                    "put those back, or use another store"
                )


@contextmanager
def storing(path: Path, settings: dict[str, Any]) -> Iterator[CallStore]:
    """The store at `path`, which must be new or have been begun with the same `settings`."""
    with file.sole_writer(path), closing(file.connect(path, True, file.CALLS)) as database:
        with explaining(path):
            file.check_sound(database)
            store = CallStore(path, database, settings)
        with file.frequent_commits(database, path):
            yield store


def _call_of(
    number: int, decision: int, option: int, context: str, seed: int, known: int, result: str | None
) -> Call:
    reply = Reply(*json.loads(result)) if result else None
    return Call(number, decision, option, tuple(json.loads(context)), seed, known, reply)


def _replies_of(about: str, outputs: bytes) -> Replies:
    size, names, errors, boolean = json.loads(about)
    columns = np.frombuffer(outputs, "<f8").reshape(len(names), size)
    return Replies(size, dict(zip(names, columns, strict=True)), dict(errors), boolean)


def _described(settings: dict[str, Any]) -> dict[str, Any]:
    return describe(Named(settings))
