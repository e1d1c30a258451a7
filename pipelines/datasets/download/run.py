"""A whole download."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.datasets.download.catalogue import offer, remote_files
from pipelines.datasets.download.transfer import fetch_file
from pipelines.datasets.folders import absolute
from pipelines.errors import InputError, StudyError


@dataclass
class Downloaded:
    """How far a download is."""

    name: str
    folder: Path
    files: int
    fetched: int = 0
    kept: int = 0  # already there, with the right checksum
    bytes_fetched: int = 0


def download(
    name: str,
    out: Path,
    subjects: Sequence[str] = (),
    mirror: str | None = None,
    on_progress: Callable[[Downloaded], None] = lambda state: None,
) -> Downloaded:
    """Fetch into `out` whatever is missing there or fails its checksum. `offer` tells the size and terms first."""
    wanted = offer(name, subjects, mirror)
    folder = absolute(out)
    lock = FileLock(folder / ".download.lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another download is writing to {out}. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"--out {out} cannot be written to: {error.strerror}. Choose another folder.") from None

    def count(size: int) -> None:
        state.bytes_fetched += size
        on_progress(state)

    try:
        files = remote_files(wanted)
        state = Downloaded(wanted.name, folder, len(files))
        for remote in files:
            if remote.is_at(folder / remote.name):
                state.kept += 1
            else:
                fetch_file(remote, folder / remote.name, count)
                state.fetched += 1
            on_progress(state)
    except OSError as error:
        raise StudyError(f"Writing to {out} failed: {error.strerror}. Run the command again to continue.") from None
    finally:
        lock.release()
    return state
