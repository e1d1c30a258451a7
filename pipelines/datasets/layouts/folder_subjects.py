"""Whose each recording is, in a lab's own folders. One subject taken for several would be on both sides of a split."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.subjects import (
    is_container,
    is_tuh_recording,
    is_visit,
    names_a_patient,
    sorts_recordings,
    subject_in_name,
    subject_named,
    subject_of,
    without_visit,
)
from pipelines.errors import InputError

Folders = dict[Path, tuple[str, ...]]


def _names_nobody(folder: str) -> bool:
    return sorts_recordings(folder) or is_container(folder) or is_visit(folder)


def _is_above_subjects(level: Sequence[str], below: Sequence[str]) -> bool:
    """A level is passed over only if all its folders are of that kind, because Val and Dev are also subjects' names."""
    if all(map(_names_nobody, level)):
        return len(level) > 1 or bool(below)
    return bool(below) and all(map(names_a_patient, below)) and not any(map(names_a_patient, level))


def _folders_down_to_subject(files: Sequence[Path], root: Path, findings: Findings) -> Folders:
    """Each file's folders, of which the last is its subject's, or "" where it has none."""
    folders = {path: path.relative_to(root).parts[:-1] for path in files}

    def level_at(depth: int) -> list[str]:
        return sorted({parts[depth] for parts in folders.values() if len(parts) > depth})

    for depth in itertools.count():
        if not (level := level_at(depth)) or not _is_above_subjects(level, level_at(depth + 1)):
            break
        findings.warn(f"{listed(level)} are not taken as subjects. Folders of one name below them are one subject.")
    for name in filter(_names_nobody, level):
        findings.note("Taken as a subject despite its name. If it holds several, add a subject column", name)
    stems = Counter(without_visit(name).casefold() for name in level)
    spellings: dict[str, str] = {}
    for path, parts in folders.items():
        name = parts[depth] if len(parts) > depth else ""
        if name != without_visit(name) and stems[without_visit(name).casefold()] > 1:
            findings.note(f"Taken as visits of one subject, {without_visit(name)}", name)
            name = spellings.setdefault(without_visit(name).casefold(), without_visit(name))
        elif not name and not subject_in_name(path) and any(map(is_visit, parts)):
            findings.warn(f"The folders are visits, so all are {root.name}'s. If they are not, add a subject column.")
            name = root.name
        folders[path] = (*parts[:depth], spellings.setdefault(name.casefold(), name) if depth else name)
    return folders


def _groups(places: Folders, findings: Findings) -> dict[Path, str]:
    """A name such as sub-01_run-1.edf groups files as a folder would, and wins where the two disagree."""
    named = {path: name for path in places if (name := subject_in_name(path))}
    pairs = {(name, subject_named(places[path][-1])) for path, name in named.items()}
    by_name, by_folder = (Counter(pair[side] for pair in pairs) for side in (0, 1))
    groups = {}
    for path, (*_, folder) in places.items():
        name = named.get(path, "")
        disagree = name and folder and max(by_name[name], by_folder[subject_named(folder)]) > 1
        if disagree and not is_tuh_recording(path):
            findings.note("Taken from their files' names, since the folders do not match the subjects", name)
        groups[path] = name if disagree or not folder or is_tuh_recording(path) else folder
    return groups


def _known_subject(relative: Path, known: Mapping[str, str]) -> str | None:
    """The table's subject that names one of the file's folders or begins its name."""
    stem = relative.stem.casefold()
    prefixes = [stem[: cut.start()] for cut in re.finditer(r"[\W_]|$", stem)]
    candidates = [*(part.casefold() for part in relative.parts[:-1]), *reversed(prefixes)]
    return next((known[candidate] for candidate in candidates if candidate in known), None)


def subjects_of(
    names: Mapping[Path, str], root: Path, in_table: Mapping[Path, str], findings: Findings
) -> dict[Path, str]:
    """The subject of each file in `names`. `in_table` are those that a table states."""
    stated, files = {path: subject_named(text) for path, text in in_table.items()}, list(names)
    if not root.is_dir():
        return {root: stated.get(root) or subject_of(root)}
    # What folders seem to say needs no warning where the table or the TUH corpus's names say who it is.
    said = findings if any(path not in stated and not is_tuh_recording(path) for path in files) else Findings()
    places = _folders_down_to_subject(files, root, said)
    groups = _groups(places, said)
    stated_in: dict[tuple[str, ...], set[str]] = {}
    for path, subject in stated.items():
        for key in ((*places[path][:-1], groups[path]), (groups[path],)):
            stated_in.setdefault(key, set()).add(subject)
    known = {subject.casefold(): subject for subject in stated.values()}
    subjects = {}
    for path, group in groups.items():
        # A file that the table leaves out must join its subject's other files, or it could be on both sides of a split.
        neighbours = stated_in.get((*places[path][:-1], group)) or stated_in.get((group,), set())
        if path in stated:
            subjects[path] = stated[path]
        elif named := _known_subject(path.relative_to(root), known):
            subjects[path] = named
        elif group and len(neighbours) <= 1:
            subjects[path] = next(iter(neighbours), subject_named(group))
        elif stated:
            raise InputError(
                f"The table names subjects, but not whose {path} is. Add a row with its file and subject and no times."
            )
        else:
            subjects[path] = names[path]
            findings.note(
                "Not in a subject's folder and without a subject column, so each is its own group", names[path]
            )
    only = groups[files[0]]
    if (
        len(set(groups.values())) == 1
        and len(files) > 1
        and not stated
        and only == places[files[0]][-1] not in ("", root.name)
    ):
        said.warn(f"Every recording is below {only}, so all are one subject's. If not, give that folder as --data.")
    return subjects
