"""A store: one view of a list of spans, named by everything that its numbers depend on."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from pipelines.errors import StudyError
from pipelines.features.view import View
from pipelines.hashing import digest
from pipelines.store.fingerprints import source_files
from pipelines.store.location import Location
from pipelines.store.parts import DamagedPartError, read_part
from pipelines.store.spans import Span

STORE_FORMAT = 1
MANIFEST = "store.json"


def spans_key(spans: Sequence[Span], fingerprints: Mapping[Path, str]) -> str:
    """A hash of everything that decides the spans' samples."""
    return digest(
        [
            (
                span.recording.name,
                [fingerprints[path] for path in source_files(span.recording)],
                span.recording.channels,
                span.recording.sampling_rate,
                (span.start, span.stop, span.first, span.last),
            )
            for span in spans
        ]
    )


@dataclass(frozen=True)
class Store:
    """The frames of one view, in parts that Dask's tasks write."""

    location: Location

    @classmethod
    def of(cls, root: Location, view: View, key: str) -> "Store":
        """The store under `root` for this view of the spans with this key."""
        return cls(root / f"{view.name}-{digest(STORE_FORMAT, view.description(), key)}")

    def part(self, index: int) -> Location:
        return self.location / f"{index:05}"

    def write_manifest(self, view: View, part_frames: Sequence[int]) -> None:
        manifest = {"format": STORE_FORMAT, "view": view.description(), "part_frames": list(part_frames)}
        (self.location / MANIFEST).write(json.dumps(manifest).encode())

    def read(self, node_cache: Path | None = None) -> NDArray[np.floating]:
        """Every frame, checked against its checksum. With `node_cache`, one fetch serves all of a node's processes."""
        folder = Path(self.location.address)
        if node_cache is not None:
            folder = node_cache / self.location.name
            node_cache.mkdir(parents=True, exist_ok=True, mode=0o700)
            with FileLock(f"{folder}.lock"):
                if not (folder / MANIFEST).exists():
                    self.location.copy_to(folder)
        if not (folder / MANIFEST).exists():
            raise StudyError(f"The feature store {self.location} is gone. Run the command again to rebuild it.")
        counts = json.loads((folder / MANIFEST).read_text())["part_frames"]
        ends = np.cumsum(counts)
        frames = np.empty(0)
        for index, count in enumerate(counts):
            part = self._checked_part(folder, index, node_cache)
            if index == 0:
                frames = np.empty((ends[-1], *part.shape[1:]), part.dtype)
            frames[ends[index] - count : ends[index]] = part
        return frames

    def _checked_part(self, folder: Path, index: int, node_cache: Path | None) -> NDArray[np.floating]:
        location = self.part(index)
        try:
            return read_part(folder / location.name)
        except DamagedPartError as error:
            location.remove()
            if node_cache is not None:
                Location(str(folder)).remove()
            raise StudyError(
                f"{location} was damaged ({error}) and has been removed. Run the command again to rebuild it."
            ) from error
