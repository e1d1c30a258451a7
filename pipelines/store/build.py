"""Computing the parts that stores still lack."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from pipelines.errors import InputError
from pipelines.features.view import Excerpt, View
from pipelines.store.compute import Compute, Job
from pipelines.store.location import UNFINISHED_PREFIX, Location
from pipelines.store.parts import is_whole, write_part
from pipelines.store.spans import Span, compute_frames, in_parts
from pipelines.store.stores import Store


def _write_parts(targets: Mapping[View, Location], excerpts: list[Excerpt]) -> None:
    for view, location in targets.items():
        write_part(location, compute_frames(view, excerpts))


class StoreBuild:
    """The missing parts of several views of the same spans. Each piece of signal is read once for all of them."""

    def __init__(self, stores: Mapping[View, Store], spans: Sequence[Span]) -> None:
        self.stores = stores
        self.parts = in_parts(spans)
        self.missing: dict[int, dict[View, Location]] = {}
        for view, store in stores.items():
            sizes = store.location.sizes()
            for leftover in {name.split("/")[0] for name in sizes if name.startswith(UNFINISHED_PREFIX)}:
                (store.location / leftover).remove()
            for index in range(len(self.parts)):
                if not is_whole(store.part(index), sizes):
                    self.missing.setdefault(index, {})[view] = store.part(index)

    def _frames(self, view: View, index: int) -> int:
        return sum(span.seconds for span in self.parts[index]) // view.frame_seconds

    def estimated_bytes(self) -> int:
        """The size of the missing parts before compression, from one frame of each view."""
        first = self.parts[0][0]
        frame_bytes = {
            view: compute_frames(
                view,
                [Span(first.recording, first.start, first.start + view.frame_seconds, first.first, first.last).read()],
            ).nbytes
            for view in {view for views in self.missing.values() for view in views}
        }
        return sum(
            frame_bytes[view] * self._frames(view, index) for index in self.missing for view in self.missing[index]
        )

    def run(self, compute: Callable[[], Compute], advance: Callable[[int], None]) -> None:
        jobs = [Job(self.parts[index], partial(_write_parts, targets)) for index, targets in self.missing.items()]
        if jobs:
            compute().run(jobs, advance)
        for view, store in self.stores.items():
            store.write_manifest(view, [self._frames(view, index) for index in range(len(self.parts))])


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
