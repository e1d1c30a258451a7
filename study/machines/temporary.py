"""Temporary folders that a later process clears away if their own was killed."""

import contextlib
import os
import platform
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

PREFIXES = ("ray", "study-")
LOCK, MARK = ".study-lock", ".study-mark"


def _mark(folder: Path) -> bytes:
    """It does not fit a copy that somebody has kept, nor the folder of another machine, whose lock may not show."""
    return os.fsencode(f"{platform.node()} {folder.name}")


def _clear_abandoned(root: Path) -> None:
    user = os.getuid() if hasattr(os, "getuid") else 0
    for folder in (each for prefix in PREFIXES for each in root.glob(f"{prefix}*")):
        with contextlib.suppress(OSError):  # it has no mark, or its lock is held
            found = folder.lstat()
            if stat.S_ISDIR(found.st_mode) and found.st_uid == user and (folder / MARK).read_bytes() == _mark(folder):
                FileLock(folder / LOCK).acquire(blocking=False).lock.release()
                shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def temporary_folder(prefix: str, root: str | None = None) -> Iterator[Path]:
    """A folder that only this user can enter. It holds two hidden files, and its name begins with one of `PREFIXES`.

    The system releases its lock when this process dies.
    """
    _clear_abandoned(Path(root or tempfile.gettempdir()))
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=root))
    try:
        with FileLock(folder / LOCK, thread_local=False):
            (folder / MARK).write_bytes(_mark(folder))  # only now, or it could be taken for abandoned
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
