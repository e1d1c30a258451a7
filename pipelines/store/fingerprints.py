"""Hashes of source files, remembered so that an unchanged file is read only once."""

import hashlib
import json
import zlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pipelines.datasets.recording import Recording
from pipelines.store.location import write_atomically

Stamp = tuple[int, int, int]
STAMPED_BYTES = 65_536


def _state(path: Path) -> str:
    # The change time moves on every write, even one that restores the size and the modification time.
    status = path.stat()
    return f"{status.st_dev}:{status.st_ino}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def stamp(path: Path) -> Stamp:
    """What another machine must find at this path, to take it for the same file without reading all of it."""
    with path.open("rb") as file:
        return path.stat().st_size, path.stat().st_mtime_ns, zlib.crc32(file.read(STAMPED_BYTES))


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def source_files(recording: Recording) -> tuple[Path, ...]:
    return recording.signal.files if recording.signal else ()


def fingerprint_files(recordings: Iterable[Recording], memo: Path) -> dict[Path, str]:
    """The SHA-256 of each source file's content."""
    try:
        known = json.loads(memo.read_text())
    except (FileNotFoundError, ValueError):
        known = {}
    states = {path: _state(path) for recording in recordings for path in source_files(recording)}
    unknown = {state: path for path, state in states.items() if state not in known}
    if unknown:
        with ThreadPoolExecutor(4) as pool:
            known.update(zip(unknown, pool.map(_hash, unknown.values()), strict=True))
        write_atomically(memo, json.dumps(known))
    return {path: known[state] for path, state in states.items()}
