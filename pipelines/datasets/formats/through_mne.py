"""BrainVision, EEGLAB, FIF, Nihon Kohden and Persyst, whose samples MNE reads a range at a time."""

import contextlib
import re
import struct
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.findings import OtherFormatError
from pipelines.datasets.formats.brainvision import brainvision_files
from pipelines.datasets.formats.eeglab import eeglab_files, with_eeglab_events
from pipelines.datasets.formats.mne_raw import LOCK, RawReader, marks_of, traces_of
from pipelines.datasets.formats.nihon_kohden import OTHER_INPUT, nihon_kohden_files
from pipelines.datasets.formats.persyst import persyst_files
from pipelines.datasets.formats.vendor import VendorFiles, cut_short
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import MAX_CHANNELS, MAX_SECONDS, Event, Source
from pipelines.errors import InputError
from pipelines.hashing import digest, file_state

_READERS = {".vhdr": "brainvision", ".set": "eeglab", ".fif": "fif", ".eeg": "nihon", ".lay": "persyst"}
_VENDORS = {".vhdr": brainvision_files, ".eeg": nihon_kohden_files, ".lay": persyst_files, ".set": eeglab_files}
_SIGNATURES = {".set": b"MATLAB", ".fif": b"\x00\x00\x00d"}
MNE_SUFFIXES = tuple(_READERS)
NEEDS_EXTRA = "needs MNE: pip install '.[formats]' in this project's folder"
# What MNE may say without a sample or a mark being lost. Anything else that it says is a doubt.
_HARMLESS = re.compile(
    r"(?is)naming conventions|coordinate|positions?|montage|head radius|fiducial|nasion|filter|(high|low)pass|"
    r"'boundary' events|Data file name in EEG\.data|Unknown types found|No (PNT|LOG) file|channel definitions|"
    r"DataPoints|preloaded|names are not unique|sample index of -1|MATLAB objects|Complex objects|Active Shielding"
)
_CROPPED = re.compile(r"(Omitted|Limited) \d+ annotation")
_PREVIOUS_FILE_TAG = struct.pack(">5i", 115, 3, 4, 0, 1)  # FIFF_REF_ROLE, an integer: FIFFV_ROLE_PREV_FILE


def has_mne() -> bool:
    return find_spec("mne") is not None


@contextlib.contextmanager
def _listening() -> Iterator[list[str]]:
    """Yields a list that gets MNE's warnings, which are its only sign that something was dropped."""
    import mne

    said: list[str] = []
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        yield said
    said += [str(each.message) for each in caught if issubclass(each.category, RuntimeWarning)]


@lru_cache(maxsize=4)
def _opened(path: Path, state: object) -> tuple[Any, VendorFiles]:
    import mne

    suffix = path.suffix.lower()
    files = _VENDORS[suffix](path) if suffix in _VENDORS else VendorFiles()
    with _listening() as said, tempfile.TemporaryDirectory() as folder:
        for name, content in files.staged.items():
            place = Path(folder, name)
            place.symlink_to(content) if isinstance(content, Path) else place.write_bytes(content)
        shown = Path(folder, next(iter(files.staged))) if files.staged else path
        raw = getattr(mne.io, f"read_raw_{_READERS[suffix]}")(shown, preload=False)
        if files.data and Path(folder) in Path(raw.filenames[0]).parents:
            raw.filenames = [files.data]
        if suffix == ".set":
            files = with_eeglab_events(shown, raw.info["sfreq"], files)
        elif suffix == ".fif":
            clock = began.timestamp() + raw.first_time if (began := raw.info["meas_date"]) else None
            files = VendorFiles(events=marks_of(raw.annotations, raw.first_time, 1 / raw.info["sfreq"]), clock=clock)
        try:
            raw.get_data([0], raw.n_times - 1, raw.n_times)
        except Exception:  # MNE raises every kind
            raise InputError(f"{raw.filenames[-1]} is cut short. Copy it again.") from None
    lost = [each for each in said if not (_HARMLESS.search(each) or (suffix != ".fif" and _CROPPED.match(each)))]
    doubts = [f"{path} may be damaged or cut short. MNE says: {' '.join(each.split()).rstrip('.')}" for each in lost]
    return raw, replace(files, doubts=[*files.doubts, *doubts])


def _raw(path: Path, state: object) -> tuple[Any, VendorFiles]:
    try:
        with LOCK:
            return _opened(path, state)
    except InputError:
        raise
    except Exception as error:  # MNE raises every kind
        if "pymatreader" in str(error) or "v7.3" in str(error):
            raise InputError(f"{path} is in MATLAB's format 7.3, which {NEEDS_EXTRA}.") from None
        signature = _SIGNATURES.get(path.suffix.lower(), b"")
        with path.open("rb") as file:
            kind = InputError if signature.startswith(file.read(len(signature))) else OtherFormatError
        raise kind(
            f"{path} cannot be read by MNE ({type(error).__name__}: {error}). It may be cut short. Copy it again."
        ) from None


def _state(path: Path) -> object:
    """It changes with the file, and with any that may be part of it."""
    own = (each for each in path.parent.iterdir() if each.name.casefold().startswith(path.stem.casefold()))
    return file_state(path.parent), *(file_state(each) for each in own if each.exists())


class _Run(NamedTuple):
    """Stored samples without a break."""

    first: int
    stop: int
    shift: int  # the samples of all pauses before it


