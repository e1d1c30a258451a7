"""Whose recording a file is."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipelines.datasets.folders import absolute
from pipelines.errors import unknown_name

KAGGLE_CLIP = re.compile(r"(?P<person>.+)_(?P<state>preictal|interictal|test)_segment_(?P<number>\d+)\.mat", re.I)
_CHBMIT_CASE = re.compile(r"(?:sub-)?(chb\d\d)[a-c]?", re.I)

_SORTING_FOLDER = re.compile(
    r"(train(ing)?|test(ing)?|dev|eval(uation)?|val(id(ation)?)?|h[eo]ld[\W_]?out"
    r"|(non?[\W_]?)?(seizures?|sz|ictal|epilep(sy|tic))([\W_]?free)?|(inter|pre|post)[\W_]?ictal"
    r"|(ab)?normal|healthy|controls?|background|bckg|baseline)([\W_]?(set|data))?",
    re.I,
)


def sorts_recordings(folder: str) -> bool:
    """Whether a folder is named for a side of a split or for a class, so that one person can be in several."""
    return bool(_SORTING_FOLDER.fullmatch(folder))


def person_named(label: str) -> str:
    """The person behind a folder name or subject label. CHB-MIT's cases are known in any layout."""
    if case := _CHBMIT_CASE.fullmatch(label):
        return {"chb21": "chb01"}.get(case[1].lower(), case[1].lower())
    return label


def person_of(path: Path) -> str:
    """The best guess from the path alone."""
    return person_in_name(path) or person_named(absolute(path).parent.name)


def person_in_name(path: Path) -> str | None:
    """The person where the file is named as in Kaggle's contest, BIDS or CHB-MIT."""
    if clip := KAGGLE_CLIP.fullmatch(path.name):
        return clip["person"]
    prefix = path.stem.split("_")[0]
    if prefix.startswith("sub-") or _CHBMIT_CASE.fullmatch(prefix):
        return person_named(prefix)
    return None


def choose_people(people: Iterable[str], subjects: Sequence[str]) -> set[str]:
    """The people that --subjects names, or everyone."""
    everyone = set(people)

    def key(label: str) -> str:
        return person_named(label.strip()).casefold().removeprefix("sub-")

    chosen: set[str] = set()
    for subject in subjects:
        matches = {subject} & everyone or {person for person in everyone if key(person) == key(subject)}
        if not matches:
            raise unknown_name("subject in --subjects", subject, everyone)
        chosen |= matches
    return chosen or everyone
