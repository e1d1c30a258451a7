"""WFDB records and annotation files."""

import warnings
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.source import MAX_CHANNELS, Event, Source, Trace
from pipelines.errors import InputError

ANNOTATORS = ("seizures", "seizure", "sz", "atr", "ann")
_MAX_HEADER_BYTES = 2**22


def import_wfdb() -> Any:
    """wfdb takes a second to import, and uses a keyword that pandas 3.1 warns about."""
    warnings.filterwarnings("ignore", "The inplace keyword", module=r"wfdb\.")
    import wfdb

    return wfdb


def _record_name(path: Path) -> str:
    # wfdb opens names through fsspec, which would take "::" for a chain of addresses.
    if "::" in str(path):
        raise InputError(f"{path} cannot be opened as WFDB because its path holds '::'. Rename it.")
    return str(path.absolute().with_suffix(""))


@dataclass(frozen=True)
class WfdbReader:
    header: Path
    samples_per_frame: tuple[int, ...]
    length_stated: bool

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        wfdb = import_wfdb()
        per_frame = self.samples_per_frame[traces[0]]
        first, skip = divmod(start, per_frame)
        # wfdb can only stop early in a record whose header gives its length.
        last = -(-stop // per_frame) if self.length_stated else None
        record = wfdb.rdrecord(_record_name(self.header), first, last, channels=traces, smooth_frames=False)
        return np.array([signal[skip : skip + stop - start] for signal in record.e_p_signal], np.float32)


def open_wfdb(path: Path) -> Source:
    wfdb = import_wfdb()
    name = _record_name(path)
    if path.stat().st_size > _MAX_HEADER_BYTES:
        raise InputError(f"{path} is larger than the limit of {_MAX_HEADER_BYTES:,} bytes for a WFDB header.")
    try:
        header = wfdb.rdheader(name, rd_segments=True)
        if not 0 < header.n_sig <= MAX_CHANNELS:
            raise ValueError(f"it claims {header.n_sig} signals, and 1 to {MAX_CHANNELS} can be read")
        parts = [part for part in getattr(header, "segments", [header]) if part is not None]
        names = [file for part in parts for file in part.file_name if file != "~"]
        names += [f"{part.record_name}.hea" for part in parts if part is not header]
        files = (path, *(path.with_name(file) for file in dict.fromkeys(names)))
        if missing := [file.name for file in files if not file.is_file()]:
            raise ValueError(f"{missing[0]} is missing")
        frames = header.sig_len or wfdb.rdrecord(name, channels=[0]).sig_len
        signals = parts[0]
        per_frame = tuple(count or 1 for count in signals.samps_per_frame)
        reader = WfdbReader(path, per_frame, bool(header.sig_len))
        _check_end(reader, frames)
    except Exception as error:  # wfdb raises every kind, bare Exception included
        raise InputError(f"{path} is not a whole WFDB record: {error}. Copy or export it again.") from None
    traces = tuple(
        Trace(label or f"signal {index + 1}", unit or "", float(header.fs) * count, frames * count)
        for index, (label, unit, count) in enumerate(zip(signals.sig_name, signals.units, per_frame, strict=True))
    )
    return Source(files, traces, frames / header.fs, reader, clock=_clock(header))


def _check_end(reader: WfdbReader, frames: int) -> None:
    last = len(reader.samples_per_frame) - 1
    samples = frames * reader.samples_per_frame[last]
    try:
        reader.read([last], max(samples - 16, 0), samples)
    except ValueError:
        raise ValueError(f"its signal file is cut short of the {frames} samples in the header") from None


def _clock(header: Any) -> float | None:
    if header.base_date is None or header.base_time is None:
        return None
    return datetime.combine(header.base_date, header.base_time, UTC).timestamp()


def read_wfdb_events(path: Path, frame_rate: float) -> list[Event]:
    """The notes in an annotation file. In a file named for seizures, [ and ] mark their starts and ends."""
    wfdb = import_wfdb()
    annotator = path.suffix.removeprefix(".")
    try:
        annotation = wfdb.rdann(_record_name(path), annotator)
    except Exception as error:
        raise InputError(f"{path} is not a WFDB annotation file: {error}. Copy it again.") from None
    brackets = {"[": "seizure start", "]": "seizure end"} if annotator in ("seizures", "seizure", "sz") else {}
    return [
        Event(float(sample / (annotation.fs or frame_rate)), None, text)
        for sample, symbol, note in zip(annotation.sample, annotation.symbol, annotation.aux_note, strict=True)
        if (text := brackets.get(symbol) or note.strip("\x00 "))
    ]
