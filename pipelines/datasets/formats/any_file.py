"""Opening a recording of any supported format."""

import re
from collections.abc import Sequence
from pathlib import Path

from pipelines.datasets.formats.bonn_text import open_bonn
from pipelines.datasets.formats.edf import EdfReader, open_edf
from pipelines.datasets.formats.edf_header import holds_only_annotations
from pipelines.datasets.formats.kaggle_mat import open_mat
from pipelines.datasets.formats.nihon_kohden import is_nihon_kohden
from pipelines.datasets.formats.through_mne import MNE_SUFFIXES, MneReader, later_parts, open_through_mne
from pipelines.datasets.formats.vendor import named_like
from pipelines.datasets.formats.wfdb_record import ANNOTATORS, WfdbReader, open_wfdb, read_wfdb_events
from pipelines.datasets.source import Event, Source
from pipelines.errors import InputError
from pipelines.hashing import file_state
from pipelines.text import read_text, unreadable

_OPENERS = {
    ".edf": open_edf,
    ".bdf": open_edf,
    ".rec": open_edf,
    ".hea": open_wfdb,
    ".txt": open_bonn,
    ".mat": open_mat,
    **dict.fromkeys(MNE_SUFFIXES, open_through_mne),
}
RECORDING_SUFFIXES = (".edf", ".bdf", ".rec", ".hea")
PREFERRED_SUFFIXES = (
    *RECORDING_SUFFIXES,
    ".vhdr",
    ".fif",
    ".set",
    ".lay",
    ".eeg",
)  # of one recording in several formats
UNSUPPORTED_SUFFIXES = (
    *(".cnt", ".gdf", ".trc", ".nwb", ".mefd", ".mef", ".tdat", ".e", ".erd", ".ncs", ".ns2", ".ns3", ".ns5", ".xdf"),
    *(".egi", ".mff", ".sig", ".smr", ".cdt", ".nedf", ".fif.gz", ".edf.gz"),
)
_POINTERS = (b"/annex/objects/", b"../", b".git/annex/", b"version https://git-lfs")
_LONGEST_POINTER = 1024
_NOT_RAW_FIF = re.compile(r"(?i)[-_](annot|eve|epo|ave|ica|cov|proj|trans|fwd|inv|src|bem|sol|dig|montage|info)\.fif$")
_LATER_FIF = re.compile(r"(?i)-\d+(?=\.fif$)|(?<=_split-)\d+(?=_.*\.fif$)")
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".dat": ".lay"}


def is_placeholder(path: Path) -> bool:
    """Whether git-annex, DataLad or Git LFS left a link or a pointer in place of a file that was not downloaded."""
    if not path.exists():
        return path.is_symlink()
    return path.is_file() and path.stat().st_size <= _LONGEST_POINTER and path.read_bytes().startswith(_POINTERS)


def main_file(path: Path) -> Path:
    """A recording of several files goes by its header, whichever of them was named."""
    if path.is_dir() or path.suffix.lower() in RECORDING_SUFFIXES:
        return path
    if header := _HEADERS.get(path.suffix.lower()):
        path = (path.is_file() and named_like(path, path.stem + header)) or path
    return next(filter(Path.is_file, (path.with_name(f"{name}.hea") for name in (path.name, path.stem))), path)


def _is_main_file(path: Path) -> bool:
    """Other programs use some of these suffixes, and BrainVision's data have Nihon Kohden's."""
    if (suffix := path.suffix.lower()) == ".eeg":
        return is_nihon_kohden(path) or (is_placeholder(path) and not named_like(path, f"{path.stem}.vhdr"))
    return suffix in PREFERRED_SUFFIXES and not _NOT_RAW_FIF.search(path.name)