@dataclass(frozen=True)
class MneReader:
    path: Path
    state: object
    gains: tuple[float, ...]
    runs: tuple[_Run, ...]
    events: Sequence[Event] | None
    doubts: Sequence[str]
    cropped_seconds: float

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        stored = RawReader(_raw(self.path, self.state)[0], self.gains)
        values = np.full((len(traces), stop - start), np.nan, np.float32)
        for first, last, shift in self.runs:
            if (low := max(start - shift, first)) < (high := min(stop - shift, last)):
                values[:, low + shift - start : high + shift - start] = stored.read(traces, low, high)
        return values


def _runs(files: VendorFiles, samples: int, rate: float) -> tuple[list[_Run], bool]:
    """And whether the length of any break is unknown."""
    segments = sorted(({0: None} | {first: clock for first, clock in files.segments if 0 <= first < samples}).items())
    runs, shift, is_unknown = [], 0, False
    for (first, clock), (stop, later) in pairwise([*segments, (samples, None)]):
        runs.append(_Run(first, stop, shift))
        pause = None if clock is None or later is None else later - clock - (stop - first) / rate
        if pause is not None and files.clock_step <= pause < MAX_SECONDS:
            shift += round(pause * rate)
        is_unknown |= stop < samples and (pause is None or not -max(files.clock_step, 1) <= pause < MAX_SECONDS)
    return runs, is_unknown


def _follows_a_part(path: Path) -> bool:
    """MNE reads a later part of a FIF recording as if it were the whole."""
    with path.open("rb") as file:
        return _PREVIOUS_FILE_TAG in file.read(2**22)


def _doubts(path: Path, files: VendorFiles, data: Path, seconds: float) -> list[str]:
    doubts = list(files.doubts)
    if late := [event for event in files.events or () if event.onset > seconds + 1]:
        doubts.append(
            f"{cut_short(data)}: it ends at {seconds:.10g} s, and a mark lies outside it, at {late[0].onset:.10g} s"
        )
    if path.suffix.lower() == ".fif" and _follows_a_part(path):
        doubts.append(f"{path} is a later part of a recording whose first part is missing")
    return doubts


def open_through_mne(path: Path) -> Source:
    if not has_mne():
        raise InputError(f"{path} is in a format that {NEEDS_EXTRA}.")
    raw, files = _raw(path, state := _state(path))
    if len(raw.ch_names) > MAX_CHANNELS:
        raise InputError(f"{path} has {len(raw.ch_names)} signals; up to {MAX_CHANNELS} can be read. Export fewer.")
    rate, stored = float(raw.info["sfreq"]), int(raw.n_times)
    traces, gains = traces_of(raw, [files.labels.get(place, name) for place, name in enumerate(raw.ch_names)])
    if path.suffix.lower() == ".eeg":  # MNE goes by single letters in the usual names
        traces = tuple(trace._replace(eeg=False if OTHER_INPUT.match(trace.label) else None) for trace in traces)
    runs, has_unknown_pause = _runs(files, stored, rate)
    gaps = [
        Interval((after.first + before.shift) / rate, (after.first + after.shift) / rate)
        for before, after in pairwise(runs)
        if after.shift > before.shift
    ]
    parts = tuple(dict.fromkeys((path, *(Path(name) for name in raw.filenames if not path.samefile(name)))))
    doubts, repairs = _doubts(path, files, parts[-1], stored / rate), list(files.repairs)
    repairs += ["A pause of unknown length was closed up"] * has_unknown_pause
    repairs += ["Its marks may be incomplete, and its pauses with them"] * bool(doubts)
    if bad := raw.info["bads"]:
        repairs.append(f"Marked bad in the file but not left out ({', '.join(bad)}; see --channels)")
    # Releases up to 0.2.0 may have read these otherwise, so their stored features must not be used.
    has_coordinates = path.suffix.lower() == ".vhdr" and b"[coordinates]" in path.read_bytes().lower()
    was_misread = (
        gaps or has_coordinates or "misc" in raw.get_channel_types() or path.suffix.lower() in (".eeg", ".lay")
    )
    return Source(
        parts,
        tuple(trace._replace(samples=stored + runs[-1].shift) for trace in traces),
        (stored + runs[-1].shift) / rate,
        MneReader(path, state, gains, tuple(runs), files.events, doubts, raw.first_time),
        tuple(gaps),
        files.clock,
        tuple(repairs),
        beside=tuple(files.beside),
        hides_gaps=True,
        reading=digest(gaps, [trace[:2] for trace in traces]) if was_misread else "",
    )


def later_parts(path: Path) -> list[Path] | None:
    """The files that a FIF file goes on in; None if it cannot say."""
    try:
        return [Path(name) for name in _raw(path, _state(path))[0].filenames[1:]] if has_mne() else None
    except InputError:
        return None


def fif_annotations(path: Path, source: Source) -> list[Event]:
    """Those of MNE's -annot.fif, which count from its origin if it has one."""
    import mne

    try:
        with LOCK, _listening():
            annotations = mne.read_annotations(path)
    except Exception as error:  # MNE raises every kind
        raise InputError(f"{path} cannot be read by MNE ({error}). It may be cut short. Copy it again.") from None
    origin = annotations.orig_time
    start = source.clock - origin.timestamp() if origin and source.clock is not None else 0
    return [event._replace(place=str(path)) for event in marks_of(annotations, start, 1 / source.traces[0].rate)]
