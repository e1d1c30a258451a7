"""EDF, EDF+ and BDF. edfio parses the header; records are sliced here, since it would load a whole BDF."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.formats.edf_header import Header, SignalHeader, read_header
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import MAX_SECONDS, Event, Source, Trace
from pipelines.errors import InputError
from pipelines.text import decode_narrow

_ANNOTATION_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?)?)?\x14([^\x00]*)")
_GLUED_TIME = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?)?)?")
_TIME_STAMP_JITTER_SECONDS = 0.002


class _Column(NamedTuple):
    """A signal's place in each data record, counted in samples, and its calibration."""

    first: int
    samples: int
    gain: float
    offset: float


class _Run(NamedTuple):
    """Data records that follow each other without a gap."""

    first_record: int
    records: int
    onset: float


@dataclass(frozen=True)
class EdfReader:
    path: Path
    header_bytes: int
    sample_bytes: int
    record_bytes: int
    record_seconds: float
    columns: tuple[_Column, ...]
    annotation_columns: tuple[_Column, ...]
    runs: tuple[_Run, ...]

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        per_record = self.columns[traces[0]].samples
        shape = len(traces), stop - start
        values = np.full(shape, np.nan, np.float32) if len(self.runs) > 1 else np.zeros(shape, np.float32)
        for run in self.runs:
            origin = round(run.onset * per_record / self.record_seconds)
            low, high = max(start - origin, 0), min(stop - origin, run.records * per_record)
            if low >= high:
                continue
            first, skip = divmod(low, per_record)
            records = self._records(run.first_record + first, -(-high // per_record) - first)
            for row, trace in zip(values, traces, strict=True):
                column = self.columns[trace]
                digital = self._digital(records, column)[skip : skip + high - low]
                row[origin + low - start : origin + high - start] = digital * column.gain + column.offset
        return values

    def _records(self, first: int, count: int) -> NDArray[np.uint8]:
        offset, size = self.header_bytes + first * self.record_bytes, count * self.record_bytes
        raw = np.fromfile(self.path, np.uint8, count=size, offset=offset)
        if len(raw) < size:
            raise InputError(f"{self.path} has become shorter since it was opened. Restore it and run again.")
        return raw.reshape(count, self.record_bytes)

    def _digital(self, records: NDArray[np.uint8], column: _Column) -> NDArray[Any]:
        raw = records[:, column.first * self.sample_bytes : (column.first + column.samples) * self.sample_bytes]
        if self.sample_bytes == 2:
            return np.ascontiguousarray(raw).view("<i2").ravel()
        widened = np.zeros((raw.size // 3, 4), np.uint8)
        widened[:, 1:] = raw.reshape(-1, 3)
        return widened.view("<i4").ravel() >> 8

    def annotation_lists(self) -> Iterator[list[tuple[bytes, bytes, bytes]]]:
        """Each record's (onset, duration, texts); the first of them is the record's time stamp."""
        with self.path.open("rb", buffering=0) as file:
            for record in range(sum(run.records for run in self.runs) if self.annotation_columns else 0):
                parts = []
                for column in self.annotation_columns:
                    file.seek(self.header_bytes + record * self.record_bytes + column.first * self.sample_bytes)
                    parts.append(file.read(column.samples * self.sample_bytes))
                yield _ANNOTATION_LIST.findall(b"\x00".join(parts))

    def first_time_stamp(self) -> float:
        first = next(self.annotation_lists(), None)
        return float(first[0][0]) if first and first[0][2].startswith(b"\x14") else 0.0

    def events(self) -> list[Event]:
        origin = self.first_time_stamp()
        return [
            Event(float(onset) - origin, float(duration) if duration else None, decode_narrow(text), raw=text)
            for lists in self.annotation_lists()
            for annotations in lists
            for onset, duration, text in _unglued(*annotations)
        ]


def _unglued(onset: bytes, duration: bytes, texts: bytes) -> Iterator[tuple[bytes, bytes, bytes]]:
    """Each text with its own time. Some recorders leave out the zero that ends a list, so times turn up as texts."""
    parts = [part for part in texts.split(b"\x14") if part]
    for index, part in enumerate(parts):
        if index + 1 < len(parts) and (time := _GLUED_TIME.fullmatch(part)):
            onset, duration = time[1], time[2]
        else:
            yield onset, duration, part


def _reader(path: Path, header: Header) -> tuple[EdfReader, list[tuple[SignalHeader, _Column]]]:
    """A reader of the records as one run, and the signals that are not annotations."""
    firsts = accumulate((signal.samples_per_record for signal in header.signals), initial=0)
    placed = [
        (signal, _Column(first, signal.samples_per_record, signal.gain, signal.offset))
        for signal, first in zip(header.signals, firsts, strict=False)
    ]
    ordinary = [(signal, column) for signal, column in placed if column.samples and not signal.holds_annotations]
    reader = EdfReader(
        path=path,
        header_bytes=header.size,
        sample_bytes=header.sample_bytes,
        record_bytes=header.record_bytes,
        record_seconds=header.record_seconds,
        columns=tuple(column for _, column in ordinary),
        annotation_columns=tuple(column for signal, column in placed if signal.holds_annotations),
        runs=(_Run(0, header.records, 0.0),),
    )
    return reader, ordinary


def read_annotation_file(path: Path) -> tuple[list[Event], float | None]:
    """The events of an EDF+ that holds nothing else, and the clock that they count from."""
    reader, _ = _reader(path, header := read_header(path))
    return reader.events(), None if header.clock is None else header.clock + reader.first_time_stamp()


def open_edf(path: Path) -> Source:
    reader, ordinary = _reader(path, header := read_header(path))
    if not ordinary:
        raise InputError(f"{path} holds no EEG: it has annotations and no signal. Give the recording it belongs to.")
    if not 0 < header.record_seconds < math.inf:
        raise InputError(f"{path} is damaged: its data records last {header.record_seconds:g} s. Export it again.")
    if header.discontinuous and reader.annotation_columns:
        reader = replace(reader, runs=_runs(reader))
    spans = [Interval(run.onset, run.onset + run.records * header.record_seconds) for run in reader.runs]
    seconds = spans[-1].end
    if seconds > MAX_SECONDS:
        raise InputError(f"{path} claims to span {seconds:g} s, more than the limit of a year. Export it again.")
    traces = []
    for signal, column in ordinary:
        rate = round(column.samples / header.record_seconds, 9)
        traces.append(Trace(signal.label, signal.unit, rate, round(seconds * rate), calibrated=column.gain != 0))
    return Source(
        files=(path,),
        traces=tuple(traces),
        seconds=seconds,
        reader=reader,
        gaps=tuple(Interval(before.end, after.start) for before, after in pairwise(spans)),
        clock=None if header.clock is None else header.clock + reader.first_time_stamp(),
        repairs=header.repairs,
    )


def _runs(reader: EdfReader) -> tuple[_Run, ...]:
    runs: list[_Run] = []
    origin = reader.first_time_stamp()
    for record, lists in enumerate(reader.annotation_lists()):
        if not lists:
            raise InputError(f"{reader.path} is damaged: data record {record + 1} has no time stamp. Export it again.")
        onset = round(float(lists[0][0]) - origin, 9)
        late = onset - (runs[-1].onset + runs[-1].records * reader.record_seconds) if runs else math.inf
        if late > _TIME_STAMP_JITTER_SECONDS:
            runs.append(_Run(record, 1, onset))
        elif late > -reader.record_seconds / 2:
            runs[-1] = runs[-1]._replace(records=runs[-1].records + 1)
        else:
            raise InputError(
                f"{reader.path} is damaged: data record {record + 1} starts {-late:g} s before the end of the "
                "one before it. Export it again."
            )
    return tuple(runs)
