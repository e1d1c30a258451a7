"""A store: one view of a list of spans, as a list of frames in parts that stores share."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from pipelines.errors import InputError, StudyError
from pipelines.features.view import MARGIN_SECONDS, View
from pipelines.hashing import digest
from pipelines.store.baseline import Timeline
from pipelines.store.fingerprints import source_files
from pipelines.store.location import Location
from pipelines.store.parts import PART_FILES, DamagedPartError, read_part
from pipelines.store.spans import Span

STORE_FORMAT = 2
NAMING_FORMAT = 1  # stores are still named as then, so that stored studies find theirs
MANIFEST = "store.json"
PLAN = "plan.json"
PARTS = "parts"
# What a store's folder holds, of which format 1 alone has parts; and everything below the folder of all stores.
STORE_FILES = rf"(store\.json|plan\.json|\d{{5}}/{PART_FILES})"
ALL_FILES = rf"\w+-[0-9a-f]{{16}}/{STORE_FILES}|{PARTS}/\w+-[0-9a-f]{{8}}/[0-9a-f]{{16}}/{PART_FILES}"


def _identity(span: Span, fingerprints: Mapping[Path, str]) -> tuple[object, ...]:
    recording = span.recording
    files = [fingerprints[path] for path in source_files(recording)]
    reading = getattr(getattr(recording.signal, "signal", recording.signal), "reading", "")  # through any padding
    return recording.name, files, recording.channels, recording.sampling_rate, *[reading] * bool(reading)


def spans_key(spans: Sequence[Span], fingerprints: Mapping[Path, str]) -> str:
    """A hash of everything that decides the spans' samples."""
    return digest([(*_identity(span, fingerprints), (span.start, span.stop, span.first, span.last)) for span in spans])


def timeline_key(timeline: Timeline, fingerprints: Mapping[Path, str]) -> str:
    return digest(spans_key(timeline.spans, fingerprints), timeline.running, timeline.past_only)


def timelines_key(timelines: Sequence[Timeline], fingerprints: Mapping[Path, str]) -> str:
    return digest([timeline_key(each, fingerprints) for each in timelines])


def piece_key(piece: Span, fingerprints: Mapping[Path, str]) -> str:
    """The same for one piece. Limits beyond its margins do not count, so another split can use it."""
    limits = max(piece.first, piece.start - MARGIN_SECONDS), min(piece.last, piece.stop + MARGIN_SECONDS)
    return digest(_identity(piece, fingerprints), piece.start, piece.stop, limits)


def parts_folder(view: View) -> str:
    """Where a view's parts lie, below the folder of all stores."""
    return f"{PARTS}/{view.name}-{digest(view.description(), length=8)}"


class Slice(NamedTuple):
    """Consecutive frames of a part, whose path starts at the folder of all stores."""

    part: str
    first: int
    frames: int


@dataclass(frozen=True)
class Store:
    """The frames of one view, in parts that Dask's tasks write."""

    location: Location

    @classmethod
    def of(cls, root: Location, view: View, key: str) -> "Store":
        """The store under `root` for this view of the spans with this key."""
        return cls(root / f"{view.name}-{digest(NAMING_FORMAT, view.description(), key)}")

    def write_manifest(self, view: View, slices: Sequence[Slice]) -> None:
        manifest = {"format": STORE_FORMAT, "view": view.description(), "slices": slices}
        (self.location / MANIFEST).write(json.dumps(manifest).encode())

    def write_plan(self, slices: Sequence[Slice]) -> None:
        """Name the parts that it will have, so that those of a stopped build are not taken for unused."""
        (self.location / PLAN).write(json.dumps(sorted({each.part for each in slices})).encode())

    def shared_parts(self) -> set[str]:
        """Those that it has, or is planned to have."""
        try:
            planned = json.loads((self.location / PLAN).read() or b"")
        except (ValueError, NotADirectoryError):
            planned = []
        return {*planned, *(each.part for each in self.slices() or () if each.part.startswith(f"{PARTS}/"))}

    def slices(self) -> list[Slice] | None:
        """Its frames in their order, or None if it has no readable manifest."""
        try:
            manifest = json.loads((self.location / MANIFEST).read() or b"")
        except (ValueError, NotADirectoryError):
            return None
        if manifest["format"] > STORE_FORMAT:
            raise InputError(
                f"The feature store {self.location} has format {manifest['format']}, and this version reads up to "
                f"{STORE_FORMAT}. Upgrade it, or remove that folder."
            )
        if manifest["format"] == 1:
            counts = enumerate(manifest["part_frames"])
            return [Slice(f"{self.location.name}/{index:05}", 0, count) for index, count in counts]
        return [Slice(*each) for each in manifest["slices"]]

    def read(self, node_cache: Path | None = None) -> NDArray[np.floating]:
        """Every frame, checked against its checksum. With `node_cache`, one fetch serves all of a node's processes."""
        if (slices := self.slices()) is None:
            raise StudyError(f"The feature store {self.location} is gone. Run the command again to rebuild it.")
        places, total = defaultdict(list), 0
        for each in slices:
            places[each.part].append((total, each))
            total += each.frames
        frames = np.empty(0)
        for name, own in places.items():
            part = self._checked_part(name, node_cache)
            if not len(frames):
                frames = np.empty((total, *part.shape[1:]), part.dtype)
            for start, (_, first, count) in own:
                frames[start : start + count] = part[first : first + count]
        return frames

    def _checked_part(self, name: str, node_cache: Path | None) -> NDArray[np.floating]:
        location = self.location.parent / name
        folder = Path(location.address)
        if node_cache is not None:
            folder = node_cache / name.replace("/", "-")
            node_cache.mkdir(parents=True, exist_ok=True, mode=0o700)
            with FileLock(f"{folder}.lock"):
                if not folder.exists():
                    location.copy_to(folder)
        try:
            return read_part(folder)
        except DamagedPartError as error:
            location.remove(PART_FILES)
            Location(str(folder)).remove(PART_FILES)
            raise StudyError(
                f"{location} was damaged ({error}) and has been removed. Run the command again to rebuild it."
            ) from error
