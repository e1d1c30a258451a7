"""A folder of recordings that follows no standard: a lab's own, and TUSZ, Siena and SeizeIT as they are distributed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pipelines.datasets.annotations.detections import detections_among
from pipelines.datasets.annotations.marks import with_marked_seizures
from pipelines.datasets.annotations.side_files import (
    may_hold_marks,
    may_hold_times,
    may_list_seizures,
    side_events,
    side_files_of,
    speaks_of_seizures,
)
from pipelines.datasets.annotations.siena_list import is_siena_list, with_listed_seizures
from pipelines.datasets.annotations.vocabulary import Vocabulary, is_background
from pipelines.datasets.copies import marks_of_original
from pipelines.datasets.findings import Doubt, Findings, listed
from pipelines.datasets.folders import find_files, short_names
from pipelines.datasets.formats.any_file import (
    UNSUPPORTED_SUFFIXES,
    open_source,
    originals_among,
    own_events,
    recordings_among,
)
from pipelines.datasets.formats.edf_header import holds_only_annotations
from pipelines.datasets.formats.through_mne import MNE_SUFFIXES, NEEDS_EXTRA, has_mne
from pipelines.datasets.layouts.accounting import account_for_files, lost_part
from pipelines.datasets.layouts.folder_subjects import subjects_of
from pipelines.datasets.options import DataOptions
from pipelines.datasets.source import Entry, Event
from pipelines.datasets.subjects import choose_subjects, is_tuh_recording
from pipelines.errors import InputError

DEFAULT_TABLE = "seizures.csv"


def recording_paths(root: Path) -> list[Path]:
    everything = find_files(root)
    if files := recordings_among(everything) if root.is_dir() else [root]:
        return files
    other = next((path for path in everything if path.name.lower().endswith(UNSUPPORTED_SUFFIXES)), None)
    seen = f" {other.name} is in a format that is not read: export it as EDF." if other else ""
    suffixes = listed(path.suffix.lower() for path in everything if path.suffix)
    seen = seen or lost_part(everything) or f" Its files end in {suffixes}." * bool(suffixes)
    raise InputError(f"{root} holds no EDF, BDF or WFDB recording, and no other dataset that is known.{seen}")


def open_files(
    root: Path, files: Sequence[Path], stated: Mapping[Path, str], options: DataOptions, findings: Findings
) -> list[Entry]:
    """The chosen subjects' recordings, without labels. `stated` are the subjects that a table gives."""
    through_mne = [path for path in files if path.suffix.lower() in MNE_SUFFIXES]
    if len(through_mne) == len(files) and not has_mne():
        raise InputError(f"The format of {listed(_below(root, path) for path in files)} {NEEDS_EXTRA}.")
    names = short_names(files, root)
    subjects = subjects_of(names, root, stated, findings)
    chosen, entries = choose_subjects(subjects.values(), options.subjects), []
    for path in (path for path in files if subjects[path] in chosen):
        is_beside_others = path in through_mne and len(through_mne) < len(files)
        if is_beside_others and not has_mne():
            findings.note(f"Left out because their format {NEEDS_EXTRA}", _below(root, path))
            continue
        with findings.reading(names[path], is_beside_others):
            source = open_source(path)
            entries.append(Entry(names[path], subjects[path], source, (), str(path), source.clock, path=path))
    if root.is_dir():
        account_for_files(root, files, entries, not options.subjects, findings)
    return entries


def without_sienas_clocks(entries: Sequence[Entry], root: Path) -> list[Entry]:
    """Its dates were replaced to protect the patients, so its clocks make no timeline."""
    folders = {path.parent for path in _neighbours(root) if is_siena_list(path)}
    return [replace(entry, start=None) if entry.path and entry.path.parent in folders else entry for entry in entries]


def _below(root: Path, path: Path) -> str:
    return path.relative_to(root).as_posix() if root.is_dir() else path.name


def _neighbours(root: Path) -> list[Path]:
    return find_files(root) if root.is_dir() else sorted(filter(Path.is_file, root.parent.glob("[!.]*")))


def _side_files(root: Path, everything: Sequence[Path], findings: Findings) -> dict[Path, list[Path]]:
    recordings = recordings_among(everything)
    others = sorted(set(everything) - set(recordings))
    beside = side_files_of(recordings, others)
    claimed = {path for paths in beside.values() for path in paths}
    for path in others:
        if path not in claimed and path.suffix.lower() in (".edf", ".bdf") and holds_only_annotations(path):
            if len(alone := [each for each in recordings if each.parent == path.parent]) == 1:
                beside[alone[0]].append(path)
            elif root.is_dir():
                message = f"{path} holds only annotations. Name it after its recording, as NAME_annotations.edf."
                findings.doubts.append(Doubt(message, ""))
    originals = originals_among(everything) if has_mne() else {}
    for path in recordings:
        beside[path] += [each for each in originals.get(path.with_suffix(""), ()) if each != path]
    return beside