def without_later_parts(files: Sequence[Path]) -> list[Path]:
    """A long FIF recording goes on in numbered files. Only the first says which, since night-2 may be another night."""
    by_family: dict[Path, list[Path]] = {}
    for path in (each for each in files if each.suffix.lower() == ".fif"):
        by_family.setdefault(path.with_name(_LATER_FIF.sub("", path.name)), []).append(path)
    parts: set[Path] = set()
    for family in (own for own in by_family.values() if len(own) > 1):
        family.sort(key=lambda path: (len(path.name), path.name))
        for place, path in enumerate(family):
            if path not in parts:  # one that cannot be read is reported once, for all that follow it
                parts |= set(family[place + 1 :] if (found := later_parts(path)) is None else found)
    return [path for path in files if path not in parts]


def _in_other_formats(files: Sequence[Path]) -> list[Path]:
    """One file a recording. An export as EDF beside it is taken instead."""
    by_stem: dict[Path, list[Path]] = {}
    for path in filter(_is_main_file, files):
        if path.suffix.lower() in MNE_SUFFIXES or not holds_only_annotations(path):
            by_stem.setdefault(path.with_suffix(""), []).append(path)
    best = [min(paths, key=lambda path: PREFERRED_SUFFIXES.index(path.suffix.lower())) for paths in by_stem.values()]
    return without_later_parts([path for path in best if path.suffix.lower() in MNE_SUFFIXES])


def originals_among(files: Sequence[Path]) -> dict[Path, list[Path]]:
    """By a recording's path without its suffix: the files of that name in formats that MNE reads."""
    by_stem: dict[Path, list[Path]] = {}
    for path in (each for each in files if each.suffix.lower() in MNE_SUFFIXES and _is_main_file(each)):
        by_stem.setdefault(path.with_suffix(""), []).append(path)
    return by_stem


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """Without files of annotations alone, and WFDB headers that only describe an EDF file or a segment of a record."""
    others = set(_in_other_formats(files)) if any(path.suffix.lower() in MNE_SUFFIXES for path in files) else set()
    found = [
        path
        for path in files
        if path in others or (path.suffix.lower() in RECORDING_SUFFIXES and not holds_only_annotations(path))
    ]
    headers = [path for path in found if path.suffix.lower() == ".hea"]
    signals = set(found) - set(headers)
    parts = set()
    for header in headers:
        try:
            lines = [line.split() for line in read_text(header).split("\n") if line.strip() and line.strip()[0] != "#"]
        except InputError:
            continue  # reported when it is opened
        if lines and "/" in lines[0][0]:
            parts |= {header.parent / f"{line[0]}.hea" for line in lines[1:]}
        elif any(header.parent / line[0] in signals for line in lines[1:]):
            parts.add(header)
    return [path for path in found if path not in parts]


def open_source(path: Path) -> Source:
    opener = _OPENERS.get(path.suffix.lower())
    if opener is None:
        raise InputError(
            f"{path} holds no EEG that can be read: its format is not one that is known. "
            "Export a recording as EDF; give a table of seizures with --annotations."
        )
    try:
        if is_placeholder(path):
            raise InputError(f"{path} is a git-annex or Git LFS placeholder. Download the file that it stands for.")
        before, source = file_state(path), opener(path)
        # A cloud drive changes a file's state when it fetches it, so a change is not yet a fault.
        return source if dict(source.states).get(path, before) == before else opener(path)
    except OSError as error:
        raise unreadable(path, error) from None


def own_events(source: Source) -> list[Event] | None:
    """The annotations in or beside a recording; None where it has no place for any. Refuses those that may be short."""
    path, reader = source.files[0], source.reader
    if isinstance(reader, MneReader):
        if reader.doubts:
            raise InputError(
                f"{reader.doubts[0]}. Copy the whole recording again, or give its seizures with --annotations."
            )
        return None if reader.events is None else list(map(source.placed, reader.events))
    if isinstance(reader, WfdbReader):
        frame_rate = source.traces[0].rate / reader.samples_per_frame[0]
        events, beside = None, [path.with_suffix(f".{annotator}") for annotator in ANNOTATORS]
    else:
        frame_rate = source.traces[0].rate
        events = reader.events() if isinstance(reader, EdfReader) and reader.annotation_columns else None
        beside = [path.with_name(f"{path.name}.seizures")]
    for file in beside:
        if file.is_file():
            events = (events or []) + read_wfdb_events(file, frame_rate)
    return events
