"""The MATLAB clips of Kaggle's American Epilepsy Society contest."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.source import MAX_CHANNELS, MAX_SAMPLING_RATE, Source, Trace
from pipelines.errors import InputError
from pipelines.hashing import file_state


class ClipHeader(NamedTuple):
    channels: list[str]
    rate: float
    samples: int
    sequence: int | None


@dataclass(frozen=True)
class MatReader:
    path: Path

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        return _load(self.path)[1][traces, start:stop].astype(np.float32)


def read_clip_header(path: Path) -> ClipHeader:
    return _load(path)[0]


def open_mat(path: Path, header: ClipHeader | None = None) -> Source:
    header = header or read_clip_header(path)
    traces = tuple(Trace(label, "uV", header.rate, header.samples, eeg=True) for label in header.channels)
    return Source((path,), traces, header.samples / header.rate, MatReader(path))


def _load(path: Path) -> tuple[ClipHeader, NDArray[Any]]:
    return _load_version(path, file_state(path))


# A compressed clip can only be read whole, and its blocks are asked for one after another.
@lru_cache(maxsize=2)
def _load_version(path: Path, state: int) -> tuple[ClipHeader, NDArray[Any]]:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    try:
        fields = _hdf5_fields(path) if is_hdf5 else _classic_fields(path)
    except Exception as error:  # SciPy, zlib and h5py each have their own kinds
        raise InputError(f"{path} is not a whole MATLAB file: {error}. Copy or download it again.") from None
    try:
        data = np.atleast_2d(fields["data"])
        rate = float(np.asarray(fields["sampling_frequency"]).item())
        channels = [str(label).strip() for label in np.atleast_1d(fields["channels"])]
        sequence = int(np.asarray(fields["sequence"]).item()) if np.size(fields.get("sequence", ())) else None
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"{path} is not a clip of the American Epilepsy Society contest, which holds one struct with data, "
            "sampling_frequency and channels."
        ) from None
    if data.ndim == 2 and len(data) != len(channels):
        data = data.T
    if data.ndim != 2 or data.dtype.kind not in "iuf" or len(data) != len(channels) or not data.size:
        raise InputError(f"{path} names {len(channels)} channels, but its data is not that many rows of numbers.")
    if len(channels) > MAX_CHANNELS or not 0 < rate <= MAX_SAMPLING_RATE:
        raise InputError(
            f"{path} claims {len(channels)} channels at {rate:g} Hz; the limits are {MAX_CHANNELS} and "
            f"{MAX_SAMPLING_RATE:g} Hz."
        )
    return ClipHeader(channels, rate, data.shape[1], sequence), data


def _classic_fields(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    variables = loadmat(path, simplify_cells=True)
    return next((value for value in variables.values() if isinstance(value, dict) and "data" in value), variables)


def _hdf5_fields(path: Path) -> dict[str, Any]:
    import h5py

    with h5py.File(path, "r") as file:
        struct = next((item for item in file.values() if isinstance(item, h5py.Group) and "data" in item), file)
        fields = {name: struct[name][()].T for name in ("data", "sampling_frequency", "sequence") if name in struct}
        if "channels" in struct:
            cells = (file[reference][()] for reference in struct["channels"][()].ravel())
            fields["channels"] = ["".join(map(chr, cell.ravel())) for cell in cells]
        return fields
