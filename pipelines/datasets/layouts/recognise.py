"""Which layout a folder or file has."""

from pathlib import Path

from pipelines.datasets.folders import find_files
from pipelines.datasets.formats.any_file import RECORDING_SUFFIXES
from pipelines.datasets.formats.through_mne import MNE_SUFFIXES
from pipelines.datasets.layouts import bids, bonn, chbmit
from pipelines.datasets.people import KAGGLE_CLIP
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
