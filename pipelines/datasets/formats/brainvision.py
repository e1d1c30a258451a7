"""BrainVision: a header, a marker file and a data file."""

import contextlib
import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from pipelines.datasets.channels import microvolts_per
from pipelines.datasets.formats.vendor import (
    VendorFiles,
    cut_short,
    data_of,
    named_like,
    not_a_header,
    part_of,
    sections_of,
    values_of,
)
from pipelines.datasets.source import Event
from pipelines.errors import InputError
from pipelines.text import decode_narrow, read_text

_UNITS = {1e6: "V", 1e3: "mV", 1.0: "uV", 1e-3: "nV"}  # as MNE spells them
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_TELLING_KIND = re.compile(r"(?i)seiz|sz|ictal")  # any other kind of marker, such as Comment, says nothing


def _channel(line: str) -> str:
    cells = line.split(",")
    if len(cells) > 3:
        cells[3] = _UNITS.get(microvolts_per(cells[3].replace("\xc2", "")) or 0, cells[3])
    return ",".join(cells)


def _plain_header(sections: dict[str, list[str]]) -> bytes:
    """Without the markers, and without coordinates: MNE takes the unit from a channel that lies at 0,0,0."""
    common = [
        line for line in sections["common infos"] if not re.match(r"(?i)(codepage|datafile|markerfile)\s*=", line)
    ]
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", "DataFile=r.eeg", *common]
    lines += ["[Binary Infos]", *sections.get("binary infos", ()), "[ASCII Infos]", *sections.get("ascii infos", ())]
    return "\n".join([*lines, "[Channel Infos]", *map(_channel, sections["channel infos"]), ""]).encode()


def _clock(date: str) -> float | None:
    with contextlib.suppress(ValueError):
        return datetime.strptime(date, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC).timestamp()
    return None


def _markers(path: Path, rate: float) -> VendorFiles:
    text = path.read_bytes().decode("latin-1")  # which keeps every byte, for the code page that makes sense
    lines, events, segments = sections_of(text.replace("\x00", "")).get("marker infos"), [], []
    is_whole = lines is not None
    for line in lines or ():
        kind, words, position, length, channel, date, *_ = [*line.partition("=")[2].split(","), *[""] * 6]
        is_cut = line is (lines or [""])[-1] and not text.endswith(("\n", "\r"))
        if not position.strip().isdecimal() or (is_cut and (not channel or 0 < len(date) < 20)):
            is_whole = False
        elif kind.casefold() == "new segment":
            segments.append((int(position) - 1, _clock(date.strip())))
        else:
            named = f"{kind} {words}".strip() if _TELLING_KIND.search(kind) or not words else words
            raw, samples = named.replace(r"\1", ",").encode("latin-1"), int(length) if length.isdecimal() else 0
            # An instant has the length of one sample.
            duration = samples / rate if samples > 1 else None
            events.append(Event((int(position) - 1) / rate, duration, decode_narrow(raw), raw=raw))
    clock = next((clock - first / rate for first, clock in segments if clock is not None), None)
    doubts = [] if is_whole else [cut_short(path)]
    return VendorFiles(beside=[path], events=events, segments=segments, clock_step=0.05, clock=clock, doubts=doubts)


def _is_unfinished(channels: list[str]) -> bool:
    """Whether the last lacks a cell that the first has, or has only the start of its unit."""
    first, last = channels[0].split(","), channels[-1].split(",")
    return len(last) < len(first) or (first[-1] != last[-1] and first[-1].startswith(last[-1]) and len(first) > 3)


def brainvision_files(path: Path) -> VendorFiles:
    sections = sections_of(text := read_text(path))
    common, channels = values_of(sections.get("common infos", ())), sections.get("channel infos", [])
    try:
        rate, count = 1e6 / float(common["samplinginterval"]), int(common["numberofchannels"])
    except (KeyError, ValueError, ZeroDivisionError):
        rate = count = 0
    if not 0 < count <= len(channels) or (text.endswith(channels[-1]) and _is_unfinished(channels)):
        raise not_a_header(path, text, "BrainVision header with a rate and all its channels")
    data, stated = data_of(path, common.get("datafile", ""), ".eeg"), common.get("markerfile", "")
    markers = part_of(path, stated, ".vmrk")
    # A header that was copied and renamed may still name the marks of another recording.
    if markers and (
        markers.stem.casefold() in (path.stem.casefold(), data.stem.casefold())
        or not named_like(path, f"{markers.stem}.vhdr")
    ):
        files = _markers(markers, rate)
    else:
        missing = f"{path} has its marks in {stated.replace('$b', path.stem)}, and no such .vmrk is beside it"
        files = VendorFiles(doubts=[missing] * bool(stated))
    if sample_bytes := _SAMPLE_BYTES.get(values_of(sections.get("binary infos", ())).get("binaryformat", "")):
        samples, rest = divmod(data.stat().st_size, sample_bytes * count)
        if rest or (common.get("datapoints", "").isdecimal() and samples < int(common["datapoints"])):
            if common.get("dataorientation") == "VECTORIZED":  # where each channel's start follows from the size
                raise InputError(f"{data} is cut short. Copy it again.")
            files = replace(files, doubts=[*files.doubts, cut_short(data)])
    return replace(files, data=data, staged={"r.vhdr": _plain_header(sections), "r.eeg": data})
