"""From a layout's entries to recordings that share channels and rate, with checked seizures and timelines."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, pairwise

from pipelines.datasets.channels import BIPOLAR_PAIRS, Montage, Recipe, microvolts_per
from pipelines.datasets.derived_signal import DerivedSignal, TraceGroup
from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.folders import natural_order
from pipelines.datasets.recording import Interval, Recording
from pipelines.datasets.source import MAX_SAMPLING_RATE, Entry, Source, Trace
from pipelines.errors import InputError

_ROUNDING_SECONDS = 1.0  # annotations are often rounded up to whole seconds
_CLOCK_SLACK_SECONDS = 60.0


def assemble(
    entries: Sequence[Entry], channels: Sequence[str], rate: float | None, findings: Findings
) -> list[Recording]:
    """Channels and rate are chosen from the files when they are not given."""
    usable = []
    for entry in entries:
        with findings.reading(entry.name):
            if entry.source and not channels:
                _require_eeg(entry.source)
            usable.append(entry)
    sources = [entry.source for entry in usable if entry.source]
    names = _requested_channels(channels, sources) if channels else _shared_channels(sources, findings)
    rate = rate or _usual_rate(usable, names)
    recordings = []
    for entry in usable:
        # A wrong annotation is not a damaged recording, so it is never skipped.
        seizures = _checked_seizures(entry, findings)
        with findings.reading(entry.name):
            recordings.append(replace(build_recording(entry, names, rate, findings), seizures=seizures))
    return recordings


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
        signal = DerivedSignal(source.files, source.reader, groups, recipes, rate, samples, source.gaps)
        _report(entry.name, source, signal, findings)
    return Recording(
        name=entry.name,
        person=entry.person,
        channels=tuple(channels),
        sampling_rate=rate,
        samples=samples,
        signal=signal,
        gaps=entry.source.gaps if entry.source else (),
        start=entry.start,
        labelled=entry.labelled,
        clip=entry.clip,
    )


def in_order(recordings: Sequence[Recording], findings: Findings) -> tuple[Recording, ...]:
    """By person, then by time, with each person's timeline starting at zero."""
    ordered: list[Recording] = []
    by_name = sorted(recordings, key=lambda one: (natural_order(one.person), one.person, natural_order(one.name)))
    for person, group in groupby(by_name, key=lambda recording: recording.person):
        own = list(group)
        timed = sorted(((one.start, one) for one in own if one.start is not None), key=lambda pair: pair[0])
        if any(
            start + earlier.seconds - next_start > min(_CLOCK_SLACK_SECONDS, earlier.seconds / 2)
            for (start, earlier), (next_start, _) in pairwise(timed)
        ):
            findings.note("Recordings overlap by their clocks, so their times are taken as unknown, for", person)
            ordered += [replace(one, start=None) for one in own]
        else:
            ordered += [replace(one, start=round(start - timed[0][0], 6)) for start, one in timed]
            ordered += [one for one in own if one.start is None]
    return tuple(ordered)


def _montage(source: Source) -> Montage:
    return _cached_montage(tuple(trace._replace(samples=0) for trace in source.traces))


# Thousands of files share a few lists of channels.
@lru_cache(maxsize=256)
def _cached_montage(traces: tuple[Trace, ...]) -> Montage:
    return Montage(traces)


def _require_eeg(source: Source) -> None:
    if not _montage(source).eeg:
        raise InputError(
            f"{source.files[0]} holds no EEG: by label, unit or an empty range, its signals are of other kinds "
            f"({listed(trace.label for trace in source.traces)}). If some are EEG, name them with --channels."
        )


def _requested_channels(channels: Sequence[str], sources: Sequence[Source]) -> tuple[str, ...]:
    montages = list(dict.fromkeys(map(_montage, sources))) or [Montage(())]
    names: list[str] = []
    for channel in channels:
        able = next((montage for montage in montages if montage.recipe(channel)), None)
        if sources and able is None:
            stored = listed((name for montage in montages for name in montage.eeg + montage.other), most=40)
            raise InputError(f"--channels: no recording has or can derive {channel!r}. They hold {stored}.")
        if (name := (able or montages[0]).name(channel)) in names:
            raise InputError(f"--channels names {name} twice, the second time as {channel!r}. Name it once.")
        names.append(name)
    return tuple(names)


