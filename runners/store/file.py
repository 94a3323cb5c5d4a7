"""The store's format: its tables, its records, and what is said when it cannot be used."""

import sqlite3
import stat
import sys
import zlib
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import PIPE, Popen
from typing import Any, NamedTuple

from allocgym.simmodels.support import checks
from allocgym.simmodels.support.files import head
from allocgym.simmodels.support.sharing import on_local_disk, shared_lock

VERSION = 2
APPLICATION_ID = int.from_bytes(b"algy")
# Every row ends with a checksum of its other columns.
TABLES = {
    "runs": "id INTEGER PRIMARY KEY, started TEXT, title TEXT, seed TEXT, planned INTEGER, "
    "time_limit REAL, versions TEXT, checksum INTEGER",
    "envs": "place INTEGER PRIMARY KEY, name TEXT, outline TEXT, checksum INTEGER",
    "settings": "entrant TEXT PRIMARY KEY, settings TEXT, checksum INTEGER",
    "replications": "env TEXT, agent TEXT, replication INTEGER, seed INTEGER, run INTEGER, "
    "failed INTEGER, record TEXT, checksum INTEGER, UNIQUE (env, agent, replication)",
}
_BUSY_SECONDS = 120  # A reader holds a writer up only while it reads.
_HOLD_OPEN = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1])
database.execute("PRAGMA user_version").fetchall()
print(flush=True)
sys.stdin.readline()
os._exit(0)  # Closing could write to the store, which is for its own run to do.
"""


class Format(NamedTuple):
    """A kind of SQLite file of ours: what it holds, its application id, version and tables."""

    holds: str
    application: int
    version: int
    tables: dict[str, str]


RESULTS = Format("a tournament's results", APPLICATION_ID, VERSION, TABLES)
CALLS = Format(
    "the calls of select()",
    int.from_bytes(b"algs"),
    2,
    {
        "settings": "name TEXT PRIMARY KEY, value TEXT, checksum INTEGER",
        "options": "id INTEGER PRIMARY KEY, names BLOB, checksum INTEGER",
        "requests": "first INTEGER PRIMARY KEY, told INTEGER, options BLOB, contexts BLOB, "
        "retried BLOB, checksum INTEGER",
        "chunks": "first INTEGER PRIMARY KEY, about TEXT, outputs BLOB, checksum INTEGER",
    },
)


class StoreError(ValueError):
    """A store cannot be used as asked. What it holds has not been changed."""


class _Damage(Exception):
    pass


def connect(path: Path, create: bool = False, form: Format = RESULTS) -> sqlite3.Connection:
    """Open a store. With `create`, a missing or empty file becomes one."""
    if not create and not path.is_file():
        raise StoreError(f"there is no store {path}")
    if len(head(path)) == 1:  # SQLite would take it for an empty database, and write over it.
        raise StoreError(f"{path} is not an allocgym store: name another file")
    with explaining(path):
        database = sqlite3.connect(path, timeout=_BUSY_SECONDS, check_same_thread=False)
        try:
            _check_format(database, path, create, form)
        except BaseException:
            database.close()
            raise
    return database


def rows(
    database: sqlite3.Connection, table: str, which: str = "", most: int = -1
) -> Generator[tuple[Any, ...], None, None]:
    for *row, checksum in database.execute(
        f"SELECT * FROM {table} {which} ORDER BY rowid LIMIT {most}"
    ):
        if checksum != checksum_of(row):
            raise _Damage(f"a row of its {table} fails its checksum")
        yield tuple(row)


def put(database: sqlite3.Connection, table: str, new: Iterable[Sequence[Any]]) -> None:
    for row in new:
        marks = ", ".join("?" for _ in row)
        database.execute(f"REPLACE INTO {table} VALUES ({marks}, ?)", (*row, checksum_of(row)))


def check_sound(database: sqlite3.Connection) -> None:
    (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise _Damage(verdict.splitlines()[-1])


def _check_format(database: sqlite3.Connection, path: Path, create: bool, form: Format) -> None:
    database.execute("PRAGMA writable_schema = ON")  # Lets a file that was cut short be read.
    (application,) = database.execute("PRAGMA application_id").fetchone()
    if (
        create
        and not application
        and not database.execute("SELECT 1 FROM sqlite_master").fetchone()
    ):
        tables = "".join(
            f"CREATE TABLE {name} ({columns});" for name, columns in form.tables.items()
        )
        marks = f"PRAGMA application_id = {form.application}; PRAGMA user_version = {form.version};"
        database.executescript(f"BEGIN; {tables} {marks} COMMIT;")
    elif application != form.application:
        for other in (RESULTS, CALLS):
            if application == other.application:
                raise StoreError(f"{path} holds {other.holds}, not {form.holds}: name another file")
        raise StoreError(f"{path} is not an allocgym store: name another file")
    try:
        checks.format_version(database.execute("PRAGMA user_version").fetchone()[0], form.version)
    except ValueError as error:
        raise StoreError(f"cannot open the store {path}: {error}") from None


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn SQLite's errors, and those of reading what it returns, into advice."""
    try:
        yield
    except (sqlite3.DatabaseError, _Damage, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            problem = (
                f"cannot be written ({error}). What it holds is safe: if the disk is full, make "
                "room and run again"
            )
        elif code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
            problem = f"cannot be opened ({error}): its folder must exist and be writable"
        elif code == sqlite3.SQLITE_BUSY:
            problem = "is locked by another program: close that, and run again"
        elif code == sqlite3.SQLITE_NOTADB:
            problem = "is not an SQLite file, or its header is damaged: name another file"
        else:
            problem = (
                f"is damaged ({str(error)[:100]}). It has been left as it is: "
                f"`allocgym salvage {path} NEW` copies what can still be read"
            )
        raise StoreError(f"the store {path} {problem}") from None


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold a lock on a file beside the store. The system drops it if this process is killed."""
    lock = Path(f"{path.resolve()}.lock")
    with suppress(OSError):  # Ours is a plain file that stays empty.
        if (found := lock.lstat()).st_size or not stat.S_ISREG(found.st_mode):
            raise StoreError(
                f"the store {path} needs {lock} for its lock, and something else has that name: "
                "move it, or name another store"
            )
    if not lock.parent.is_dir():  # Taking the lock would make it.
        raise StoreError(f"the store {path} cannot be opened: its folder must exist")
    try:
        held = shared_lock(lock).acquire(blocking=False)
    except TimeoutError:
        raise StoreError(
            f"another run is writing to the store {path}: wait for it, or name another file"
        ) from None
    except OSError as error:
        raise StoreError(
            f"the store {path} cannot be opened ({error}): its folder must exist and be writable, "
            "on a drive that supports locks"
        ) from None
    with held:
        try:
            yield
        finally:
            with suppress(OSError):  # While it is held, so that it is not the next run's.
                lock.unlink()


@contextmanager
def frequent_commits(database: sqlite3.Connection, path: Path) -> Iterator[None]:
    """Make commits cheap for a while. Enter and leave with no transaction open.

    A write-ahead log spares a commit the wait for the disk. It needs shared memory, which a network
    drive cannot give, so there the store keeps a rollback journal.
    """
    try:
        with ExitStack() as stack:
            with explaining(path):
                if on_local_disk(path):
                    database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
                    stack.enter_context(_held_open(database, path))
                else:
                    database.execute("PRAGMA journal_mode = TRUNCATE")
            yield
    finally:
        with suppress(sqlite3.Error):  # At rest it is one file again.
            database.execute("PRAGMA journal_mode = DELETE")


@contextmanager
def _held_open(database: sqlite3.Connection, path: Path) -> Iterator[None]:
    """Have a second process keep the store open, so that nobody deletes its write-ahead log.

    A process loses SQLite's locks when it closes any descriptor of the file, as a model does that
    copies its folder. The next reader would then take itself for the last user, and clear up.
    """
    database.execute("PRAGMA user_version").fetchall()  # The first read creates the log.
    command = [sys.executable, "-I", "-S", "-c", _HOLD_OPEN, str(path.resolve())]
    with Popen(command, stdin=PIPE, stdout=PIPE, start_new_session=True) as holder:
        assert holder.stdout
        try:
            holder.stdout.readline()
            yield
        finally:
            holder.communicate(b"\n")


def checksum_of(row: Sequence[Any]) -> int:
    return zlib.crc32(b"\n".join(c if isinstance(c, bytes) else str(c).encode() for c in row))
