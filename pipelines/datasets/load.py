"""The way in: a dataset from the user's options, or single recordings for a trained model."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, get_args

from pipelines.datasets.assemble import assemble, build_recording, channels_differ_by_subject
from pipelines.datasets.copies import without_copies
from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import absolute, find_files, short_names
from pipelines.datasets.formats.any_file import main_file, open_source, recordings_among
from pipelines.datasets.labelling import read_labelled
from pipelines.datasets.layouts import bonn, kaggle
from pipelines.datasets.layouts.recognise import check_is_one_dataset, recognise_layout
from pipelines.datasets.options import DataOptions, TableTimes
from pipelines.datasets.recording import Dataset, Recording
from pipelines.datasets.simulated.default import default_cohort
from pipelines.datasets.simulated.writing import is_simulated
from pipelines.datasets.source import MAX_SAMPLING_RATE, Entry, Source
from pipelines.datasets.subjects import KAGGLE_CLIP, subject_of
from pipelines.datasets.timeline import in_order, with_checked_seizures
from pipelines.errors import InputError, unknown_name
from pipelines.garbage_collection import no_collection

DATASETS = ("simulated", "bonn", "chbmit", "kaggle", "bids", "files")
# The channels and rate that a trained model wants of a subject with these files.
MontageFor = Callable[[str, Sequence[Source]], tuple[Sequence[str], float]]


class Reading(NamedTuple):
    """A dataset's recordings and labels, before its channels are chosen. Its doubts are in `findings`."""

    root: Path
    layout: str
    entries: list[Entry]
    findings: Findings


# A large table is millions of small objects with no cycle, which the collector would scan again and again.
@no_collection()
def read_entries(options: DataOptions, scratch: Path, keeps_doubts: bool = False) -> Reading:
    root, named = _locate(options, scratch)
    if not (named or options.annotations):
        check_is_one_dataset(root)
    layout = named or ("files" if options.annotations else recognise_layout(root))
    _check_options(options, layout)
    findings = Findings(options.skip_bad, root.is_file() and root.suffix.lower() != ".zip", keeps_doubts)
    if layout == "bonn":
        entries = bonn.read_bonn(root, options, findings, scratch)
    elif layout == "kaggle":
        entries = kaggle.read_kaggle(root, options, findings, scratch)
    else:
        layout, entries = read_labelled(root, named, options, findings)
        entries = without_copies(entries, findings) if layout == "files" else entries
    return Reading(root, layout, [with_checked_seizures(entry, findings) for entry in entries], findings)


def _by_subject(entries: Sequence[Entry]) -> list[list[Entry]]:
    subjects: dict[str, list[Entry]] = {}
    for entry in entries:
        subjects.setdefault(entry.subject, []).append(entry)
    return list(subjects.values())


def _assembled(reading: Reading, options: DataOptions) -> list[Recording]:
    _, layout, entries, findings = reading
    # With --skip-bad, recordings that lack the usual channels are skipped instead.
    if layout != "kaggle" and (options.channels or options.skip_bad or not channels_differ_by_subject(entries)):
        return assemble(entries, options.channels, options.sampling_rate, findings)
    if layout != "kaggle":
        findings.warn(
            "Subjects have different channels, so they need a model each (--split within-subject), or a method that "
            "treats all channels alike (invariant_cnn)."
        )
    recordings = []
    for own in _by_subject(entries):
        rate = options.sampling_rate or (kaggle.working_rate(own) if layout == "kaggle" else None)
        recordings += assemble(own, options.channels, rate, findings)
    return recordings


def _fitted_to_model(reading: Reading, montage_for: MontageFor) -> list[Recording]:
    recordings = []
    for own in _by_subject(reading.entries):
        channels, rate = montage_for(own[0].subject, [entry.source for entry in own if entry.source])
        for entry in own:
            with reading.findings.reading(entry.name):
                recordings.append(build_recording(entry, channels, rate, reading.findings))
    return recordings


def _name_subjects_without_seizures(recordings: Sequence[Recording], findings: Findings) -> None:
    if with_seizures := {recording.subject for recording in recordings if recording.seizures}:
        without = dict.fromkeys(each.subject for each in recordings if each.subject not in with_seizures)
        if without:
            findings.warn(f"Among subjects with seizures, these have none: {', '.join(without)}.")


