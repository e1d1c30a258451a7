"""Computing the pieces of signal that no part holds yet, and listing each store's frames."""

import shutil
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from pipelines.errors import InputError
from pipelines.features.view import Excerpt, View
from pipelines.hashing import digest
from pipelines.ownership import OwnFolder
from pipelines.store.baseline import BaselineOf, Timeline, measure
from pipelines.store.compute import Compute, Job
from pipelines.store.location import Location
from pipelines.store.parts import whole_parts, write_part
from pipelines.store.spans import Span, compute_frames, in_parts, in_pieces
from pipelines.store.stores import (
    STORE_FILES,
    Slice,
    Store,
    parts_folder,
    piece_key,
    spans_key,
    timeline_key,
    timelines_key,
)

Pieces = Mapping[str, int]  # the number of frames, by key and in order


def _write_parts(targets: Mapping[View, tuple[Location, Pieces]], excerpts: list[Excerpt]) -> None:
    for view, (location, pieces) in targets.items():
        write_part(location, compute_frames(view, excerpts), pieces)


def _slices(part: str, pieces: Pieces) -> dict[str, Slice]:
    slices, first = {}, 0
    for key, frames in pieces.items():
        slices[key] = Slice(part, first, frames)
        first += frames
    return slices


class StoreBuild:
    """What several stores still lack. Each piece of signal is read once for all its views.

    A piece is reused only whole. Frames cut from a longer one would differ in their last bits, and a study's scores
    would then depend on which studies came before it.
    """

    def __init__(self, root: Location, fingerprints: Mapping[Path, str]) -> None:
        self.root, self.fingerprints = root, fingerprints
        self.jobs: list[Job[None]] = []
        self.baselines: list[tuple[Timeline, dict[View, tuple[Location, Pieces]]]] = []  # that are to be measured
        self.estimated_bytes = 0  # before compression
        self._whole_parts = cache(lambda folder: whole_parts(root / folder))
        self._held: dict[View, dict[str, Slice]] = {}
        self._bytes: dict[tuple[View, int], int] = {}
        self._manifests: list[tuple[Store, View, list[Slice]]] = []

    def _is_whole(self, store: Store) -> bool:
        slices = store.slices()
        paths = (each.part.rpartition("/") for each in slices or ())
        return slices is not None and all(name in self._whole_parts(folder) for folder, _, name in paths)

    def _held_pieces(self, view: View) -> dict[str, Slice]:
        if view not in self._held:
            folder = parts_folder(view)
            self._held[view] = {
                key: place
                for name, pieces in self._whole_parts(folder).items()
                for key, place in _slices(f"{folder}/{name}", pieces).items()
            }
        return self._held[view]

    def _frame_bytes(self, view: View, span: Span) -> int:
        if (key := (view, len(span.recording.channels))) not in self._bytes:
            self._bytes[key] = compute_frames(view, [replace(span, stop=span.start + view.frame_seconds).read()]).nbytes
        return self._bytes[key]

    def _plan(self, views: Sequence[View], missing: Sequence[Span]) -> None:
        frame_bytes = {view: self._frame_bytes(view, missing[0]) for view in views}
        for part in in_parts(missing):
            keys, targets = [piece_key(piece, self.fingerprints) for piece in part], {}
            for view in views:
                path = f"{parts_folder(view)}/{digest(keys)}"
                pieces = {key: piece.seconds // view.frame_seconds for key, piece in zip(keys, part, strict=True)}
                targets[view] = (self.root / path, pieces)
                self._held[view] |= _slices(path, pieces)
                self.estimated_bytes += frame_bytes[view] * sum(pieces.values())
            self.jobs.append(Job(part, partial(_write_parts, targets)))

    def add(self, views: Sequence[View], spans: Sequence[Span]) -> list[Store]:
        """Plan the store of each view of these spans."""
        name = spans_key(spans, self.fingerprints)
        stores = {view: Store.of(self.root, view, name) for view in views}
        unfinished = [view for view, store in stores.items() if not self._is_whole(store)]
        pieces = [(piece_key(piece, self.fingerprints), piece) for piece in in_pieces(spans)]
        missing = defaultdict(list)
        for key, piece in dict(pieces).items():
            if lacking := tuple(view for view in unfinished if key not in self._held_pieces(view)):
                missing[lacking].append(piece)
        for lacking, own in missing.items():
            self._plan(lacking, own)
        self._manifests += [(stores[view], view, [self._held[view][key] for key, _ in pieces]) for view in unfinished]
        return list(stores.values())

    def add_baselines(self, views: Sequence[View], timelines: Sequence[Timeline]) -> None:
        """Plan the store of each view's baselines. A subject's is a part, which every study of them shares."""
        name, keys = (
            timelines_key(timelines, self.fingerprints),
            [timeline_key(t, self.fingerprints) for t in timelines],
        )
        stores = {each: Store.of(self.root, each, name) for each in (BaselineOf(view=view) for view in views)}
        unfinished = [each for each, store in stores.items() if not self._is_whole(store)]
        for timeline, key in zip(timelines, keys, strict=True):
            targets: dict[View, tuple[Location, Pieces]] = {}
            for each in unfinished:
                if key not in self._held_pieces(each):
                    path, pieces = f"{parts_folder(each)}/{key}", {key: timeline.rows}
                    targets[each.view] = (self.root / path, pieces)
                    self._held[each] |= _slices(path, pieces)
                    self.estimated_bytes += self._frame_bytes(each.view, timeline.spans[0]) * timeline.rows
            self.baselines += [(timeline, targets)] if targets else []
        self._manifests += [(stores[each], each, [self._held[each][key] for key in keys]) for each in unfinished]

    @property
    def steps(self) -> int:
        return len(self.jobs) + sum(len(timeline.jobs(list(targets))) for timeline, targets in self.baselines)

    def run(self, compute: Callable[[], Compute], advance: Callable[[int], None] = lambda count: None) -> None:
        for view in () if self.root.is_remote else self._held:
            OwnFolder(Path(self.root.address)).remove_drafts(parts_folder(view))
        if self.jobs or self.baselines:
            for store, _, slices in () if self.root.is_remote else self._manifests:
                store.write_plan(slices)
            compute().run(self.jobs, advance)
        for timeline, targets in self.baselines:
            for view, rows in measure(timeline, list(targets), compute(), advance).items():
                write_part(targets[view][0], rows, targets[view][1])
        for store, view, slices in self._manifests:
            if not self.root.is_remote:
                store.location.remove(STORE_FILES)  # its plan, or what is left of format 1
            store.write_manifest(view, slices)


def check_room(root: Location, needed_bytes: int) -> None:
    """Refuse to build stores that the disk cannot hold."""
    if root.is_remote:
        return
    folder = Path(root.address)
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    if needed_bytes > free:
        raise InputError(
            f"The feature stores need about {needed_bytes / 1e6:,.0f} MB, but {root} has {free / 1e6:,.0f} MB free. "
            "Free some space (`study stores --remove-unused`), choose another --workspace or --storage, "
            "or lower --background-minutes."
        )
