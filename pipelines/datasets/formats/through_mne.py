"""BrainVision, EEGLAB, FIF, Nihon Kohden and Persyst, which MNE reads a range at a time."""

import re
import threading
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.source import MAX_CHANNELS, Event, Source, Trace
from pipelines.errors import InputError
from pipelines.hashing import file_state

_READERS = {".vhdr": "brainvision", ".set": "eeglab", ".fif": "fif", ".eeg": "nihon", ".lay": "persyst"}
MNE_SUFFIXES = tuple(_READERS)
NEEDS_EXTRA = "needs MNE: pip install '.[formats]' in this project's folder"
# Converters call whatever they do not know EEG, so that type leaves the decision to the label.
_IS_EEG = {"eeg": None, "seeg": True, "ecog": True, "dbs": True}
_lock = threading.Lock()  # MNE's readers and its logging keep state


def has_mne() -> bool:
    return find_spec("mne") is not None


@lru_cache(maxsize=4)
def _opened(path: Path, state: int) -> Any:
    import mne

    return getattr(mne.io, f"read_raw_{_READERS[path.suffix.lower()]}")(path, preload=False, verbose="error")


def _raw(path: Path) -> Any:
    return _opened(path, file_state(path))


@dataclass(frozen=True)
class MneReader:
    path: Path
    gains: tuple[float, ...]

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        with _lock:
            raw = _raw(self.path)
        return _RawReader(raw, self.gains).read(traces, start, stop)

    def events(self) -> list[Event]:
        with _lock:
            raw = _raw(self.path)
        one_sample, annotations = 1.001 / raw.info["sfreq"], raw.annotations
        return [
            # BrainVision gives an instant the length of one sample, and puts each marker's kind before its text.
            Event(float(onset - raw.first_time), float(seconds) if seconds > one_sample else None, _without_kind(text))
            for onset, seconds, text in zip(
                annotations.onset, annotations.duration, annotations.description, strict=True
            )
        ]


def _without_kind(text: str) -> str:
    return re.sub(r"^(Comment|Stimulus|Response|Marker|UserDefined)/", "", str(text))


def _traces_of(raw: Any) -> tuple[tuple[Trace, ...], tuple[float, ...]]:
    """A Raw's signals, and for each the factor that gives its unit."""
    from mne.io.constants import FIFF

    rate, samples = float(raw.info["sfreq"]), int(raw.n_times)
    in_volts = [channel["unit"] == FIFF.FIFF_UNIT_V for channel in raw.info["chs"]]
    traces = tuple(
        Trace(label, "uV" if volts else "", rate, samples, _IS_EEG.get(kind, False))
        for label, kind, volts in zip(raw.ch_names, raw.get_channel_types(), in_volts, strict=True)
    )
    return traces, tuple(1e6 if volts else 1.0 for volts in in_volts)


def open_through_mne(path: Path) -> Source:
    if not has_mne():
        raise InputError(f"{path} is in a format that {NEEDS_EXTRA}.")
    try:
        with _lock:
            raw = _raw(path)
            raw.get_data([0], raw.n_times - 1, raw.n_times, verbose="error")  # fails if the file is cut short
    except Exception as error:  # MNE raises every kind
        raise InputError(f"{path} cannot be read by MNE ({type(error).__name__}: {error}). Export it again.") from None
    if len(raw.ch_names) > MAX_CHANNELS:
        raise InputError(f"{path} has {len(raw.ch_names)} signals; up to {MAX_CHANNELS} can be read. Export fewer.")
    (traces, gains), began = _traces_of(raw), raw.info["meas_date"]
    files = tuple(dict.fromkeys((path, *(Path(name) for name in raw.filenames if not path.samefile(name)))))
    clock = began.timestamp() + raw.first_time if began else None
    return Source(files, traces, int(raw.n_times) / float(raw.info["sfreq"]), MneReader(path, gains), clock=clock)


@dataclass(frozen=True)
class _RawReader:
    raw: Any
    gains: tuple[float, ...]

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        with _lock:
            values = self.raw.get_data(traces, start, stop, verbose="error")
        return (values * np.array(self.gains)[traces, None]).astype(np.float32)


def source_of_raw(raw: Any) -> Source:
    """An MNE Raw that the caller holds. The channels that it marks as bad are not used."""
    traces, gains = _traces_of(raw)
    traces = tuple(trace._replace(calibrated=trace.label not in raw.info["bads"]) for trace in traces)
    return Source((Path("The Raw"),), traces, int(raw.n_times) / float(raw.info["sfreq"]), _RawReader(raw, gains))
