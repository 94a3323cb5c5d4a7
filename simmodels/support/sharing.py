"""Files that several programs, users or machines use at once."""

from pathlib import Path

import psutil
from filelock import BaseFileLock, FileLock

# Any other kind of file system may be a network's, so it is treated as one.
_LOCAL = {"apfs", "btrfs", "ext3", "ext4", "f2fs", "ntfs", "overlay", "refs", "tmpfs", "xfs", "zfs"}


def shared_lock(path: Path) -> BaseFileLock:
    """A lock that any user can take, and that the system drops when its holder is killed.

    Its holder keeps it through reading or copying the file, and a fork does not inherit it. On a
    drive that has no locks, taking it raises an `OSError`.
    """
    return FileLock(path, mode=0o666, fallback_to_soft=False)


def on_local_disk(path: Path) -> bool:
    kinds = {Path(drive.mountpoint): drive.fstype for drive in psutil.disk_partitions(all=True)}
    path = path.resolve()
    for place in (path, *path.parents):
        if place in kinds:
            return kinds[place].lower() in _LOCAL
    return False
