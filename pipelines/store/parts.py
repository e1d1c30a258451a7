"""One part of a store: a Zarr array that one task writes, and the seal that vouches for it."""

import json
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipelines.store.location import Location

SEAL = "seal.json"
CHUNK_BYTES = 4_000_000


class DamagedPartError(Exception):
    """A part's content is not what was written."""


def write_part(location: Location, frames: NDArray[np.floating]) -> None:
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
        (folder / SEAL).write_text(json.dumps(seal))


def is_whole(location: Location, sizes: dict[str, int]) -> bool:
    """Whether the part is sealed and has all its files, given the `sizes` of the files in its store."""
    if f"{location.name}/{SEAL}" not in sizes:
        return False
    try:
        sealed = json.loads((location / SEAL).read() or b"")["sizes"]
    except (ValueError, KeyError):
        return False
    return all(sizes.get(f"{location.name}/{name}") == size for name, size in sealed.items())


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
