"""From a layout's entries to recordings that share channels and rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.channels import Recipe, channel_map_of, microvolts_per
from pipelines.datasets.derived_signal import DerivedSignal, TraceGroup
from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.recording import Interval, Recording, Signal
from pipelines.datasets.selection import requested_channels, require_eeg, shared_channels, usual_rate
from pipelines.datasets.source import MAX_SAMPLING_RATE, Entry, Source
from pipelines.errors import InputError


def assemble(
    entries: Sequence[Entry], channels: Sequence[str], rate: float | None, findings: Findings
) -> list[Recording]:
    """Channels and rate are chosen from the files when they are not given."""
    usable = []
    for entry in entries:
        with findings.reading(entry.name):
            if entry.source and not channels:
                require_eeg(entry.source)
            usable.append(entry)
    sources = [entry.source for entry in usable if entry.source]
    names = requested_channels(channels, sources) if channels else shared_channels(sources, findings)
    rate = rate or usual_rate(usable, names)
    recordings = []
    for entry in usable:
        with findings.reading(entry.name):
            recordings.append(build_recording(entry, names, rate, findings))
    return recordings


def channels_differ_by_subject(entries: Sequence[Entry]) -> bool:
    """Whether subjects lack channels that they would all need, though each one's recordings agree, as with implants."""
    by_subject: dict[str, list[Source]] = {}
    for entry in entries:
        if entry.source and channel_map_of(entry.source).eeg:
            by_subject.setdefault(entry.subject, []).append(entry.source)

    def agree(sources: Sequence[Source]) -> bool:
        names = shared_channels(sources, Findings())
        return all(channel_map.recipe(name) for channel_map in set(map(channel_map_of, sources)) for name in names)

    subjects_known = any(entry.subject != entry.name for entry in entries)
    everyone = [source for sources in by_subject.values() for source in sources]
    return subjects_known and not agree(everyone) and all(map(agree, by_subject.values()))


def build_recording(entry: Entry, channels: Sequence[str], rate: float, findings: Findings) -> Recording:
    samples = math.floor(entry.seconds * rate + 1e-4)
    signal = None
    if source := entry.source:
        if samples < 1:
            raise InputError(f"{source.files[0]} is shorter than one sample at {rate:g} Hz.")
        recipes = _recipes(source, channels)
        used = sorted({index for recipe in recipes for index, _ in recipe})
        shapes = {index: (source.traces[index].rate, source.traces[index].samples) for index in used}
        groups = tuple(
            TraceGroup(tuple(index for index in used if shapes[index] == shape), *shape)
            for shape in sorted(set(shapes.values()))
        )
        if groups[-1].rate > MAX_SAMPLING_RATE:
            raise InputError(f"{source.files[0]} claims {groups[-1].rate:g} Hz; the limit is {MAX_SAMPLING_RATE:g}.")
        signal = DerivedSignal(
            source.files, source.reader, groups, recipes, rate, samples, source.gaps, source.states, source.reading
        )
        _report(entry.name, source, signal, findings)
    return Recording(
        name=entry.name,
        subject=entry.subject,
        channels=tuple(channels),
        sampling_rate=rate,
        samples=samples,
        signal=signal,
        seizures=entry.seizures,
        gaps=entry.source.gaps if entry.source else (),
        start=entry.start,
        labelled=entry.labelled,
        clip=entry.clip,
        seizure_types=tuple(_type_of(each, entry.seizure_types) for each in entry.seizures if entry.seizure_types),
    )


def _type_of(seizure: Interval, types: Mapping[Interval, str]) -> str:
    overlapping = (kind for own, kind in types.items() if own.start < seizure.end and seizure.start < own.end)
    return types.get(seizure) or next(overlapping, "")


def _recipes(source: Source, channels: Sequence[str]) -> tuple[Recipe, ...]:
    channel_map = channel_map_of(source)
    recipes = [channel_map.recipe(channel) for channel in channels]
    if missing := [channel for channel, recipe in zip(channels, recipes, strict=True) if recipe is None]:
        raise InputError(
            f"{source.files[0]} lacks the channels {listed(missing)}, and they cannot be derived from those it has "
            f"({listed(channel_map.eeg or channel_map.other, most=24)}). "
            "One subject's recordings need the same channels."
        )
    return tuple(filter(None, recipes))


def _report(name: str, source: Source, signal: DerivedSignal, findings: Findings) -> None:
    channel_map = channel_map_of(source)
    used = [source.traces[index] for group in signal.groups for index in group.indices]
    used_names = {channel_map.name(trace.label) for trace in used}
    for remark, labels in (
        ("Left out as not EEG or not calibrated", [label for label in channel_map.other if label not in used_names]),
        ("EEG channels not used (see --channels)", [label for label in channel_map.eeg if label not in used_names]),
        (
            "Stored more than once, so the first was taken",
            [label for label in channel_map.repeated if label in used_names],
        ),
    ):
        for label in labels:
            if any(map(str.isalnum, label)):
                findings.minor(remark, label)
    remarks = list(source.repairs)
    if any(len(recipe) > 1 for recipe in signal.recipes):
        remarks.append("Channels were derived by subtraction")
    units = sorted({trace.unit for trace in used if microvolts_per(trace.unit) is None})
    remarks += [f"The unit {unit!r} is no voltage, so values were taken as microvolts" for unit in units]
    rates = [group.rate for group in signal.groups if group.rate != signal.sampling_rate]
    remarks += [f"Resampled from {rate:g} Hz to {signal.sampling_rate:g} Hz" for rate in rates]
    for remark in remarks:
        findings.minor(remark, name)


@dataclass(frozen=True)
class _PaddedSignal:
    signal: Signal
    added: int

    @property
    def files(self) -> tuple[Path, ...]:
        return self.signal.files

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        return np.pad(self.signal.read(start, stop), ((0, self.added), (0, 0)))


def padded(recording: Recording, channels: int) -> Recording:
    """With flat channels after its own, so that its frames have the shape of other subjects'."""
    if not (added := channels - len(recording.channels)) or recording.signal is None:
        return recording
    return replace(
        recording, channels=recording.channels + ("",) * added, signal=_PaddedSignal(recording.signal, added)
    )
