"""Folders that are generated or unpacked into the workspace."""

import shutil
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from pipelines.errors import InputError
from pipelines.ownership import draft_beside


def publish(folder: Path, write: Callable[[Path], object]) -> Path:
    """Make `folder` with `write` unless it is there. It appears whole or not at all."""
    if folder.is_dir():
        return folder
    lock = folder.with_name(f".{folder.name}.lock")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock.touch()
    except OSError as error:
        raise InputError(f"{folder.parent} cannot be written to: {error.strerror}. Check --workspace.") from None
    with FileLock(lock):
        if not folder.is_dir():
            draft = draft_beside(folder, resumable=True)
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            try:
                write(draft)
                draft.rename(folder)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    return folder
