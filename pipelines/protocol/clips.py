"""Prediction, as Liu defines it: clips before a seizure against clips far from any."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.recording import Recording, whole_seconds
from pipelines.errors import InputError
from pipelines.protocol.segments import (
    ClipOrigin,
    Segment,
    Split,
    holds_out_subjects,
    scatters_examples,
)

# Recorders pause for some seconds between files. A clip may bridge such a pause, but not a longer one.
LONGEST_PAUSE_SECONDS = 60
HOUR = 3600


@dataclass(frozen=True)
class PredictionTimes:
    """The lengths that define pre-ictal and inter-ictal clips, in seconds."""

    preictal: int = HOUR
    horizon: int = 300
    interictal_gap: int = 4 * HOUR
    clip: int = 600


@dataclass(frozen=True)
class _Piece:
    recording: Recording
    start: int
    stop: int

    @property
    def time(self) -> float:
        return (self.recording.start or 0) + self.start

    @property
    def end_time(self) -> float:
        return self.time + self.stop - self.start


@dataclass(frozen=True)
class _JoinedSignal:
    """Pieces of consecutive recordings, end to end."""

    pieces: tuple[_Piece, ...]

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(path for piece in self.pieces if piece.recording.signal for path in piece.recording.signal.files)

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        arrays = []
        for piece in self.pieces:
            recording, rate = piece.recording, piece.recording.sampling_rate
            if recording.signal is None:
                raise InputError(f"{recording.name} is listed in the annotations, but its signal file is missing.")
            arrays.append(
                recording.signal.read(round(piece.start * rate), min(round(piece.stop * rate), recording.samples))
            )
        joined = np.concatenate(arrays, axis=1)
        # At a fractional rate, rounding may leave the pieces a sample short.
        return np.pad(joined, ((0, 0), (0, max(0, stop - joined.shape[1]))), mode="edge")[:, start:stop]


def _runs_between(pieces: Sequence[_Piece], first: float, last: float) -> list[list[_Piece]]:
    """The recorded signal between two times, as runs without a long pause."""
    runs: list[list[_Piece]] = []
    for piece in pieces:
        start = piece.start + math.ceil(max(first - piece.time, 0))
        stop = piece.stop - math.ceil(max(piece.end_time - last, 0))
        if stop > start:
            cut = _Piece(piece.recording, start, stop)
            if not runs or cut.time - runs[-1][-1].end_time > LONGEST_PAUSE_SECONDS:
                runs.append([])
            runs[-1].append(cut)
    return runs


def _clips(run: Sequence[_Piece], seconds: int, keep_end: bool) -> Iterator[list[_Piece]]:
    """Whole clips; what is left over is dropped from the run's end, or with `keep_end` from its start."""
    total = sum(piece.stop - piece.start for piece in run)
    for clip_start in range(total % seconds if keep_end else 0, total - seconds + 1, seconds):
        clip, passed = [], 0
        for piece in run:
            start = piece.start + max(clip_start - passed, 0)
            stop = min(piece.start + clip_start + seconds - passed, piece.stop)
            if stop > start:
                clip.append(_Piece(piece.recording, start, stop))
            passed += piece.stop - piece.start
        yield clip


def _segment(clip: Sequence[_Piece], seizure: int, group: str | None, follows: bool) -> Segment:
    source, seconds = clip[0].recording, sum(piece.stop - piece.start for piece in clip)
    name = "+".join(f"{piece.recording.name}@{piece.start}" for piece in clip)
    samples = round(seconds * source.sampling_rate)
    joined = Recording(name, source.subject, source.channels, source.sampling_rate, samples, _JoinedSignal(tuple(clip)))
    origin = ClipOrigin(int(seizure > 0), source.name, clip[0].start, seizure, clip[0].time)
    return Segment(joined, 0, seconds, group, origin, follows)


