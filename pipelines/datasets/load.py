"""The way in: a dataset from the user's options, or single recordings for a trained model."""

import os
from collections.abc import Sequence
from pathlib import Path

from pipelines.datasets.assemble import assemble, build_recording
from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import absolute, find_files, short_names
from pipelines.datasets.formats.any_file import main_file, open_source, recordings_among
from pipelines.datasets.layouts import bids, bonn, chbmit, kaggle
from pipelines.datasets.layouts.files import read_files
from pipelines.datasets.layouts.recognise import recognise_layout
from pipelines.datasets.options import DataOptions
from pipelines.datasets.people import KAGGLE_CLIP, person_of
from pipelines.datasets.recording import Dataset, Recording
from pipelines.datasets.simulated.default import default_cohort
from pipelines.datasets.simulated.writing import is_simulated
from pipelines.datasets.source import MAX_SAMPLING_RATE, Entry
from pipelines.datasets.timeline import in_order
from pipelines.errors import InputError, unknown_name

DATASETS = ("simulated", "bonn", "chbmit", "kaggle", "bids", "files")


def load_dataset(options: DataOptions, scratch: Path) -> Dataset:
    """Read headers and annotations; samples stay on disk. `scratch` keeps what is generated or unpacked."""
    scratch = absolute(scratch)
    root, layout = _locate(options, scratch)
    _check_options(options, layout)
    findings = Findings(options.skip_bad, single_file=root.is_file() and root.suffix.lower() != ".zip")
    entries = _read_entries(layout, root, options, findings, scratch)
    if layout == "kaggle":  # electrodes are implanted, so no two subjects share channels
        recordings = []
        for person in dict.fromkeys(entry.person for entry in entries):
            own = [entry for entry in entries if entry.person == person]
            recordings += assemble(own, options.channels, options.sampling_rate or kaggle.working_rate(own), findings)
    else:
        recordings = assemble(entries, options.channels, options.sampling_rate, findings)
    if not recordings:
        reason = f"every one is bad. {findings.skipped[0]}" if findings.skipped else "check --data and --dataset."
        raise InputError(f"{root} holds no recording that can be read as {layout}: {reason}")
    if findings.skipped and options.task == "prediction" and layout in ("files", "bids"):
        findings.warn("Seizures in skipped recordings are not on the timeline, so clips near them may be mislabelled.")
    ordered = in_order(recordings, findings)
    simulated = is_simulated(root)
    name = "simulated" if simulated and layout == "chbmit" else layout
    people_known = any(recording.person != recording.name for recording in ordered)
    return Dataset(name, ordered, simulated, people_known, findings.warnings)


def load_recordings(paths: Sequence[Path], channels: Sequence[str], sampling_rate: float) -> list[Recording]:
    """Unlabelled recordings with a model's channels and rate. A folder stands for the recordings in it."""
    files = recording_files(paths)
    names = short_names(files, Path(os.path.commonpath(files))) if files else {}
    entries = [Entry(names[path], person_of(path), open_source(path), labelled=False) for path in files]
    return [build_recording(entry, channels, sampling_rate, Findings()) for entry in entries]


def recording_files(paths: Sequence[Path]) -> list[Path]:
    """The files that `load_recordings` would read."""
    files = []
    for path in (main_file(absolute(path)) for path in paths):
        if not path.exists():
            raise InputError(f"{path} does not exist. Give a recording, or a folder of them.")
        inside = find_files(path)
        found = recordings_among(inside) + list(filter(_is_published_clip, inside)) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path} holds no EDF, BDF, WFDB, Bonn or Kaggle recording.")
        files += found
    return list(dict.fromkeys(files))


def _is_published_clip(path: Path) -> bool:
    return bonn.is_segment(path) or bool(KAGGLE_CLIP.fullmatch(path.name))


def _locate(options: DataOptions, scratch: Path) -> tuple[Path, str]:
    name = options.dataset.lower().replace("-", "") if options.dataset else None
    if name is not None and name not in DATASETS:
        raise unknown_name("--dataset", options.dataset, DATASETS)
    if options.data is None:
        if name not in (None, "simulated"):
            raise InputError(f"--dataset {name} needs --data PATH, the folder that holds it.")
        _check_options(options, "simulated")
        return default_cohort(options.task, scratch), "chbmit"
    root = main_file(absolute(options.data))
    if not root.exists():
        raise InputError(f"--data {options.data} does not exist. Give a folder of recordings, or one file.")
    if name == "simulated" and not is_simulated(root):
        raise InputError(f"--data {options.data} is not a simulated cohort. Leave out --dataset, or --data.")
    if name and name != "simulated":
        return root, name
    return root, "files" if options.annotations else recognise_layout(root)


def _check_options(options: DataOptions, layout: str) -> None:
    for option, value, layouts in (
        ("--annotations", options.annotations, ("files",)),
        ("--seizure-labels", options.seizure_labels, ("files", "bids")),
        ("--bonn-sets", options.bonn_sets, ("bonn",)),
    ):
        if value and layout not in layouts:
            raise InputError(
                f"{option} applies to --dataset {' or '.join(layouts)}, and this data is read as {layout}. "
                "Leave it out, or check --data and --dataset."
            )
    if options.sampling_rate is not None and not 1 <= options.sampling_rate <= MAX_SAMPLING_RATE:
        raise InputError(f"--sampling-rate {options.sampling_rate:g} is not between 1 and {MAX_SAMPLING_RATE:g} Hz.")


def _read_entries(layout: str, root: Path, options: DataOptions, findings: Findings, scratch: Path) -> list[Entry]:
    if layout == "bonn":
        return bonn.read_bonn(root, options, findings, scratch)
    if layout == "kaggle":
        return kaggle.read_kaggle(root, options, findings, scratch)
    readers = {"chbmit": chbmit.read_chbmit, "bids": bids.read_bids, "files": read_files}
    return readers[layout](root, options, findings)
