"""What the formats of several files share. MNE reads their samples; their marks and pauses are read here.

MNE finds side files only by their exact names, drops marks that it cannot decode or place, and closes up pauses.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from pipelines.datasets.findings import OtherFormatError
from pipelines.datasets.source import Event
from pipelines.errors import InputError


@dataclass(frozen=True)
class VendorFiles:
    """A recording's files, as far as they are understood without MNE. Times count its stored samples."""

    data: Path | None = None
    staged: Mapping[str, bytes | Path] = field(default_factory=dict)  # what MNE is shown; it opens the first
    beside: Sequence[Path] = ()  # the other files that were read
    events: Sequence[Event] | None = None  # None where there is no place for any
    # The first sample of each stretch that was recorded without a break, and its clock in seconds, where known.
    segments: Sequence[tuple[int, float | None]] = ()
    clock_step: float = 1.0  # a difference below this is rounding or drift, and no pause
    clock: float | None = None
    labels: Mapping[int, str] = field(default_factory=dict)  # by channel, in place of MNE's
    doubts: Sequence[str] = ()  # why marks may be missing
    repairs: Sequence[str] = ()


def named_like(path: Path, name: str) -> Path | None:
    """The file of this name in the same folder, in any letter case."""
    if (exact := path.parent / name).is_file() or exact.is_symlink():
        return exact
    return next((each for each in sorted(path.parent.iterdir()) if each.name.casefold() == name.casefold()), None)


def part_of(header: Path, stated: str, suffix: str) -> Path | None:
    """The file that a header names. Renaming and moving leave stale names, so one with its own name may stand in."""
    name = PureWindowsPath(stated.strip()).name
    own = named_like(header, header.stem + (Path(name).suffix or suffix)) or named_like(header, header.stem + suffix)
    found = named_like(header, name) if name else None
    is_anothers = found is not None and found != own and named_like(header, found.stem + header.suffix) is not None
    return own if found is None or (own and is_anothers) else found


def data_of(header: Path, stated: str, suffix: str) -> Path:
    if (found := part_of(header, stated, suffix)) is None:
        name = PureWindowsPath(stated.strip()).name or header.stem + suffix
        raise InputError(f"{header} has its signal in {name}, which is not beside it. Copy that file too.")
    return found


def not_a_header(path: Path, text: str, kind: str) -> InputError:
    """One that ends with a whole line may never have been more than it is."""
    error = OtherFormatError if text.endswith("\n") else InputError
    return error(f"{path} is cut short, or is no {kind}. Copy it again.")


def cut_short(path: Path) -> str:
    return f"{path} is cut short, so marks may be missing"


def lacks_line_end(text: str) -> bool:
    """Recorders write Windows' line ends, and end every line."""
    return "\r\n" in text and not text.endswith("\n")


def sections_of(text: str) -> dict[str, list[str]]:
    """The lines below each [Section], by its name in lower case."""
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in map(str.strip, text.replace("\r", "\n").split("\n")):
        if line.startswith("[") and line.endswith("]"):
            lines = sections.setdefault(line[1:-1].casefold(), [])
        elif line and not line.startswith(";"):
            lines.append(line)
    return sections


def values_of(lines: Sequence[str]) -> dict[str, str]:
    """Those of lines such as Key=Value, by the key in lower case."""
    return {key.strip().casefold(): value.strip() for key, _, value in (line.partition("=") for line in lines)}