def _filled(recording: Recording, seconds: int) -> Recording | None:
    """A recording that is one clip. Its usable signal is repeated in place of the rest, unless that is over half."""
    pieces = [_Piece(recording, *run) for run in recording.usable]
    if 2 * sum(piece.stop - piece.start for piece in pieces) < seconds:
        return None
    clip = next(_clips(pieces * 2, seconds, keep_end=False))
    return _segment(clip, 0, None, False).recording if recording.dropouts else recording


def _group(split: Split, subject: str, hour: str) -> str | None:
    return subject if holds_out_subjects(split) else None if scatters_examples(split) else f"{subject} {hour}"


def _pieces(recordings: Sequence[Recording]) -> list[_Piece]:
    pieces = [_Piece(recording, *run) for recording in recordings for run in recording.usable]
    return sorted(pieces, key=lambda piece: piece.time)


def _cut_clips(recordings: Sequence[Recording], split: Split, times: PredictionTimes) -> list[Segment]:
    subject = recordings[0].subject
    pieces = _pieces([recording for recording in recordings if recording.labelled and recording.start is not None])
    seizures = sorted(
        (recording.start + onset, recording.start + end)
        for recording in recordings
        if recording.start is not None
        for onset, end in recording.seizures
    )
    segments, hours, previous_end = [], 0, -math.inf
    per_hour = max(1, HOUR // times.clip)
    for number, (onset, end) in enumerate([*seizures, (math.inf, math.inf)], start=1):
        for run in _runs_between(pieces, previous_end + times.interictal_gap, onset - times.interictal_gap):
            for index, clip in enumerate(_clips(run, times.clip, keep_end=False)):
                hours += index % per_hour == 0
                segments.append(_segment(clip, 0, _group(split, subject, f"hour {hours}"), index % per_hour > 0))
        if onset < math.inf:
            last = onset - times.horizon
            for run in _runs_between(pieces, max(last - times.preictal, previous_end), last):
                for index, clip in enumerate(_clips(run, times.clip, keep_end=True)):
                    segments.append(_segment(clip, number, _group(split, subject, f"seizure {number}"), index > 0))
        previous_end = max(previous_end, end)
    return segments


def _published_clips(recordings: Sequence[Recording], split: Split) -> list[Segment]:
    segments = []
    previous = None
    for recording in recordings:
        if (clip := recording.clip) is None or not recording.labelled:
            continue
        preictal = clip.state == "preictal"
        group = _group(split, recording.subject, f"{'seizure' if preictal else 'hour'} {clip.hour}")
        follows = previous == (clip.state, clip.hour, clip.sequence - 1)
        origin = ClipOrigin(int(preictal), recording.name, 0, clip.hour if preictal else 0, hour=clip.hour)
        ((_, seconds),) = whole_seconds(recording.seconds, ())
        if filled := _filled(recording, seconds):
            segments.append(Segment(filled, 0, seconds, group, origin, follows))
            previous = (clip.state, clip.hour, clip.sequence)
    return segments


def prediction_segments(recordings: Sequence[Recording], split: Split, times: PredictionTimes) -> list[Segment]:
    """One subject's labelled clips, in order of time."""
    if any(recording.clip for recording in recordings):
        return _published_clips(recordings, split)
    if any(recording.start is None and recording.seizures for recording in recordings):
        return []  # a seizure at an unknown time could be next to any clip
    return _cut_clips(recordings, split, times)


def unlabelled_clips(recording: Recording, clip_seconds: int) -> list[Segment]:
    """A new recording as consecutive clips."""
    clips = [
        Segment(recording, onset, onset + clip_seconds, recording.subject, ClipOrigin(0, recording.name, onset))
        for start, stop in recording.usable
        for onset in range(start, stop - clip_seconds + 1, clip_seconds)
    ]
    is_one_clip = recording.dropouts and round(recording.seconds) == clip_seconds
    if is_one_clip and (filled := _filled(recording, clip_seconds)):
        return [Segment(filled, 0, clip_seconds, recording.subject, ClipOrigin(0, recording.name, 0))]
    return clips