def _events(
    entry: Entry, beside: Sequence[Path], vocabulary: Vocabulary, options: DataOptions, findings: Findings
) -> list[Event] | None:
    """Those in and beside a recording; None if it has no place for any."""
    found: list[list[Event] | None] = [[]]
    unread: list[Path] = []
    with findings.doubting(entry.name):
        if entry.source:
            originals = [path for path in beside if originals_among([path])]
            files = [path for path in beside if path not in originals]
            found = [
                own_events(entry.source),
                side_events(files, entry.source, vocabulary, options.table_times, unread.append),
            ]
            has_own = any(vocabulary.meaning(each.text).sense == "seizure" for own in found for each in own or ())
            for path in originals:
                try:
                    found.append(marks_of_original(path, entry.source))
                except InputError:
                    if not has_own:
                        raise
                    findings.note("Not read for further marks, being incomplete or another recording", path.name)
    events = [event for each in found for event in each or ()]
    for path in unread:
        if any(vocabulary.meaning(event.text).sense == "seizure" for event in events):
            findings.note("These speak of seizures, but cannot be read as annotations", path.name)
        else:
            message = f"{path} speaks of seizures, but cannot be read as annotations. Give them with --annotations."
            findings.doubts.append(Doubt(message, entry.name))
    return None if all(each is None for each in found) else events


def _check_stray_marks(path: Path, entries: Sequence[Entry], findings: Findings) -> None:
    near = [entry for entry in entries if entry.path and entry.path.parent == path.parent]
    named = [entry for entry in near if entry.path and path.name.startswith(entry.path.stem)]
    if (silent := [entry for entry in named or near if not entry.seizures]) and speaks_of_seizures(path, Vocabulary()):
        message = (
            f"{path} speaks of seizures, and no recording reads it. Give them with --annotations, or move it away."
        )
        findings.doubts += [Doubt(message, entry.name) for entry in silent]


def _check_stray_tables(entries: Sequence[Entry], root: Path, claimed: set[Path], findings: Findings) -> None:
    """A table that belongs to no recording may be all that marks a subject's seizures."""
    with_seizures = {folder for entry in entries if entry.seizures and entry.path for folder in entry.path.parents}
    read = {path for entry in entries if entry.source for path in entry.source.beside}
    originals = {path.with_suffix("") for path in claimed if originals_among([path])}
    for path in find_files(root):
        if may_hold_marks(path) and path not in claimed | read and path.with_suffix("") not in originals:
            _check_stray_marks(path, entries, findings)
        if path in claimed or path == root / DEFAULT_TABLE or is_siena_list(path) or not may_list_seizures(path):
            continue
        below = [entry for entry in entries if entry.path and entry.path.is_relative_to(path.parent)]
        if with_seizures and below and path.parent not in with_seizures and may_hold_times(path):
            message = f"{path} is not read, and may list the seizures of {below[0].subject}, who has none without it."
            findings.doubts += [Doubt(message, entry.name) for entry in below]
        elif below or not with_seizures:
            findings.note(
                "Tables that were not read; if one lists seizures, give it as --annotations", _below(root, path)
            )


def with_own_seizures(entries: Sequence[Entry], root: Path, options: DataOptions, findings: Findings) -> list[Entry]:
    """The entries with the seizures that are marked in their files, or in files beside them."""
    neighbours = _neighbours(root)
    near = neighbours if root.is_dir() else side_files_of([root], neighbours)[root]
    detections = detections_among(near, findings)
    neighbours = [path for path in neighbours if path not in detections]
    vocabulary, beside = Vocabulary(options.seizure_labels), _side_files(root, neighbours, findings)
    by_name = {entry.name: entry for entry in without_sienas_clocks(entries, root)}
    listed_names = set()
    for path in filter(is_siena_list, neighbours):
        own = [entry for entry in by_name.values() if entry.path and entry.path.parent == path.parent]
        listed_names |= {entry.name for entry in own}
        if own:
            with findings.doubting(own[0].name):
                by_name |= {entry.name: entry for entry in with_listed_seizures(path, own, findings)}
    silent = []
    for entry in list(by_name.values()):
        events = _events(entry, beside.get(entry.path or root, []), vocabulary, options, findings)
        by_name[entry.name] = replace(entry, events=tuple(events or ()))
        silent += [entry] if events is None and entry.name not in listed_names else []
    marked = with_marked_seizures(list(by_name.values()), vocabulary, findings, options.default_duration)
    _check_stray_tables(marked, root, detections.union(*beside.values()), findings)
    # A table beside each recording may well say that there are none.
    vouched = any(event.place for entry in by_name.values() for event in entry.events if is_background(event.text))
    if marked and not (findings.doubts or vouched or any(entry.seizures for entry in marked)):
        findings.warn("No seizure is annotated, so the recordings are unlabelled. See --annotations.")
        return [replace(entry, labelled=False) for entry in marked]
    for entry in silent:
        if entry.path and is_tuh_recording(entry.path) and any(beside.values()):
            message = f"{entry.path} lacks its .csv_bi or .tse file, so its seizures are not known. Copy that file too."
            findings.doubts.append(Doubt(message, entry.name))
        else:
            findings.take_as_free("Without annotations", entry.name)
    doubtful = findings.skip_doubtful()
    return [entry for entry in marked if entry.name not in doubtful]
