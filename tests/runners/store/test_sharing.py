"""A store among other processes and users, and on other drives."""

import errno
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

from allocgym.runners.store import file
from allocgym.runners.store.file import StoreError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses forks and flock")
TRY_LOCK = """
import filelock, sys
filelock.FileLock(sys.argv[1]).acquire(blocking=False)
"""
COUNT = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1])
print(*database.execute("SELECT count(*) FROM settings").fetchone())
database.close()
"""


def python(script, path):
    return subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)


@pytest.fixture
def store(tmp_path):
    (tmp_path / "work").mkdir()
    return tmp_path / "work" / "store"


def mount(monkeypatch, folder, kind):
    drives = [
        SimpleNamespace(mountpoint="/", fstype="ext4"),
        SimpleNamespace(mountpoint=str(folder), fstype=kind),
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: drives)


def test_the_lock_is_open_to_all_users_and_survives_a_copy_of_its_folder(store, tmp_path):
    lock = store.with_suffix(".lock")
    with file.sole_writer(store):
        shutil.copytree(store.parent, tmp_path / "copy")
        assert "Timeout" in python(TRY_LOCK, lock).stderr
        assert lock.stat().st_mode & 0o666 == 0o666
    assert not lock.exists()


KILLED_WITH_A_FORK = """
import os, pathlib, sys
from allocgym.runners.store.file import sole_writer
with sole_writer(pathlib.Path(sys.argv[1])):
    if os.fork() == 0:
        print(flush=True)
        sys.stdin.read()
    os._exit(0)
"""


def test_a_fork_does_not_keep_the_lock_of_a_run_that_died(store):
    command = [sys.executable, "-c", KILLED_WITH_A_FORK, store]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        assert run.wait() == 0
        assert python(TRY_LOCK, store.with_suffix(".lock")).returncode == 0


def test_a_drive_without_locks_and_a_missing_folder_are_refused(store, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    with pytest.raises(StoreError, match="folder must exist"), file.sole_writer(store / "store"):
        pass
    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.raises(StoreError, match="supports locks"), file.sole_writer(store):
        pass


@pytest.mark.parametrize(("kind", "journal"), [("xfs", "wal"), ("nfs4", "truncate")])
def test_commits_reach_the_store_through_copies_and_readers(
    store, tmp_path, monkeypatch, kind, journal
):
    mount(monkeypatch, store.parent, kind)
    database = file.connect(store, True, file.CALLS)
    with closing(database), file.frequent_commits(database, store):
        assert database.execute("PRAGMA journal_mode").fetchone() == (journal,)
        for count in (1, 2, 3):
            with database:
                file.put(database, "settings", [(str(count), "")])
            shutil.copytree(store.parent, tmp_path / str(count))
            assert python(COUNT, store).stdout == f"{count}\n"
    assert list(store.parent.iterdir()) == [store]
    with closing(sqlite3.connect(store)) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        assert len(list(file.rows(database, "settings"))) == 3