def _shared_channels(sources: Sequence[Source], findings: Findings) -> tuple[str, ...]:
    if not sources:
        return ()
    counts = Counter(map(_montage, sources))
    stored = tuple(dict.fromkeys(name for montage, _ in counts.most_common() for name in montage.eeg))
    offers = {
        name: sum(count for montage, count in counts.items() if name not in montage.other and montage.recipe(name))
        for name in BIPOLAR_PAIRS + stored
    }

    def offered_by(least: float) -> tuple[str, ...]:
        pairs, own = (tuple(name for name in names if offers[name] >= least) for names in (BIPOLAR_PAIRS, stored))
        # The pairs do not depend on the reference, so they win wherever they cover most of the head.
        return pairs if len(pairs) >= len(BIPOLAR_PAIRS) - 4 or len(pairs) > len(own) else own

    everywhere = offered_by(len(sources))
    usual = offered_by(len(sources) // 2 + 1) or everywhere or tuple(counts.most_common(1)[0][0].eeg)
    if 2 * len(everywhere) < len(usual):
        return usual  # A few odd files are reported as such; they do not take most channels from the rest.
    for name in usual:
        if lacking := [source.files[0].name for source in sources if not _montage(source).recipe(name)]:
            findings.note(f"Left out everywhere because they are missing from {listed(lacking, most=3)}", name)
    return everywhere


def _usual_rate(entries: Sequence[Entry], channels: Sequence[str]) -> float:
    rates: Counter[float] = Counter()
    for source in (entry.source for entry in entries if entry.source):
        recipes = filter(None, map(_montage(source).recipe, channels))
        rates.update(source.traces[index].rate for recipe in recipes for index, _ in recipe[:1])
    rates = rates or Counter(entry.stated_rate for entry in entries)
    return max(rates, key=lambda rate: (rates[rate], rate), default=1.0)


def _recipes(source: Source, channels: Sequence[str]) -> tuple[Recipe, ...]:
    montage = _montage(source)
    recipes = [montage.recipe(channel) for channel in channels]
    if missing := [channel for channel, recipe in zip(channels, recipes, strict=True) if recipe is None]:
        raise InputError(
            f"{source.files[0]} lacks the channels {listed(missing)}, and they cannot be derived from those it has "
            f"({listed(montage.eeg or montage.other, most=24)}). All recordings need the same channels."
        )
    return tuple(filter(None, recipes))


def _report(name: str, source: Source, signal: DerivedSignal, findings: Findings) -> None:
    montage = _montage(source)
    used = [source.traces[index] for group in signal.groups for index in group.indices]
    used_names = {montage.name(trace.label) for trace in used}
    for remark, labels in (
        ("Left out as not EEG or not calibrated", [label for label in montage.other if label not in used_names]),
        ("EEG channels not used (see --channels)", [label for label in montage.eeg if label not in used_names]),
        ("Stored more than once, so the first was taken", [label for label in montage.repeated if label in used_names]),
    ):
        for label in labels:
            if any(map(str.isalnum, label)):
                findings.note(remark, label)
    remarks = list(source.repairs)
    if any(len(recipe) > 1 for recipe in signal.recipes):
        remarks.append("Channels were derived by subtraction")
    if source.gaps:
        remarks.append("Gaps in the recording are kept as gaps")
    units = sorted({trace.unit for trace in used if microvolts_per(trace.unit) is None})
    remarks += [f"The unit {unit!r} is no voltage, so values were taken as microvolts" for unit in units]
    rates = [group.rate for group in signal.groups if group.rate != signal.sampling_rate]
    remarks += [f"Resampled from {rate:g} Hz to {signal.sampling_rate:g} Hz" for rate in rates]
    for remark in remarks:
        findings.note(remark, name)


def _checked_seizures(entry: Entry, findings: Findings) -> tuple[Interval, ...]:
    merged: list[Interval] = []
    for start, end in sorted(set(entry.seizures)):
        where = f"{entry.annotated_in or entry.name}: the seizure from {start:.10g} s to {end:.10g} s"
        if end <= start:
            raise InputError(f"{where} in {entry.name} does not end after it starts. Correct its times.")
        if start < 0 or start >= entry.seconds or end > entry.seconds + _ROUNDING_SECONDS:
            raise InputError(
                f"{where} lies outside {entry.name}, which lasts {entry.seconds:.10g} s. "
                "Times count from the start of the recording."
            )
        if end > entry.seconds + 1e-6:
            findings.note("A seizure ran up to a second past the end of its recording and was cut there", entry.name)
        if merged and start < merged[-1].end:
            findings.note("Overlapping seizures were joined", entry.name)
            start, end = merged[-1].start, max(end, merged.pop().end)
        end = entry.seconds if end >= entry.seconds else min(round(end, 6), entry.seconds)
        merged.append(Interval(float(round(start, 6)), float(end)))
    return tuple(merged)
