"""Detection: every second of a recording is an example."""

from collections.abc import Sequence
from itertools import pairwise

from pipelines.datasets.recording import Recording
from pipelines.datasets.timeline import PAUSE_SECONDS
from pipelines.evaluation.segments import Segment, Split, holds_out_subjects, scatters_examples


def whole_segments(recording: Recording, group: str | None) -> list[Segment]:
    return [Segment(recording, start, stop, group) for start, stop in recording.usable]


def _seizure_goes_on(before: Recording, after: Recording) -> bool:
    """Whether one seizure is listed twice, because a file ended in the middle of it."""
    if not (before.seizures and after.seizures) or before.start is None or after.start is None:
        return False
    pause = after.start + after.seizures[0].start - before.start - before.seizures[-1].end
    return before.seizures[-1].end >= before.seconds - 1 and after.seizures[0].start <= 1 and pause <= PAUSE_SECONDS


def _by_seizure(recordings: Sequence[Recording]) -> list[Segment]:
    """A recording with several seizures is cut midway between them; one with none joins the nearest that has one."""
    first_numbers, count = {}, 0
    for index, recording in enumerate(recordings):
        if recording.seizures:
            count -= index > 0 and _seizure_goes_on(recordings[index - 1], recording)
            first_numbers[index] = count + 1
            count += len(recording.seizures)
    segments = []
    for index, recording in enumerate(recordings):
        nearest = min(first_numbers, key=lambda other: abs(other - index), default=index)
        number = first_numbers.get(nearest, 0) + (len(recordings[nearest].seizures) - 1 if nearest < index else 0)
        midpoints = [round((before.end + after.start) / 2) for before, after in pairwise(recording.seizures)]
        for offset, (first, last) in enumerate(pairwise([0, *midpoints, int(recording.seconds) + 1])):
            group = f"{recording.subject} seizure {number + offset}"
            segments += [
                Segment(recording, max(start, first), min(stop, last), group)
                for start, stop in recording.usable
                if min(stop, last) > max(start, first)
            ]
    return segments


def detection_segments(recordings: Sequence[Recording], split: Split) -> list[Segment]:
    """The segments of one subject's recordings."""
    if not holds_out_subjects(split) and not scatters_examples(split):
        return _by_seizure(recordings)
    group = recordings[0].subject if holds_out_subjects(split) else None
    return [segment for recording in recordings for segment in whole_segments(recording, group)]
