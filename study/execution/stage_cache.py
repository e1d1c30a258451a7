"""Fitted stages that the workers of one node share, so that a trial fits only the stages that it changes."""

import contextlib
import os
import pickle
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipelines.ownership import UNFINISHED_PREFIX, write_atomically

MOST_BYTES = 1_500_000_000
MOST_FILES = 2000
MOST_OF_FREE_DISK = 0.25


@dataclass(frozen=True)
class StageCache:
    """Pickles in a private folder, of which only this user's own are read. Losing one costs only time."""

    folder: Path
    prefix: str  # stands for the method, the training windows, the seed and the device
    keeps_tables: bool
    most_bytes: int = MOST_BYTES

    def load(self, key: str) -> Any | None:
        path = self.folder / f"{self.prefix}-{key}"
        try:
            os.utime(path)
            with path.open("rb") as file:
                is_own = sys.platform == "win32" or os.fstat(file.fileno()).st_uid == os.getuid()
                return pickle.load(file) if is_own else None
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: str, stage: Any) -> None:
        with contextlib.suppress(OSError, pickle.PicklingError):
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            content = pickle.dumps(stage, pickle.HIGHEST_PROTOCOL)
            if self._make_room(len(content)):
                write_atomically(self.folder / f"{self.prefix}-{key}", content)

    def _make_room(self, needed: int) -> bool:
        """Remove the stages that were used longest ago."""
        files = []
        for path in self.folder.iterdir():
            with contextlib.suppress(FileNotFoundError):  # another worker is making room too
                if not path.name.startswith(UNFINISHED_PREFIX):
                    files.append(((status := path.stat()).st_mtime_ns, status.st_size, path))
        free = shutil.disk_usage(self.folder).free + sum(size for _, size, _ in files)
        room = min(self.most_bytes, MOST_OF_FREE_DISK * free) - needed
        if room < 0:
            return False
        for place, (_, size, path) in enumerate(sorted(files, reverse=True), 1):
            if (room := room - size) < 0 or place >= MOST_FILES:
                path.unlink(missing_ok=True)
        return True
