"""Whose recording a file is."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipelines.datasets.folders import absolute
from pipelines.errors import unknown_name

KAGGLE_CLIP = re.compile(r"(?P<subject>.+)_(?P<state>preictal|interictal|test)_segment_(?P<number>\d+)\.mat", re.I)
_CHBMIT_CASE = re.compile(r"(?:sub-)?(chb\d\d)[a-c]?", re.I)
_TUH_RECORDING = re.compile(r"([a-z]{8}|\d{8})_s\d{3}_t\d{3}", re.I)

_SORTING_FOLDER = re.compile(
    r"(train(ing)?|test(ing)?|dev|eval(uation)?|val(id(ation)?)?|h[eo]ld[\W_]?out"
    r"|(non?[\W_]?)?(seizures?|sz|ictal|epilep(sy|tic))([\W_]?free)?|(inter|pre|post)[\W_]?ictal"
    r"|(ab)?normal|healthy|controls?|background|bckg|baseline)([\W_]?(set|data))?",
    re.I,
)


_CONTAINER = re.compile(
    r"edfs?|bdf|i?eegs?|raw|data|recordings?|signals?|exports?|filtered|(pre)?processed|patients|subjects"
    r"|\d\d_tcp_\w+|(.*[\W_])?(montage|bipolar|unipolar|monopolar|referential|average|avg)([\W_].*|[a-z\d])?|\d+ ?hz"
    r"|(site|hospital|cent(er|re)|clinic|batch|cohort|ward)([\W_].*|[a-z]|\d+)?",
    re.I,
)
_VISIT = (
    r"(visit|session|ses|admission|stay|day|night|week|run|part|rec|recording|study|eeg|follow[\W_]?up)[\W_]?\d+"
    r"|ses-\w+|s\d{3}_\d{4}(_\d\d_\d\d)?|(19|20)\d\d[-_.]\d\d([-_.]\d\d)?|\d\d[-_.]\d\d[-_.](19|20)\d\d"
    r"|follow[\W_]?up|(pre|post)[\W_]?(op|surgery)"
)
_NUMBERED_PATIENT = re.compile(r"(sub|subj|subject|pat|patient|pt|pn|case|chb)[\W_]?\d+|p[\W_]?\d{2,}", re.I)


def sorts_recordings(folder: str) -> bool:
    """Whether a folder is named for a side of a split or for a class, so that one subject can be in several."""
    return bool(_SORTING_FOLDER.fullmatch(folder))


def is_container(folder: str) -> bool:
    """Whether it is named for a format, a montage or a site."""
    return bool(_CONTAINER.fullmatch(folder))


def is_visit(folder: str) -> bool:
    return bool(re.fullmatch(_VISIT, folder, re.I))


def names_a_patient(folder: str) -> bool:
    return bool(_NUMBERED_PATIENT.fullmatch(folder))


def without_visit(folder: str) -> str:
    """anna_visit2 as anna."""
    return re.sub(rf"(?<=\w)[\W_]+({_VISIT})$", "", folder, flags=re.I)


def is_tuh_recording(path: Path) -> bool:
    return bool(_TUH_RECORDING.fullmatch(path.stem))


def subject_named(label: str) -> str:
    """The subject behind a folder name or subject label. CHB-MIT's cases are known in any layout."""
    if case := _CHBMIT_CASE.fullmatch(label):
        return {"chb21": "chb01"}.get(case[1].lower(), case[1].lower())
    return label


def subject_of(path: Path) -> str:
    """The best guess from the path alone."""
    folders = absolute(path).parent.parts[::-1][:4]
    own = (name for name in folders if not (sorts_recordings(name) or is_container(name) or is_visit(name)))
    return subject_in_name(path) or subject_named(next(own, folders[0]))


def subject_in_name(path: Path) -> str | None:
    """The subject where the file is named as in Kaggle's contest, BIDS, CHB-MIT or the TUH corpus."""
    if clip := KAGGLE_CLIP.fullmatch(path.name):
        return clip["subject"]
    prefix = path.stem.split("_")[0]
    if prefix.startswith("sub-") or _CHBMIT_CASE.fullmatch(prefix) or is_tuh_recording(path):
        return subject_named(prefix)
    return None


def subject_key(label: str) -> str:
    """The same for each way to write one subject."""
    return subject_named(label.strip()).casefold().removeprefix("sub-")


def choose_subjects(subjects: Iterable[str], wanted: Sequence[str]) -> set[str]:
    """The subjects that --subjects names, or everyone."""
    everyone = set(subjects)
    chosen: set[str] = set()
    for name in wanted:
        matches = {name} & everyone or {subject for subject in everyone if subject_key(subject) == subject_key(name)}
        if not matches:
            raise unknown_name("subject in --subjects", name, everyone)
        chosen |= matches
    return chosen or everyone