def dataset_of(reading: Reading, options: DataOptions, montage_for: MontageFor | None = None) -> Dataset:
    """Settle the channels, the rate and the order. They come from the files, or from a model's `montage_for`."""
    root, layout, _, findings = reading
    findings.stop_if_doubtful()
    if not (recordings := _fitted_to_model(reading, montage_for) if montage_for else _assembled(reading, options)):
        reason = f"every one is bad. {findings.skipped[0]}" if findings.skipped else "check --data and --dataset."
        raise InputError(f"{root} holds no recording that can be read as {layout}: {reason}")
    if findings.skipped and options.task == "prediction" and layout in ("files", "bids"):
        findings.warn("Seizures in skipped recordings are not on the timeline, so clips near them may be mislabelled.")
    ordered = in_order(recordings, findings)
    simulated = is_simulated(root)
    name = "simulated" if simulated and layout == "chbmit" else layout
    if subjects_known := any(recording.subject != recording.name for recording in ordered):
        _name_subjects_without_seizures(ordered, findings)
    assumed = set(findings.unannotated)
    unannotated = tuple(each.name for each in ordered if each.name in assumed and each.labelled and each.signal)
    return Dataset(name, ordered, simulated, subjects_known, findings.warnings, findings.on_labels, unannotated)


def load_dataset(options: DataOptions, scratch: Path, montage_for: MontageFor | None = None) -> Dataset:
    """Read headers and annotations; samples stay on disk. `scratch` keeps what is generated or unpacked."""
    return dataset_of(read_entries(options, absolute(scratch)), options, montage_for)


def open_recordings(paths: Sequence[Path]) -> list[Entry]:
    """Unlabelled recordings, for a trained model. A folder stands for the recordings in it."""
    files = recording_files(paths)
    names = short_names(files, Path(os.path.commonpath(files))) if files else {}
    sources = {path: open_source(path) for path in files}
    return [Entry(names[path], subject_of(path), own, start=own.clock, labelled=False) for path, own in sources.items()]


def recording_files(paths: Sequence[Path]) -> list[Path]:
    """The files that `open_recordings` would read."""
    files = []
    for path in (main_file(absolute(path)) for path in paths):
        if not path.exists():
            raise InputError(f"{path} does not exist. Give a recording, or a folder of them.")
        inside = find_files(path)
        found = recordings_among(inside) + list(filter(_is_published_clip, inside)) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path} holds no EDF, BDF, WFDB, Bonn or Kaggle recording, and none that MNE reads.")
        files += found
    return list(dict.fromkeys(files))


def _is_published_clip(path: Path) -> bool:
    return bonn.is_segment(path) or bool(KAGGLE_CLIP.fullmatch(path.name))


def _locate(options: DataOptions, scratch: Path) -> tuple[Path, str | None]:
    """The folder or file to read, and its layout if the user named one."""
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
    return root, None if name == "simulated" else name


def _check_options(options: DataOptions, layout: str) -> None:
    for option, value, layouts in (
        ("--annotations", options.annotations, ("files", "bids", "chbmit", "simulated")),
        ("--seizure-labels", options.seizure_labels, ("files", "bids", *["chbmit"] * bool(options.annotations))),
        ("--bonn-sets", options.bonn_sets, ("bonn",)),
    ):
        if value and layout not in layouts:
            raise InputError(
                f"{option} applies to --dataset {' or '.join(layouts)}, and this data is read as {layout}. "
                "Leave it out, or check --data and --dataset."
            )
    if options.table_times not in (None, *get_args(TableTimes)):
        raise unknown_name("--table-times", str(options.table_times), get_args(TableTimes))
    if options.default_duration is not None and not 1 <= options.default_duration <= 3600:
        raise InputError(f"--default-duration {options.default_duration:g} is not between 1 and 3600 s.")
    if options.sampling_rate is not None and not 1 <= options.sampling_rate <= MAX_SAMPLING_RATE:
        raise InputError(f"--sampling-rate {options.sampling_rate:g} is not between 1 and {MAX_SAMPLING_RATE:g} Hz.")
