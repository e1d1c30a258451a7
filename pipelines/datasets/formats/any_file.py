"""Opening a recording of any supported format."""

import re
from collections.abc import Sequence
from pathlib import Path

from pipelines.datasets.formats.bonn_text import open_bonn
from pipelines.datasets.formats.edf import EdfReader, open_edf
from pipelines.datasets.formats.edf_header import holds_only_annotations
from pipelines.datasets.formats.kaggle_mat import open_mat
from pipelines.datasets.formats.through_mne import MNE_SUFFIXES, MneReader, open_through_mne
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
UNSUPPORTED_SUFFIXES = (
    *(".cnt", ".gdf", ".trc", ".nwb", ".mefd", ".mef", ".tdat", ".e", ".erd", ".ncs", ".ns2", ".ns3", ".ns5", ".xdf"),
    *(".egi", ".mff", ".sig", ".smr", ".cdt", ".nedf", ".fif.gz", ".edf.gz"),
)
_POINTERS = (b"/annex/objects/", b"../", b".git/annex/", b"version https://git-lfs")
_LONGEST_POINTER = 1024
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
        path = next(filter(Path.is_file, [path.with_suffix(header)]), path)
    return next(filter(Path.is_file, (path.with_name(f"{name}.hea") for name in (path.name, path.stem))), path)


def _in_other_formats(files: Sequence[Path]) -> list[Path]:
    """One file a recording. An export as EDF beside it is taken instead, and FIF's further parts go with the first."""
    preferred = (*RECORDING_SUFFIXES, ".vhdr", ".fif", ".set", ".lay", ".eeg")
    by_stem: dict[Path, list[Path]] = {}
    for path in files:
        if path.suffix.lower() in preferred:
            by_stem.setdefault(path.with_suffix(""), []).append(path)
    best = {min(paths, key=lambda path: preferred.index(path.suffix.lower())) for paths in by_stem.values()}
    parts = {
        path
        for path in best
        if (first := re.sub(r"-\d+\.fif$", ".fif", path.name)) != path.name and path.with_name(first) in best
    }
    return [path for path in best - parts if path.suffix.lower() in MNE_SUFFIXES]


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """Without files of annotations alone, and WFDB headers that only describe an EDF file or a segment of a record."""
    others = set(_in_other_formats(files))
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
    """The annotations in or beside a recording; None where it has no place for any."""
    path, reader = source.files[0], source.reader
    if isinstance(reader, MneReader):
        return reader.events()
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
