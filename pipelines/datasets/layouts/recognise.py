"""Which layout a folder or file has."""

from pathlib import Path

from pipelines.datasets.folders import find_files
from pipelines.datasets.formats.any_file import RECORDING_SUFFIXES
from pipelines.datasets.layouts import bids, bonn, chbmit
from pipelines.datasets.people import KAGGLE_CLIP


def recognise_layout(root: Path) -> str:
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
