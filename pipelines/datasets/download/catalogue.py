"""The public datasets: their terms, sizes, addresses and checksums."""

import hashlib
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pipelines.datasets.download.transfer import RemoteFile, fetch_text
from pipelines.datasets.folders import natural_order
from pipelines.datasets.layouts.bonn import MAX_UNPACKED_BYTES, is_segment
from pipelines.errors import InputError, StudyError, unknown_name

CHECKSUMS = "SHA256SUMS.txt"

_CHBMIT_ADDRESS = "https://physionet.org/files/chbmit/1.0.0"
_CHBMIT_TERMS = (
    "CHB-MIT Scalp EEG Database, under the Open Data Commons Attribution License 1.0: "
    "https://physionet.org/content/chbmit/1.0.0/. Credit Shoeb and Guttag, and PhysioNet, as that page asks."
)
# chb01 to chb24, from the hours and channels in their summaries.
_CHBMIT_MEGABYTES = (
    *(1720, 1500, 1610, 6860, 1650, 2830, 2840, 850, 3000, 2120, 1790, 1250),
    *(1470, 1340, 2790, 960, 1070, 1830, 1530, 1420, 1690, 1600, 1130, 930),
)

_SIENA_ADDRESS = "https://physionet.org/files/siena-scalp-eeg/1.0.0"
_SIENA_TERMS = (
    "Siena Scalp EEG Database, under Creative Commons Attribution 4.0: "
    "https://physionet.org/content/siena-scalp-eeg/1.0.0/. Credit Detti et al., and PhysioNet, as that page asks."
)
_SIENA_CASES = (0, 1, 3, 5, 6, 7, 9, 10, 11, 12, 13, 14, 16, 17)
_SIENA_MEGABYTES = 21_800  # in all; a case is taken to be an equal share of it

_BONN_ADDRESS = "https://www.ukbonn.de/site/assets/files"
_BONN_TERMS = (
    "Bonn EEG time series. The terms are at "
    "https://www.ukbonn.de/epileptologie/arbeitsgruppen/ag-lehnertz-neurophysik/downloads/. "
    "Cite Andrzejak et al., Phys. Rev. E 64, 061907 (2001)."
)
_BONN_FOLDERS = {"Z": 21874, "O": 21872, "N": 21871, "F": 21870, "S": 21875}
# Of each set's samples, not of its zip: mirrors pack the same files differently.
BONN_DIGESTS = {
    "Z": "e5d7ced3c3a2a26970707773bd0dff066062391f3702ebbff6e05e8eb3d12801",
    "O": "3e45947e70a7f46b60ffe67ddaaa5a9e376e097336c95dbc1b912828cac6d7ef",
    "N": "96127c19e4333844e3015d37ce2b7eec1165d4469daf89d76c9c504ec00c5ac0",
    "F": "16c46a2d8758d87698bbedf68ef0ab3ef8b8d34d2695618863ab82238d8cf387",
    "S": "619e1ddfc57500bfefe0eab38bb9cb9d5e0fff40ff16b091e03da37b49df6e6a",
}


@dataclass(frozen=True)
class Offer:
    """What a download would be. Making one contacts nobody."""

    name: str
    address: str
    terms: str
    approximate_bytes: int
    cases: tuple[str, ...] = ()  # none means all


def offer(name: str, subjects: Sequence[str] = (), mirror: str | None = None) -> Offer:
    """Check a download's options, and say what it would fetch."""
    if mirror is not None and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[!-~]*)?", mirror, re.ASCII):
        shown = re.sub(r"//[^/]*@", "//", mirror)
        raise InputError(f"--mirror {shown!r} is not an address like https://host/folder, without a password.")
    mirror = mirror and mirror.rstrip("/")
    key = name.lower().replace("-", "")
    if key == "bonn":
        if subjects:
            raise InputError("--subjects cannot be used with Bonn, which does not say whose a file is. Leave it out.")
        return Offer("bonn", mirror or _BONN_ADDRESS, _BONN_TERMS, 3_200_000)
    if key == "chbmit":
        address, terms = _CHBMIT_ADDRESS, _CHBMIT_TERMS
        sizes = {f"chb{number:02d}": size for number, size in enumerate(_CHBMIT_MEGABYTES, 1)}
    elif key == "siena":
        address, terms = _SIENA_ADDRESS, _SIENA_TERMS
        sizes = {f"PN{number:02d}": _SIENA_MEGABYTES // len(_SIENA_CASES) for number in _SIENA_CASES}
    else:
        raise unknown_name("dataset to download", name, ("bonn", "chbmit", "siena"))
    spellings = {case.lower(): case for case in sizes}
    cases = tuple(dict.fromkeys(spellings.get(subject.strip().lower(), subject.strip()) for subject in subjects))
    for case in cases:
        if case not in sizes:
            raise unknown_name("subject in --subjects", case, sizes)
    return Offer(key, mirror or address, terms, sum(sizes[case] for case in cases or sizes) * 10**6, cases)


def remote_files(wanted: Offer) -> list[RemoteFile]:
    return _bonn_files(wanted) if wanted.name == "bonn" else _physionet_files(wanted)


def _physionet_files(wanted: Offer) -> list[RemoteFile]:
    address = f"{wanted.address}/{CHECKSUMS}"
    files = {}
    for line in filter(str.strip, fetch_text(address).splitlines()):
        # No part of a name begins with a dot, so nothing can land outside the folder.
        listed = re.fullmatch(r"([0-9a-fA-F]{64}) [ *]?(?:\./)?(\w[\w.+-]*(?:/\w[\w.+-]*)?)", line.strip(), re.ASCII)
        if listed is None:
            raise StudyError(f"{address} is not a list of checksums and plain names: it has the line {line[:100]!r}.")
        name = listed[2]
        if name != CHECKSUMS and (not wanted.cases or "/" not in name or name.split("/")[0] in wanted.cases):
            files[name] = RemoteFile(name, (f"{wanted.address}/{name.replace('+', '%2B')}",), listed[1].lower())
    for case in wanted.cases or ("chb" if wanted.name == "chbmit" else "PN",):
        if not any(name.startswith(case) and "/" in name for name in files):
            raise StudyError(f"{address} lists no file of {case}. Try another --mirror.")
    # Annotations come first, so that an interrupted download can already be read.
    return sorted(files.values(), key=lambda file: (file.name.endswith(".edf"), natural_order(file.name)))


def _bonn_files(wanted: Offer) -> list[RemoteFile]:
    files = []
    for letter, folder in _BONN_FOLDERS.items():
        names = [f"{folder}/{letter.lower()}"] if wanted.address == _BONN_ADDRESS else [letter, letter.lower()]
        addresses = tuple(f"{wanted.address}/{name}.zip" for name in names)
        files.append(RemoteFile(f"{letter}.zip", addresses, BONN_DIGESTS[letter], samples_digest))
    return files


def samples_digest(archive: Path) -> str:
    """Empty for what is not a whole zip of a sensible size."""
    digest = hashlib.sha256()
    try:
        with zipfile.ZipFile(archive) as zipped:
            segments = [member for member in zipped.infolist() if is_segment(Path(member.filename))]
            if sum(member.file_size for member in segments) > MAX_UNPACKED_BYTES:
                return ""
            for member in sorted(segments, key=lambda member: Path(member.filename).stem[1:]):
                digest.update(b" ".join(zipped.read(member).split()) + b"\n")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return ""
    return digest.hexdigest()
