"""Opening a recording of any supported format."""

from collections.abc import Sequence
from pathlib import Path

from pipelines.datasets.formats.bonn_text import open_bonn
from pipelines.datasets.formats.edf import EdfReader, open_edf
from pipelines.datasets.formats.kaggle_mat import open_mat
from pipelines.datasets.formats.wfdb_record import ANNOTATORS, WfdbReader, open_wfdb, read_wfdb_events
from pipelines.datasets.source import Event, Source
from pipelines.errors import InputError
from pipelines.text import read_text, unreadable

_OPENERS = {
    ".edf": open_edf,
    ".bdf": open_edf,
    ".rec": open_edf,
    ".hea": open_wfdb,
    ".txt": open_bonn,
    ".mat": open_mat,
}
RECORDING_SUFFIXES = (".edf", ".bdf", ".rec", ".hea")
UNSUPPORTED_SUFFIXES = (".vhdr", ".set", ".fif", ".cnt", ".gdf", ".trc", ".nwb", ".mefd", ".e")


def main_file(path: Path) -> Path:
    """A WFDB record goes by its header, whichever of its files was named."""
    if path.is_dir() or path.suffix.lower() in RECORDING_SUFFIXES:
        return path
    return next(filter(Path.is_file, (path.with_name(f"{name}.hea") for name in (path.name, path.stem))), path)


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """Without the WFDB headers that only describe an EDF file, or a segment of another record."""
    found = [path for path in files if path.suffix.lower() in RECORDING_SUFFIXES]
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
            f"{path} holds no EEG that can be read: it is not EDF, BDF, WFDB, Bonn text or a Kaggle .mat clip. "
            "Export a recording as EDF; give a table of seizures with --annotations."
        )
    try:
        return opener(path)
    except OSError as error:
        raise unreadable(path, error) from None


def own_events(source: Source) -> list[Event] | None:
    """The annotations in or beside a recording; None where it has no place for any."""
    path, reader = source.files[0], source.reader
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
