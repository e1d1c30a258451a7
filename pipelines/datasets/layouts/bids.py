"""BIDS EEG, with SzCORE's eventType or plain trial_type."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from pipelines.datasets.annotations.labels import SeizureLabels
from pipelines.datasets.annotations.table import Row, read_table
from pipelines.datasets.channels import microvolts_per
from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import find_files, short_names
from pipelines.datasets.formats.any_file import UNSUPPORTED_SUFFIXES, open_source, own_events
from pipelines.datasets.formats.edf_header import patient_words
from pipelines.datasets.options import DataOptions
from pipelines.datasets.people import choose_people, person_of
from pipelines.datasets.source import MAX_SAMPLING_RATE, MAX_SECONDS, Entry, Event, Source
from pipelines.errors import InputError
from pipelines.text import read_text

_RECORDING = re.compile(r"sub-[^_]+(_.+)?_i?eeg", re.I)
_SUFFIXES = (".edf", ".bdf", *UNSUPPORTED_SUFFIXES, ".json")  # in order of preference
_NO_LABEL = "(no label)"
_NOT_RAW = {"derivatives", "sourcedata", "code", "stimuli"}


def is_bids_recording(path: Path) -> bool:
    return bool(_RECORDING.fullmatch(path.stem)) and path.suffix.lower() in _SUFFIXES


def read_bids(root: Path, options: DataOptions, findings: Findings) -> list[Entry]:
    files = _recordings(root)
    people = choose_people(map(person_of, files), options.subjects)
    files = [path for path in files if person_of(path) in people]
    names = short_names(files, root)
    sidecars = _Sidecars()
    labels = SeizureLabels(options.seizure_labels)
    entries, acquired = [], {}
    any_events = False
    for path in files:
        name = str(Path(names[path]).with_suffix(".edf")) if path.suffix == ".json" else names[path]
        events_file = sidecars.nearest(path, "events.tsv")
        rows = _event_rows(events_file) if events_file else []
        seizures = labels.seizures(_events(rows, labels), str(events_file), findings)
        any_events = any_events or events_file is not None
        entry = Entry(name, person_of(path), None, seizures, str(events_file or path))
        acquired[name] = sidecars.acquisition_time(path)
        with findings.reading(name):
            if path.suffix == ".json" or (path.is_symlink() and not path.exists()):
                findings.note("Only the annotations are on disk, so there is no signal for", name)
                entry = _without_signal(entry, path, sidecars.nearest(path, f"{path.stem.split('_')[-1]}.json"), rows)
            else:
                source = _typed(open_source(path), sidecars.nearest(path, "channels.tsv"), findings)
                entry = replace(entry, source=source, start=source.clock)
                if events_file is None and (events := own_events(source)):
                    entry = replace(entry, seizures=labels.seizures(events, name, findings, patient_words(path)))
            if events_file is None and not entry.seizures:
                findings.note("Without an events file, so no seizures are known in", name)
            entries.append(entry)
    labels.report(findings)
    labelled = any_events or any(entry.seizures for entry in entries) or bool(options.subjects and _has_events(root))
    # Dates in scans.tsv are often shifted, so they are not mixed with a header's.
    scanned = {entry.person for entry in entries if acquired[entry.name] is not None}
    return [
        replace(entry, labelled=labelled, start=acquired[entry.name] if entry.person in scanned else entry.start)
        for entry in entries
    ]


def _has_events(root: Path) -> bool:
    return any(path.name.lower().endswith("events.tsv") for path in find_files(root))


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

    return [path for path in best if path.suffix != ".json" or not is_inherited(path)]


def _entities(path: Path) -> set[str]:
    return set(path.name.lower().split("_")[:-1])


class _Sidecars:
    def __init__(self) -> None:
        self._listings: dict[tuple[Path, str], list[tuple[set[str], Path]]] = {}
        self._scans: dict[Path, dict[str, Row]] = {}

    def nearest(self, recording: Path, ending: str) -> Path | None:
        """BIDS's inheritance: the closest file whose entities are all among the recording's."""
        entities = _entities(recording)
        for folder in recording.parents[:4]:
            if (folder, ending) not in self._listings:
                named = (path for path in folder.glob("[!.]*") if path.name.lower().split("_")[-1] == ending)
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
            rows = read_table(scans, lambda roles: "file" in roles, "the column filename")
            self._scans[scans] = {Path(row.text("file").replace("\\", "/")).stem.lower(): row for row in rows}
        row = self._scans[scans].get(recording.stem.lower())
        if row is None or ":" not in (text := row.text("acquired")):
            return None
        try:
            moment = datetime.fromisoformat(text.upper())
        except ValueError:
            raise InputError(f"{row.place}: acq_time is not of the form 2000-01-31T13:45:00. Correct it.") from None
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _is_inside_subject(folder: Path) -> bool:
    return any(part.lower().startswith("sub-") for part in folder.parts[-3:])


def _event_rows(path: Path) -> list[Row]:
    rows = read_table(path, lambda roles: "onset" in roles and len(roles) > 1, "the columns onset and duration")
    return [row for row in rows if any(map(row.text, row.columns))]


def _events(rows: Sequence[Row], labels: SeizureLabels) -> list[Event]:
    texts = [row.text("label") or row.text("seizure type") or row.text("remark") for row in rows]
    # Among labelled events a blank is some other event. A file of blanks may well be a list of seizures.
    undecided = not any(texts) and not labels.patterns
    events = []
    for row, text in zip(rows, texts, strict=True):
        onset, duration = row.span()
        if undecided and duration:
            raise InputError(
                f"{row.place}: no event in this file has a label, so it is not clear whether they are seizures. "
                f"Add a column eventType or trial_type, or count them with --seizure-labels '{_NO_LABEL}'."
            )
        if onset is not None:
            events.append(Event(onset, duration, text or _NO_LABEL))
        elif labels.matches(text or _NO_LABEL):  # BIDS allows n/a, which only matters for a seizure
            raise InputError(f"{row.place}: the onset of {text!r} is missing. Fill it in, or remove the row.")
    return events


def _typed(source: Source, channels_file: Path | None, findings: Findings) -> Source:
    """With the kinds of signal from channels.tsv, and its units where the header has none."""
    if channels_file is None:
        return source
    rows = read_table(channels_file, lambda roles: "channel" in roles and "label" in roles, "the columns name and type")
    by_name = {row.text("channel").casefold(): row for row in rows}
    traces = []
    for trace in source.traces:
        if row := by_name.get(trace.label.casefold()):
            # Converters call whatever they do not know EEG, so that type leaves the decision to the label.
            eeg = {"EEG": None, "": None, "SEEG": True, "ECOG": True, "DBS": True}.get(row.text("label").upper(), False)
            unit = trace.unit if microvolts_per(trace.unit) else row.text("unit") or trace.unit
            trace = trace._replace(eeg=eeg, unit=unit)
            if row.text("status").lower() == "bad" and eeg is not False:
                findings.note("Marked bad in a channels.tsv but not left out (see --channels)", trace.label)
        traces.append(trace)
    rescaled = any(new.unit != old.unit for new, old in zip(traces, source.traces, strict=True))
    return replace(source, traces=tuple(traces), files=(*source.files, channels_file) if rescaled else source.files)


def _without_signal(entry: Entry, path: Path, description: Path | None, events: Sequence[Row]) -> Entry:
    try:
        stated = json.loads(read_text(description)) if description else {}
        rate = float(stated["SamplingFrequency"])
        seconds = float(stated.get("RecordingDuration") or events[0].seconds("recording duration") or 0)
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
