"""A whole download."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.datasets.download.catalogue import Offer, remote_files
from pipelines.datasets.download.transfer import fetch_file
from pipelines.errors import InputError, StudyError
from pipelines.ownership import OwnFolder


@dataclass
class Downloaded:
    """How far a download is."""

    files: int
    fetched: int = 0
    kept: int = 0  # already there, with the right checksum
    bytes_fetched: int = 0


def fetch_dataset(wanted: Offer, folder: Path, on_progress: Callable[[Downloaded], None]) -> Downloaded:
    """Fetch into `folder` whatever is missing there. A file that fails its checksum is someone's own by now."""
    lock = FileLock(folder / ".download.lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another download is writing to {folder}. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"--out {folder} cannot be written to: {error.strerror}. Choose another folder.") from None

    def count(size: int) -> None:
        state.bytes_fetched += size
        on_progress(state)

    try:
        files = remote_files(wanted)
        state, own, differing = Downloaded(len(files)), OwnFolder(folder), []
        for remote in files:
            if remote.is_at(folder / remote.name):
                state.kept += 1
            elif os.path.lexists(folder / remote.name):
                differing.append(remote.name)
            else:
                fetch_file(remote, folder / remote.name, count)
                state.fetched += 1
            on_progress(state)
    except OSError as error:
        raise StudyError(f"Writing to {folder} failed: {error.strerror}. Run the command again to continue.") from None
    finally:
        lock.release()
    own.check(differing, " to fetch what was published, which differs")
    return state
