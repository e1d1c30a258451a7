"""An MNE Raw's signals and marks, in this project's terms."""

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.channels import names_an_electrode
from pipelines.datasets.source import Event, Source, Trace

# Converters call whatever they do not know EEG, so that type leaves the decision to the label.
_IS_EEG = {"eeg": None, "seeg": True, "ecog": True, "dbs": True}
LOCK = threading.Lock()  # MNE's readers and its logging keep state


def marks_of(annotations: Any, origin: float, one_sample: float) -> list[Event]:
    """BrainVision gives an instant the length of one sample and puts each marker's kind first, and so do its copies."""
    kind = re.compile(r"^(Comment|Stimulus|Response|Marker|UserDefined)/")
    return [
        Event(float(onset - origin), float(seconds) if seconds > 1.001 * one_sample else None, kind.sub("", str(text)))
        for onset, seconds, text in zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    ]


def traces_of(raw: Any, labels: Sequence[str]) -> tuple[tuple[Trace, ...], tuple[float, ...]]:
    """A Raw's signals, and for each the factor that gives its unit.

    MNE takes the unit from an electrode that it calls misc, such as Nihon Kohden's FZ, and leaves it in volts.
    """
    from mne.io.constants import FIFF

    rate, samples, traces = float(raw.info["sfreq"]), int(raw.n_times), []
    kinds, units = raw.get_channel_types(), [channel["unit"] for channel in raw.info["chs"]]
    # No EEG reaches a volt, and none stays under a microvolt.
    is_small = np.zeros(len(labels), bool)
    if unitless := [
        place for place, unit in enumerate(units) if unit == FIFF.FIFF_UNIT_NONE and kinds[place] == "misc"
    ]:
        starts = np.linspace(0, max(samples - 1000, 0), 3).astype(int)
        with LOCK:
            pieces = [raw.get_data(unitless, first, min(first + 1000, samples), verbose="error") for first in starts]
        is_small[unitless] = np.abs(np.nan_to_num(np.hstack(pieces))).max(axis=1) < 1
    for label, kind, unit, small in zip(labels, kinds, units, is_small, strict=True):
        eeg = None if kind == "misc" and names_an_electrode(label) else _IS_EEG.get(kind, False)
        traces.append(Trace(label, "uV" if unit == FIFF.FIFF_UNIT_V or small else "", rate, samples, eeg))
    return tuple(traces), tuple(1e6 if trace.unit else 1.0 for trace in traces)


@dataclass(frozen=True)
class RawReader:
    raw: Any
    gains: tuple[float, ...]

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        with LOCK:
            values = self.raw.get_data(traces, start, stop, verbose="error")
        return (values * np.array(self.gains)[traces, None]).astype(np.float32)


def source_of_raw(raw: Any) -> Source:
    """An MNE Raw that the caller holds. The channels that it marks as bad are not used."""
    traces, gains = traces_of(raw, raw.ch_names)
    traces = tuple(trace._replace(calibrated=trace.label not in raw.info["bads"]) for trace in traces)
    return Source((Path("The Raw"),), traces, int(raw.n_times) / float(raw.info["sfreq"]), RawReader(raw, gains))
