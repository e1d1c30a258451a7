"""The way in: a dataset from the user's options, or single recordings for a trained model."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from pipelines.datasets.assemble import assemble, build_recording, in_order
from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import absolute, find_files, publish, short_names
from pipelines.datasets.formats.any_file import RECORDING_SUFFIXES, main_file, open_source, recordings_among
from pipelines.datasets.layouts import bids, bonn, chbmit, kaggle
from pipelines.datasets.layouts.files import read_files
from pipelines.datasets.options import DataOptions
from pipelines.datasets.people import KAGGLE_CLIP, person_of
from pipelines.datasets.recording import Dataset, Recording
from pipelines.datasets.simulated import Cohort, PredictionCohort, write_cohort, write_prediction_cohort
from pipelines.datasets.simulated.writing import is_simulated
from pipelines.datasets.source import MAX_SAMPLING_RATE, Entry
from pipelines.errors import InputError, unknown_name

__all__ = ["DATASETS", "load_dataset", "load_recordings", "person_of"]

DATASETS = ("simulated", "bonn", "chbmit", "kaggle", "bids", "files")
_SIMULATION_VERSION = 2  # raise it when the simulated signals change, so that workspaces write them again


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
        return _default_cohort(options, scratch), "chbmit"
    root = main_file(absolute(options.data))
    if not root.exists():
        raise InputError(f"--data {options.data} does not exist. Give a folder of recordings, or one file.")
    if name == "simulated" and not is_simulated(root):
        raise InputError(f"--data {options.data} is not a simulated cohort. Leave out --dataset, or --data.")
    return root, name if name and name != "simulated" else _recognise(root, options)


def _default_cohort(options: DataOptions, scratch: Path) -> Path:
    cohort = PredictionCohort() if options.task == "prediction" else Cohort()
    key = hashlib.sha256(repr((_SIMULATION_VERSION, cohort)).encode()).hexdigest()[:8]

    def write(folder: Path) -> Path:
        return write_cohort(folder, cohort) if isinstance(cohort, Cohort) else write_prediction_cohort(folder, cohort)

    return publish(scratch / f"simulated-{options.task}-{key}", write)


def _recognise(root: Path, options: DataOptions) -> str:
    if options.annotations is not None:
        return "files"
    files = find_files(root)
    beside = list(root.parent.iterdir()) if root.suffix.lower() in (".edf", ".bdf") else []
    if any(map(chbmit.reads_like_summary, files + beside)):
        return "chbmit"
    if any(bids.is_bids_recording(path) and path.parent.name in ("eeg", "ieeg") for path in files):
        return "bids"
    if any(KAGGLE_CLIP.fullmatch(path.name) for path in files):
        return "kaggle"
    if any(path.suffix.lower() in RECORDING_SUFFIXES for path in files):
        return "files"
    if any(bonn.is_segment(path) or path.suffix.lower() == ".zip" for path in files) or root.suffix.lower() == ".txt":
        return "bonn"
    return "files"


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
