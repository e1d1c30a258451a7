"""A lab's own folder of EDF, BDF or WFDB recordings."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pipelines.datasets.annotations.labels import SeizureLabels
from pipelines.datasets.annotations.seizure_table import FileNotes, read_seizure_table
from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.folders import absolute, find_files, short_names
from pipelines.datasets.formats.any_file import UNSUPPORTED_SUFFIXES, open_source, own_events, recordings_among
from pipelines.datasets.formats.edf_header import patient_words
from pipelines.datasets.options import DataOptions
from pipelines.datasets.people import choose_people, person_in_name, person_named, person_of, sorts_recordings
from pipelines.datasets.source import Entry
from pipelines.errors import InputError


def read_files(root: Path, options: DataOptions, findings: Findings) -> list[Entry]:
    everything = find_files(root)
    files = recordings_among(everything) if root.is_dir() else [root]
    unsupported = [path for path in everything if path.suffix.lower() in UNSUPPORTED_SUFFIXES]
    if not files:
        seen = f" {unsupported[0].name} is in another format: export it as EDF." if unsupported else ""
        raise InputError(f"{root} holds no EDF, BDF or WFDB recording, and no other dataset that is known.{seen}")
    for path in unsupported:
        findings.note("Left out because only EDF, BDF and WFDB are read", path.name)
    labels = SeizureLabels(options.seizure_labels)
    table = absolute(options.annotations) if options.annotations else None
    notes = read_seizure_table(table, files, root, labels, findings) if table else {}
    if table and not notes and not root.is_dir():
        findings.warn(f"No row of {table.name} names {root.name}.")
    names = short_names(files, root)
    people = _people(files, root, names, notes, findings)
    chosen = choose_people(people.values(), options.subjects)
    entries, silent = [], []
    for path in files:
        if people[path] not in chosen:
            continue
        with findings.reading(names[path]):
            source = open_source(path)
            if table:
                seizures, spoken_of = tuple(notes.get(path, FileNotes()).seizures), path in notes
            else:
                events = own_events(source)
                seizures = labels.seizures(events or (), names[path], findings, patient_words(path) if events else ())
                spoken_of = events is not None
            entries.append(Entry(names[path], people[path], source, seizures, str(table or path), source.clock))
            silent += [] if spoken_of else [names[path]]
    if not table:
        labels.report(findings)
        if entries and not any(entry.seizures for entry in entries):
            findings.warn("No seizure is annotated, so the recordings are unlabelled. See --annotations.")
            return [replace(entry, labelled=False) for entry in entries]
    for name in silent:
        findings.note(f"{'Not in the table' if table else 'Without annotations'}, so taken as free of seizures", name)
    return entries


def _people(
    files: Sequence[Path], root: Path, names: dict[Path, str], notes: dict[Path, FileNotes], findings: Findings
) -> dict[Path, str]:
    stated = {path: person_named(note.subject) for path, note in notes.items() if note.subject}
    if not root.is_dir():
        return {root: stated.get(root) or person_of(root)}
    places = _folders_down_to_person(files, root, findings)
    folders = {path: place[-1] for path, place in places.items()}
    # Outside any folder, a name such as sub-01_run-1.edf groups files as a folder would.
    groups = {path: folder or person_in_name(path) or "" for path, folder in folders.items()}
    stated_in: dict[tuple[str, ...], set[str]] = {}
    for path, person in stated.items():
        for key in ((*places[path][:-1], groups[path]), (groups[path],)):
            stated_in.setdefault(key, set()).add(person)
    known = {person.casefold(): person for person in stated.values()}
    people = {}
    for path, group in groups.items():
        # A file that the table leaves out must join its person's other files, or it could be on both sides of a split.
        neighbours = stated_in.get((*places[path][:-1], group)) or stated_in.get((group,), set())
        if path in stated:
            people[path] = stated[path]
        elif named := _known_person(path.relative_to(root), known):
            people[path] = named
        elif group and len(neighbours) <= 1:
            people[path] = next(iter(neighbours), person_named(group))
        elif stated:
            raise InputError(
                f"The table names subjects, but not whose {path} is. Add a row with its file and subject and no times."
            )
        else:
            people[path] = names[path]
            findings.note(
                "Not in a person's folder and without a subject column, so each is its own group", names[path]
            )
    if len(set(folders.values())) == 1 and len(files) > 1 and not stated and (only := folders[files[0]]):
        findings.warn(f"Every recording is below {only}, so all are one person's. If not, give that folder as --data.")
    return people


def _folders_down_to_person(files: Sequence[Path], root: Path, findings: Findings) -> dict[Path, tuple[str, ...]]:
    """Each file's folders, of which the last is its person's, or "" where it has none.

    A level is passed over only if all its folders sort recordings, because Val and Dev are also people's names.
    """
    folders = {path: path.relative_to(root).parts[:-1] for path in files}
    for depth in itertools.count():
        level = sorted({parts[depth] for parts in folders.values() if len(parts) > depth})
        sorting = [name for name in level if sorts_recordings(name)]
        if len(level) < 2 or sorting != level:
            break
        findings.warn(f"{listed(level)} are not taken as people. Folders of one name below them are one person.")
    for name in sorting:
        findings.note("Taken as a person despite its name. If it holds several, add a subject column", name)
    spellings: dict[str, str] = {}
    for path, parts in folders.items():
        name = parts[depth] if len(parts) > depth else ""
        folders[path] = (*parts[:depth], spellings.setdefault(name.casefold(), name) if depth else name)
    return folders


def _known_person(relative: Path, known: dict[str, str]) -> str | None:
    """The table's subject that names one of the file's folders or begins its name."""
    stem = relative.stem.casefold()
    prefixes = [stem[: cut.start()] for cut in re.finditer(r"[\W_]|$", stem)]
    candidates = [*(part.casefold() for part in relative.parts[:-1]), *reversed(prefixes)]
    return next((known[candidate] for candidate in candidates if candidate in known), None)
