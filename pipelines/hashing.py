"""Stable names and seeds derived from plain values, and what tells one file from another."""

import hashlib
import json
from pathlib import Path


def digest(*values: object, length: int = 16) -> str:
    """A hash of JSON values that is the same on every machine and in every process."""
    text = json.dumps(values, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def derived_seed(*values: object) -> int:
    """A seed that depends on these values alone."""
    return int(digest(*values, length=8), 16) >> 1


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_state(path: Path) -> int:
    """It differs after any write or replacement: the change time moves even if size and modification time are kept."""
    status = path.stat()
    # Hashed, since the times may date a recording.
    return int(digest(status.st_size, status.st_mtime_ns, status.st_ctime_ns), 16)
