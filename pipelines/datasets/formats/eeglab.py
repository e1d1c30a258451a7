"""EEGLAB: a .set file, with its samples inside it or in an .fdt."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from pipelines.datasets.formats.mne_raw import marks_of
from pipelines.datasets.formats.vendor import VendorFiles, named_like
from pipelines.datasets.source import Event

_EEGLAB_TEXTS = {"value", "label", "code", "description", "comment", "name", "text"}


def eeglab_files(path: Path) -> VendorFiles:
    data = named_like(path, f"{path.stem}.fdt")
    if path.suffix == ".set" and (data is None or data.name == f"{path.stem}.fdt"):
        return VendorFiles()
    return VendorFiles(data or path, {"r.set": path} | ({"r.fdt": data} if data else {}))


def _eeglab_texts(path: Path, rate: float) -> list[Event]:
    """MNE reads an event's type alone, and importers put its text in other fields too."""
    if find_spec("pymatreader") is None:
        return []
    from pymatreader import read_mat

    content = read_mat(path, ["EEG", "event"], ignore_fields=["data"])
    fields = content.get("EEG", content).get("event")
    if not isinstance(fields, dict) or "latency" not in fields:
        return []
    table = {name: values if isinstance(fields["latency"], list) else [values] for name, values in fields.items()}
    events = []
    for name in table.keys() & _EEGLAB_TEXTS:
        for row, text in enumerate(table[name]):
            if (
                isinstance(text, str)
                and text not in (table["type"][row], "boundary")
                and np.size(latency := table["latency"][row])
            ):
                samples = float(np.nansum(table["duration"][row])) if "duration" in table else 0
                events.append(Event((float(latency) - 1) / rate, samples / rate if samples > 1 else None, text))
    return events


def with_eeglab_events(path: Path, rate: float, files: VendorFiles) -> VendorFiles:
    import mne

    # The Raw's own are cropped to the signal. A boundary lasts as long as what was cut out there.
    events = marks_of(mne.read_annotations(path), 0, 1 / rate) + _eeglab_texts(path, rate)
    segments, removed = [(0, 0.0)], 0.0
    for cut in sorted(each[:2] for each in events if each.text == "boundary" and each.onset > 0 and each.duration):
        removed += cut[1] or 0
        segments.append((first := int(cut[0] * rate + 0.75), first / rate + removed))
    return replace(files, events=[each for each in events if each.text != "boundary"], segments=segments, clock_step=0)
