"""The Bonn set: five sets of single-channel segments, labelled by the first letter of the file name."""

import hashlib
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import find_files
from pipelines.datasets.formats.any_file import open_source
from pipelines.datasets.options import DataOptions
from pipelines.datasets.recording import Interval
from pipelines.datasets.scratch import publish
from pipelines.datasets.source import Entry
from pipelines.errors import InputError

MAX_UNPACKED_BYTES = 2**28  # the whole set is 9 MB
MAX_ZIP_MEMBERS = 20_000
_SETS = "ZONFS"
_PAPER_LETTERS = str.maketrans("ABCDE", _SETS)
_SEGMENT = re.compile(r"[ZONFSA-E]\d{3}\.txt", re.I)


def is_segment(path: Path) -> bool:
    return _SEGMENT.fullmatch(path.name) is not None


def read_bonn(root: Path, options: DataOptions, findings: Findings, scratch: Path) -> list[Entry]:
    if options.subjects:
        raise InputError("--subjects cannot be used with Bonn, which does not say whose a file is. See --bonn-sets.")
    background, seizure = _compared_sets(options.bonn_sets)
    files = find_files(root)
    segments = [path for path in files if is_segment(path) or (path == root and path.suffix.lower() == ".txt")]
    for path in files:
        if path.suffix.lower() == ".zip":
            segments += find_files(_unpacked(path, scratch))
        elif path.suffix.lower() == ".txt" and path not in segments:
            findings.note("Not named like Z001.txt, so left out", path.name)
    if not segments:
        raise InputError(f"{root} holds no Bonn file such as Z001.txt. Unpack a zip of other recordings first.")
    entries = []
    for path in _without_copies(segments):
        letter = _set_of(path.name) if is_segment(path) else None
        if letter is None or letter in background + seizure:
            with findings.reading(path.name):
                source = open_source(path)
                seizures = (Interval(0.0, source.seconds),) if letter and letter in seizure else ()
                entries.append(Entry(path.name, path.name, source, seizures, labelled=letter is not None))
    present = {_set_of(entry.name) for entry in entries}
    if entries and (absent := [letter for letter in background + seizure if letter not in present]):
        if options.bonn_sets:
            raise InputError(f"--bonn-sets {options.bonn_sets}: {root} has no file of set {absent[0]}. Leave it out.")
        if root.suffix.lower() != ".txt":
            findings.warn(f"These Bonn sets are not there: {', '.join(absent)}.")
    if seizure != "S":
        findings.warn(f"Sets {', '.join(seizure)} count as seizure, as --bonn-sets asks; only S was recorded in one.")
    return entries


def _set_of(name: str) -> str:
    return name[0].upper().translate(_PAPER_LETTERS)


def _compared_sets(choice: str | None) -> tuple[str, str]:
    """The background sets and the seizure sets, from ZO-S, AB vs E, or just Z,O,S."""
    text = re.sub(r"VS\.?|[:/]", "-", (choice or _SETS).upper())
    sides = [re.sub(r"[\s,+_]", "", side).translate(_PAPER_LETTERS) for side in text.split("-")]
    if len(sides) == 1:
        sides = [sides[0].replace("S", ""), "S"]
    letters = "".join(sides)
    if len(sides) != 2 or not all(sides) or len(set(letters)) != len(letters) or not set(letters) <= set(_SETS):
        raise InputError(
            f"--bonn-sets {choice!r} is not two groups of different sets. Write background-seizure, such as ZO-S or "
            "ABCD-E, with the letters Z, O, N, F, S or A to E."
        )
    return (sides[1], sides[0]) if "S" in sides[0] else (sides[0], sides[1])


def _without_copies(segments: Sequence[Path]) -> list[Path]:
    """A zip often lies beside what was unpacked from it, and a copy must not land on both sides of a split."""
    by_name: dict[str, Path] = {}
    for path in segments:
        first = by_name.setdefault(_set_of(path.name) + path.stem[1:], path)
        if first != path and first.read_bytes().split() != path.read_bytes().split():
            raise InputError(f"{first} and {path} are the same Bonn segment with different contents. Remove one.")
    return list(by_name.values())


def _unpacked(archive: Path, scratch: Path) -> Path:
    def unpack(folder: Path) -> None:
        with zipfile.ZipFile(archive) as zipped:
            _unpack_segments(zipped, folder, archive, MAX_UNPACKED_BYTES, nested=False)

    try:
        if archive.stat().st_size > MAX_UNPACKED_BYTES:
            raise _too_large(archive)
        with archive.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return publish(scratch / f"bonn-{digest[:16]}", unpack)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, PermissionError) as error:
        raise InputError(f"{archive} cannot be unpacked: {error}. Download it again.") from None


def _unpack_segments(zipped: zipfile.ZipFile, folder: Path, archive: Path, budget: int, nested: bool) -> int:
    """Returns how many bytes may still be unpacked."""
    members = zipped.infolist()
    budget -= sum(member.file_size for member in members)
    if budget < 0 or len(members) > MAX_ZIP_MEMBERS:
        raise _too_large(archive)
    for member in members:
        # Only the last part of a name is used, so nothing can land outside the folder.
        target = folder / (re.split(r"[\\/]", member.filename)[-1] or "folder")
        if is_segment(target):
            content = zipped.read(member)
            if target.exists() and target.read_bytes() != content:
                raise InputError(f"{archive} holds two different files named {target.name}. Remove one.")
            target.write_bytes(content)
        elif target.suffix.lower() == ".zip" and not nested and not target.name.startswith("."):
            with zipped.open(member) as file, zipfile.ZipFile(file) as inner:
                budget = _unpack_segments(inner, folder, archive, budget, nested=True)
    return budget


def _too_large(archive: Path) -> InputError:
    return InputError(
        f"{archive} unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB or {MAX_ZIP_MEMBERS} files, so it is not "
        "the Bonn set. Unpack other datasets first and give their folder."
    )
