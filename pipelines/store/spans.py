"""The pieces of signal that frames are computed from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.recording import Recording
from pipelines.errors import InputError, StudyError
from pipelines.features.view import MARGIN_SECONDS, Excerpt, View

LONGEST_SPAN_SECONDS = 600
# The first two bound the memory of one task, and the third keeps tiny files from making thousands of arrays.
PART_SAMPLES = 6_000_000
PART_SPANS = 64
SHARED_PART_SAMPLES = 500_000


@dataclass(frozen=True)
class Span:
    """The seconds `start` to `stop` that frames are computed for, within the segment from `first` to `last`."""

    recording: Recording
    start: int
    stop: int
    first: int
    last: int

    @property
    def seconds(self) -> int:
        return self.stop - self.start

    @property
    def samples(self) -> int:
        return round(self.seconds * self.recording.sampling_rate) * len(self.recording.channels)

    def read(self) -> Excerpt:
        """The signal with its margins, which are mirrored where they would pass `first` or `last`."""
        recording = self.recording
        if recording.signal is None:
            raise InputError(f"{recording.name} is listed in the annotations, but its signal file is missing.")
        rate = recording.sampling_rate
        start, stop = round((self.start - MARGIN_SECONDS) * rate), round((self.stop + MARGIN_SECONDS) * rate)
        first, last = max(start, round(self.first * rate)), min(stop, round(self.last * rate), recording.samples)
        samples = recording.signal.read(first, last)
        if (first, last) != (start, stop):
            samples = np.pad(samples, ((0, 0), (first - start, stop - last)), mode="reflect")
        return Excerpt(samples, rate, np.rint(np.arange(self.start, self.stop) * rate).astype(np.int64) - start)


def in_pieces(spans: Iterable[Span]) -> list[Span]:
    """The same seconds in the same order, with the long spans cut up."""
    return [
        replace(span, start=start, stop=min(start + LONGEST_SPAN_SECONDS, span.stop))
        for span in spans
        for start in range(span.start, span.stop, LONGEST_SPAN_SECONDS)
    ]


def in_parts(spans: Iterable[Span]) -> list[list[Span]]:
    """Their pieces, in runs that one task can hold. Only very short recordings share a run."""
    parts: list[list[Span]] = []
    samples = 0
    for piece in in_pieces(spans):
        if (
            not parts
            or samples + piece.samples > PART_SAMPLES
            or len(parts[-1]) == PART_SPANS
            or (samples >= SHARED_PART_SAMPLES and piece.recording.name != parts[-1][-1].recording.name)
        ):
            parts.append([])
            samples = 0
        parts[-1].append(piece)
        samples += piece.samples
    return parts


def _all_finite(frames: NDArray[np.floating]) -> bool:
    if frames.dtype != np.float16:
        return bool(np.isfinite(frames).all())
    # NumPy tests float16 one value at a time. Without their sign, infinity and NaN have the highest bit patterns.
    return bool((frames.view(np.uint16) & 0x7FFF).max(initial=0) < np.float16(np.inf).view(np.uint16))


def compute_frames(view: View, excerpts: Sequence[Excerpt]) -> NDArray[np.floating]:
    frames = np.concatenate([view.compute(excerpt) for excerpt in excerpts])
    if frames.dtype != np.float16:
        frames = frames.astype(np.float32, copy=False)
    if not _all_finite(frames):
        raise StudyError(f"The {view.name} view gave a value that is not finite.")
    return frames
