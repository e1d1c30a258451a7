"""BIDS EEG, with SzCORE's eventType or plain trial_type."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from pipelines.datasets.annotations.detections import detections_among
from pipelines.datasets.annotations.event_table import events_of, read_event_tables
from pipelines.datasets.annotations.marks import with_marked_seizures
from pipelines.datasets.annotations.table import AnnotationTable, read_tables
from pipelines.datasets.annotations.vocabulary import Vocabulary
from pipelines.datasets.channels import microvolts_per
from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import find_files, short_names
from pipelines.datasets.formats.any_file import (
    UNSUPPORTED_SUFFIXES,
    is_placeholder,
    open_source,
    own_events,
    without_later_parts,
)
from pipelines.datasets.options import DataOptions
from pipelines.datasets.source import MAX_SAMPLING_RATE, MAX_SECONDS, Entry, Source
from pipelines.datasets.subjects import choose_subjects, subject_of
from pipelines.errors import InputError
from pipelines.text import read_text

_RECORDING = re.compile(r"sub-[^_]+(_.+)?_i?eeg", re.I)
_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", *UNSUPPORTED_SUFFIXES, ".json")  # in order of preference
_NOT_RAW = {"derivatives", "sourcedata", "code", "stimuli"}


def is_bids_recording(path: Path) -> bool:
    return bool(_RECORDING.fullmatch(path.stem)) and path.suffix.lower() in _SUFFIXES


def _entry(path: Path, name: str, sidecars: "_Sidecars", vocabulary: Vocabulary, findings: Findings) -> Entry | None:
    """None if the recording is skipped."""
    events_file = sidecars.nearest(path, "events.tsv")
    entry, tables = Entry(name, subject_of(path), None, (), str(events_file or path), path=path), []
    with findings.doubting(name):
        tables = read_event_tables(events_file) if events_file else []
        entry = replace(entry, events=tuple(event for table in tables for event in events_of(table, vocabulary)))
    with findings.reading(name):
        if path.suffix == ".json" or is_placeholder(path) or is_placeholder(path.with_suffix(".eeg")):
            findings.minor("Only the annotations are on disk, and the signal has yet to be downloaded, for", name)
            return _without_signal(entry, path, sidecars.nearest(path, f"{path.stem.split('_')[-1]}.json"), tables)
        source = _typed(open_source(path), sidecars.nearest(path, "channels.tsv"), findings)
        entry = replace(entry, source=source, start=source.clock, events=tuple(map(source.placed, entry.events)))
        with findings.doubting(name):
            entry = entry if events_file else replace(entry, events=tuple(own_events(source) or ()))
            if events_file and any(event.onset > source.seconds + 1 for event in entry.events):
                findings.minor("Events lie after the end of the signal, which may be cut short, in", name)
        return entry
    return None


def read_bids(root: Path, options: DataOptions, findings: Findings) -> list[Entry]:
    files = _recordings(root)
    subjects = choose_subjects(map(subject_of, files), options.subjects)
    files = [path for path in files if subject_of(path) in subjects]
    names = {
        path: str(Path(name).with_suffix(".edf")) if path.suffix == ".json" else name
        for path, name in short_names(files, root).items()
    }
    sidecars, vocabulary = _Sidecars(findings), Vocabulary(options.seizure_labels)
    entries = [entry for path in files if (entry := _entry(path, names[path], sidecars, vocabulary, findings))]
    acquired = {names[path]: sidecars.acquisition_time(path) for path in files}
    # Dates in scans.tsv are often shifted, so they are not mixed with a header's.
    scanned = {entry.subject for entry in entries if acquired[entry.name] is not None}
    entries = [replace(entry, start=acquired[entry.name]) if entry.subject in scanned else entry for entry in entries]
    entries = with_marked_seizures(entries, vocabulary, findings, options.default_duration)
    with_events = {names[path] for path in files if sidecars.nearest(path, "events.tsv")}
    for entry in entries:
        if entry.name not in with_events and not entry.seizures:
            findings.note("Without an events file, so no seizures are known in", entry.name)
            findings.unannotated.append(entry.name)
    labelled = with_events or any(entry.seizures for entry in entries) or (options.subjects and _has_events(root))
    return [replace(entry, labelled=bool(labelled)) for entry in entries]


def _has_events(root: Path) -> bool:
    events = {path for path in find_files(root) if path.name.lower().endswith("events.tsv")}
    return bool(events - detections_among(events, Findings()))


def _recordings(root: Path) -> list[Path]:
    """One path a recording: its signal, or its JSON file where the signal was not downloaded."""
    by_stem: dict[Path, list[Path]] = {}
    for path in find_files(root):
        if is_bids_recording(path) and not _NOT_RAW & set(path.relative_to(root).parts):
            by_stem.setdefault(path.with_suffix(""), []).append(path)
    best = [min(paths, key=lambda path: _SUFFIXES.index(path.suffix.lower())) for paths in by_stem.values()]

    def is_inherited(path: Path) -> bool:
        return path.parent.name not in ("eeg", "ieeg") or any(
            other.parent == path.parent and _entities(path) < _entities(other) for other in best
        )

    return without_later_parts([path for path in best if path.suffix != ".json" or not is_inherited(path)])


def _entities(path: Path) -> set[str]:
    return set(path.name.lower().split("_")[:-1])


class _Sidecars:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._listings: dict[tuple[Path, str], list[tuple[set[str], Path]]] = {}
        self._scans: dict[Path, dict[str, tuple[str, str]]] = {}

    def nearest(self, recording: Path, ending: str) -> Path | None:
        """BIDS's inheritance: the closest file whose entities are all among the recording's."""
        entities = _entities(recording)
        for folder in recording.parents[:4]:
            if (folder, ending) not in self._listings:
                named = {path for path in folder.glob("[!.]*") if path.name.lower().split("_")[-1] == ending}
                named -= detections_among(sorted(named), self._findings)
                self._listings[folder, ending] = [(_entities(path), path) for path in named]
            if fitting := [(len(own), path) for own, path in self._listings[folder, ending] if own <= entities]:
                return max(fitting)[1]
            if (folder / "dataset_description.json").exists() or not _is_inside_subject(folder):
                break
        return None

    def acquisition_time(self, recording: Path) -> float | None:
        if (scans := self.nearest(recording, "scans.tsv")) is None:
            return None
        if scans not in self._scans:
            self._scans[scans] = {
                Path(file.replace("\\", "/")).stem.lower(): (table.place(row), acquired)
                for table in read_tables(scans, lambda roles: "file" in roles, "the column filename")
                for row, (file, acquired) in enumerate(zip(table.texts("file"), table.texts("acquired"), strict=True))
            }
        place, text = self._scans[scans].get(recording.stem.lower(), ("", ""))
        if ":" not in text:
            return None
        try:
            moment = datetime.fromisoformat(text.upper())
        except ValueError:
            raise InputError(f"{place}: acq_time is not of the form 2000-01-31T13:45:00. Correct it.") from None
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _is_inside_subject(folder: Path) -> bool:
    return any(part.lower().startswith("sub-") for part in folder.parts[-3:])


def _typed(source: Source, channels_file: Path | None, findings: Findings) -> Source:
    """With the kinds of signal from channels.tsv, and its units where the header has none."""
    if channels_file is None:
        return source
    needs = "the columns name and type"
    by_name = {
        name.casefold(): fields
        for table in read_tables(channels_file, lambda roles: "channel" in roles and "label" in roles, needs)
        for name, *fields in zip(*map(table.texts, ("channel", "label", "unit", "status")), strict=True)
    }
    traces = []
    for trace in source.traces:
        if fields := by_name.get(trace.label.casefold()):
            kind, unit, status = fields
            # Converters call whatever they do not know EEG, so that type leaves the decision to the label.
            eeg = {"EEG": None, "": None, "SEEG": True, "ECOG": True, "DBS": True}.get(kind.upper(), False)
            trace = trace._replace(eeg=eeg, unit=trace.unit if microvolts_per(trace.unit) else unit or trace.unit)
            if status.lower() == "bad" and eeg is not False:
                findings.minor("Marked bad in a channels.tsv but not left out (see --channels)", trace.label)
        traces.append(trace)
    rescaled = any(new.unit != old.unit for new, old in zip(traces, source.traces, strict=True))
    return replace(source, traces=tuple(traces), files=(*source.files, channels_file) if rescaled else source.files)


def _stated_length(events: AnnotationTable) -> float | None:
    return events.seconds(0, events.times(events.positions("recording duration")[0])[0])


def _without_signal(entry: Entry, path: Path, description: Path | None, events: Sequence[AnnotationTable]) -> Entry:
    try:
        stated = json.loads(read_text(description)) if description else {}
        rate = float(stated["SamplingFrequency"])
        seconds = float(stated.get("RecordingDuration") or _stated_length(events[0]) or 0)
    except (ValueError, KeyError, IndexError, TypeError, RecursionError):
        rate = seconds = 0.0
    if not (0 < rate <= MAX_SAMPLING_RATE and 0 < seconds <= MAX_SECONDS):
        raise InputError(
            f"{path} has no signal on disk, and no JSON file with a valid SamplingFrequency and RecordingDuration. "
            "Download the recording."
        )
    # MNE-BIDS states the time of the last sample.
    seconds = round(seconds) if abs(round(seconds) - seconds) * rate < 1.01 else seconds
    return replace(entry, stated_seconds=seconds, stated_rate=rate)
