"""Which layout a folder or file has."""

import shlex
from pathlib import Path

from pipelines.datasets.folders import find_files
from pipelines.datasets.formats.any_file import RECORDING_SUFFIXES
from pipelines.datasets.formats.through_mne import MNE_SUFFIXES
from pipelines.datasets.layouts import bids, bonn, chbmit
from pipelines.datasets.layouts.files import DEFAULT_TABLE
from pipelines.datasets.subjects import KAGGLE_CLIP
from pipelines.errors import InputError


def recognise_layout(root: Path) -> str:
    files = find_files(root)
    beside = list(root.parent.iterdir()) if root.suffix.lower() in (".edf", ".bdf") else []
    if any(map(chbmit.reads_like_summary, files + beside)):
        return "chbmit"
    if any(bids.is_bids_recording(path) and path.parent.name in ("eeg", "ieeg") for path in files):
        return "bids"
    if clip := next((path for path in files if "_ictal_segment_" in path.name and path.suffix == ".mat"), None):
        raise InputError(
            f"{clip} is a one-second clip of Kaggle's seizure detection contest, which is not read. The clips that are "
            "read are those of the prediction contest, such as Dog_1_preictal_segment_0001.mat."
        )
    if any(KAGGLE_CLIP.fullmatch(path.name) for path in files):
        return "kaggle"
    if any(path.suffix.lower() in (*RECORDING_SUFFIXES, *MNE_SUFFIXES) for path in files):
        return "files"
    if any(bonn.is_segment(path) or path.suffix.lower() == ".zip" for path in files) or root.suffix.lower() == ".txt":
        return "bonn"
    return "files"


def check_is_one_dataset(root: Path) -> None:
    """Refuse a folder of several datasets, since one layout would misread the others."""

    def has_table(folder: Path) -> bool:
        return any(path.name.lower() == DEFAULT_TABLE for path in folder.iterdir())

    if not root.is_dir() or has_table(root):
        return
    folders = sorted({root / path.relative_to(root).parts[0] for path in find_files(root) if path.parent != root})
    # A plain folder with no table may be a case that lacks its summary, which the layout's own reader reports.
    layouts = {
        folder: layout for folder in folders if (layout := recognise_layout(folder)) != "files" or has_table(folder)
    }
    if len(set(layouts.values())) > 1:
        flags = [f"--data {shlex.quote(str(folder))}" for folder in layouts]
        raise InputError(
            f"{root} holds datasets of different layouts ({', '.join(sorted(set(layouts.values())))}). "
            f"Name each, so that it is read by its own: {' '.join(flags[:6])}{' and so on' * (len(flags) > 6)}"
        )
