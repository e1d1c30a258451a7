"""Every file in a folder of recordings is used, is part of another, or is named as not read."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from pipelines.datasets.annotations.side_files import may_list_seizures, side_files_of
from pipelines.datasets.annotations.siena_list import is_siena_list
from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import find_files
from pipelines.datasets.formats.any_file import PREFERRED_SUFFIXES, UNSUPPORTED_SUFFIXES
from pipelines.datasets.formats.nihon_kohden import is_nihon_kohden
from pipelines.datasets.simulated.writing import MARKER
from pipelines.datasets.source import Entry
from pipelines.errors import InputError
from pipelines.ownership import RECEIPT

_NEEDS = {".vmrk": ".vhdr", ".fdt": ".set", ".log": ".EEG", ".dat": ".lay or .hea"}


def _is_orphan(path: Path, recordings: Sequence[Path]) -> bool:
    """Whether it can only be part of a recording."""
    if (suffix := path.suffix.lower()) == ".vmrk":  # unlike a backup beside a whole recording
        stems = {each.stem.casefold() for each in recordings if each.parent == path.parent}
        return not stems or any(
            each.suffix.lower() == ".eeg" and each.stem.casefold() not in stems for each in path.parent.iterdir()
        )
    if suffix != ".dat":
        return is_nihon_kohden(path) if suffix == ".log" else suffix in _NEEDS
    with contextlib.suppress(OSError), path.open("rb") as file:  # many programs use that suffix
        neighbours = {each.suffix.lower() for each in recordings if each.parent == path.parent}
        return b"\x00" in file.read(2**16) and (not neighbours or not {".lay", ".hea"}.isdisjoint(neighbours))
    return False


def lost_part(files: Sequence[Path]) -> str:
    """For a folder without a recording: what it seems to lack."""
    orphan = next((path for path in files if _is_orphan(path, ())), None)
    return f" {orphan.name} needs its {_NEEDS[orphan.suffix.lower()]} beside it." if orphan else ""


def account_for_files(
    root: Path, recordings: Sequence[Path], entries: Sequence[Entry], everyone: bool, findings: Findings
) -> None:
    """`entries` are those of the `recordings` that were opened. Unless that is `everyone`, only their folders count."""
    sources = [entry.source for entry in entries if entry.source]
    used = {*recordings, *(path for source in sources for path in (*source.files, *source.beside))}
    stems = {(path.parent, path.stem.casefold()): path for path in recordings}
    folders = {entry.path.parent for entry in entries if entry.path}
    others = [path for path in find_files(root) if path not in used and (everyone or path.parent in folders)]
    beside = {path for own in side_files_of(recordings, others).values() for path in own}
    for path in others:
        name, stem = path.relative_to(root).as_posix(), path.name.casefold()
        owner = stems.get((path.parent, path.stem.casefold())) or stems.get((path.parent, stem.split(".")[0]))
        if stem.endswith(UNSUPPORTED_SUFFIXES) and not (owner and owner.suffix.lower() == ".edf"):
            findings.note("Left out because their format is not read; export them as EDF", name)
        elif path in beside or may_list_seizures(path) or is_siena_list(path) or path.name in (MARKER, RECEIPT):
            continue  # the readers of annotations answer for these
        elif owner and path.suffix.lower() in PREFERRED_SUFFIXES:
            findings.minor("Taken for another format of the recording of the same name, and read only for marks", name)
        elif not owner and _is_orphan(path, recordings):
            with findings.reading(name):
                raise InputError(
                    f"{path} is part of a recording whose {_NEEDS[path.suffix.lower()]} is missing. Copy that too."
                )
        elif not (
            owner and (owner.suffix.lower() == ".hea" or path.suffix.lower() == ".seizures")
        ):  # WFDB's annotators
            findings.minor("Other files, which are no recordings of their own", name)
