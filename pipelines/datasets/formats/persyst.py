"""Persyst: a layout file, and the data file that it names."""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath

from pipelines.datasets.formats.vendor import (
    VendorFiles,
    cut_short,
    data_of,
    lacks_line_end,
    not_a_header,
    sections_of,
    values_of,
)
from pipelines.datasets.source import MAX_CHANNELS, Event
from pipelines.errors import InputError
from pipelines.text import decode_narrow

DAY = 86_400
_CLOCK_SET_BACK = 3700  # as when summer time ends. Any further back is the next day
_DATES = ("%m/%d/%Y", "%d-%m-%Y", "%Y.%m.%d", "%Y-%m-%d", "%m/%d/%y")
_SAMPLE_BYTES = {0: 2, 7: 4}  # by DataType
# A last line without an end is believed only where its words are complete.
_WHOLE_COMMENT = re.compile(r"(?i)([^,]*,){4}.*(seizure|onset|start|end|offset|stop)\W*")


def _clock(patient: dict[str, str]) -> float | None:
    for date in _DATES:
        with contextlib.suppress(KeyError, ValueError):
            moment = datetime.strptime(f"{patient['testdate']} {patient['testtime'][:8]}", f"{date} %H:%M:%S")
            return moment.replace(tzinfo=UTC).timestamp()
    return None


def _segments(lines: list[str]) -> list[tuple[int, float | None]]:
    """[SampleTimes] gives the time of day of some samples."""
    segments: list[tuple[int, float | None]] = []
    before = 0.0
    for sample, seconds in sorted((int(key), float(value)) for key, value in values_of(lines).items()):
        before = seconds + DAY * max(math.ceil((before - seconds - _CLOCK_SET_BACK) / DAY), 0)
        segments.append((sample, before))
    return segments


def _events(lines: Sequence[str]) -> list[Event]:
    """A comment may go on in further lines."""
    events = []
    for line in re.split(r"\n(?=[-\d.]+(?:,|$))", "\n".join(lines)) if lines else ():
        onset, duration, _, _, text = line.replace("\n", " ").split(",", 4)
        events.append(
            Event(float(onset), float(duration) or None, decode_narrow(raw := text.encode("latin-1")), raw=raw)
        )
    return events


def _text(path: Path) -> str:
    """Latin-1 keeps every byte, for the code page that makes sense."""
    return path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1")


def comments_on(path: Path, recording: Path) -> list[Event] | None:
    """Those of a layout with which Persyst reviews that recording; None if it describes another file."""
    sections = sections_of(_text(path))
    if (
        PureWindowsPath(values_of(sections.get("fileinfo", ())).get("file", "")).suffix.lower()
        != recording.suffix.lower()
    ):
        return None
    try:
        return _events(sections.get("comments", ()))
    except ValueError:
        raise InputError(f"{cut_short(path)}. Copy it again.") from None


def persyst_files(path: Path) -> VendorFiles:
    sections = sections_of(text := _text(path))
    info = values_of(sections.get("fileinfo", ()))
    try:
        numbers = {name: float(info[name]) for name in ("samplingrate", "calibration", "waveformcount", "datatype")}
        count, sample_bytes = int(numbers["waveformcount"]), _SAMPLE_BYTES[int(numbers["datatype"])]
        names = (line.rpartition("=") for line in sections["channelmap"])
        labels = {
            int(place) - 1: decode_narrow(name.encode("latin-1")).upper().split("-REF")[0] for name, _, place in names
        }
        events, segments = _events(sections.get("comments", ())), _segments(sections.get("sampletimes", []))
    except (KeyError, ValueError) as error:
        raise not_a_header(path, text, f"Persyst layout ({error})") from None
    if not 0 < count <= MAX_CHANNELS or not set(range(count)) <= labels.keys():
        raise not_a_header(path, text, f"Persyst layout that names each of its {count} channels")
    if info.get("headerlength", "0") not in ("0", "") or info.get("filetype", "interleaved").lower() != "interleaved":
        raise InputError(f"{path} describes another program's file, and not a plain Persyst .dat. Export it as EDF.")
    data = data_of(path, decode_narrow(info.get("file", "").encode("latin-1")), ".dat")
    is_whole = text.endswith("\n") or (not lacks_line_end(text) and _WHOLE_COMMENT.fullmatch(text.rpartition("\n")[2]))
    doubts = [] if is_whole else [f"{cut_short(path)}. If it is whole, end its last line"]
    doubts += [cut_short(data)] * bool(data.stat().st_size % (count * sample_bytes))
    # MNE needs a patient and a date, and reads the channels in the order of their lines.
    plain = ["[FileInfo]", "File=r.dat", *(f"{name}={info[name]}" for name in numbers), "[ChannelMap]"]
    plain += [f"{place}={place}" for place in range(1, count + 1)]
    plain += ["[Patient]", "Sex=", "Hand=", "BirthDate=01/01/70", "TestDate=01/01/2000", "TestTime=00:00:00", ""]
    return VendorFiles(
        data,
        {"r.lay": "\n".join(plain).encode(), "r.dat": data},
        events=events if "comments" in sections else None,
        segments=segments,
        clock=_clock(values_of(sections.get("patient", ()))),
        labels=labels,
        doubts=doubts,
    )
