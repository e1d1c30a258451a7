"""A part: a Zarr array that one task writes, and the seal that vouches for it and lists its pieces of signal."""

import json
import zlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipelines.ownership import UNFINISHED_PREFIX
from pipelines.store.location import Location

SEAL = "seal.json"
PART_FILES = r"(seal\.json|frames\.zarr/(zarr\.json|c(/\d+)+))"
CHUNK_BYTES = 4_000_000


class DamagedPartError(Exception):
    """A part's content is not what was written."""


def write_part(location: Location, frames: NDArray[np.floating], pieces: Mapping[str, int]) -> None:
    """`pieces` gives the key and the number of frames of each, in their order."""
    import zarr
    from zarr.codecs import BloscCodec

    with location.drafted(last=SEAL) as folder:
        zarr.create_array(
            folder / "frames.zarr",
            data=frames,
            chunks=(min(len(frames), max(1, CHUNK_BYTES // frames[0].nbytes)), *frames.shape[1:]),
            compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
            fill_value=np.nan,  # so a missing chunk can never pass for data
            config={"write_empty_chunks": True},  # looking for them takes longer than compressing
        )
        seal = {"crc32": zlib.crc32(np.ascontiguousarray(frames).data), "sizes": Location(str(folder)).sizes()}
        (folder / SEAL).write_text(json.dumps(seal | {"pieces": list(pieces.items())}))


def _pieces_if_whole(part: Location, sizes: Mapping[str, int]) -> dict[str, int] | None:
    try:
        seal = json.loads((part / SEAL).read() or b"")
        whole = all(sizes.get(f"{part.name}/{name}") == size for name, size in seal["sizes"].items())
    except (ValueError, KeyError):
        return None
    return dict(seal.get("pieces", ())) if whole else None  # format 1 lists none


def whole_parts(folder: Location) -> dict[str, dict[str, int]]:
    """The pieces of each part in this folder that is sealed and has all its files."""
    sizes = folder.sizes()
    names = sorted(name for name, _, file in (path.partition("/") for path in sizes) if file == SEAL)
    names = [name for name in names if not name.startswith(UNFINISHED_PREFIX)]
    with ThreadPoolExecutor(16 if folder.is_remote else 1) as readers:
        found = readers.map(lambda name: _pieces_if_whole(folder / name, sizes), names)
    return {name: pieces for name, pieces in zip(names, found, strict=True) if pieces is not None}


def read_part(folder: Path) -> NDArray[np.floating]:
    import zarr

    try:
        checksum = json.loads((folder / SEAL).read_text())["crc32"]
        frames = np.ascontiguousarray(zarr.open_array(folder / "frames.zarr", mode="r")[...])
    except (FileNotFoundError, ValueError, KeyError, RuntimeError) as error:
        raise DamagedPartError(str(error)) from error
    if zlib.crc32(frames.data) != checksum:
        raise DamagedPartError("its checksum is wrong")
    return frames
