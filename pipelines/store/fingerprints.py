"""Hashes of source files and their dropouts, remembered so that an unchanged file is read only once."""

import contextlib
import json
import re
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.datasets.derived_signal import DerivedSignal
from pipelines.datasets.dropouts import DROPOUTS_VERSION, find_dropouts
from pipelines.datasets.recording import Interval, Recording
from pipelines.errors import changed_meanwhile
from pipelines.hashing import digest, file_digest
from pipelines.ownership import write_atomically

_KEY = re.compile(r"(-?\d+:){4}-?\d+|dropouts:[0-9a-f]+")


def _identity(path: Path) -> str:
    status = path.stat()
    return f"{status.st_dev}:{status.st_ino}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def _remembered(memo: Path | None, wanted: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
    """The value of each key, from the memo or else computed. Another file in the memo's place is left alone."""
    known: Any = {}
    if memo is not None and (memo.is_symlink() or memo.exists()):
        known = None
        with contextlib.suppress(OSError, ValueError):
            known = json.loads(memo.read_bytes())
        if memo.is_symlink() or not (isinstance(known, dict) and known and all(map(_KEY.fullmatch, known))):
            known, memo = {}, None
    if unknown := [key for key in wanted if key not in known]:
        with ThreadPoolExecutor(4) as pool:
            known.update(zip(unknown, pool.map(lambda key: wanted[key](), unknown), strict=True))
        if memo is not None:
            with contextlib.suppress(PermissionError):
                write_atomically(memo, json.dumps(known))
    return dict(known)


def _hash(path: Path, identity: str) -> str:
    found = file_digest(path)
    if _identity(path) != identity:
        raise changed_meanwhile(path)
    return found


def source_files(recording: Recording) -> tuple[Path, ...]:
    return recording.signal.files if recording.signal else ()


def fingerprint_files(recordings: Iterable[Recording], memo: Path | None) -> dict[Path, str]:
    """The SHA-256 of each source file's content."""
    keys = {path: _identity(path) for recording in recordings for path in source_files(recording)}
    known = _remembered(memo, {key: partial(_hash, path, key) for path, key in keys.items()})
    return {path: known[key] for path, key in keys.items()}


def with_dropouts(recordings: Iterable[Recording], memo: Path | None) -> tuple[Recording, ...]:
    """The recordings, each with the seconds in which its channels hold no EEG."""
    keyed, wanted = [], {}
    for recording in recordings:
        key = ""
        if isinstance(signal := recording.signal, DerivedSignal):
            states = [(str(path), state) for path, state in signal.states]
            wanted[key := f"dropouts:{digest(DROPOUTS_VERSION, states, signal.recipes, signal.reading)}"] = partial(
                find_dropouts, signal
            )
        keyed.append((recording, key))
    known = _remembered(memo, wanted)
    return tuple(replace(each, dropouts=tuple(Interval(*run) for run in known.get(key, ()))) for each, key in keyed)
