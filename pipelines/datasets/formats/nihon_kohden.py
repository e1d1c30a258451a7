"""Nihon Kohden: blocks of signal in an .EEG file, with marks in a .LOG, names in a .21E and the date in a .PNT."""

import contextlib
import re
import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from pipelines.datasets.formats.vendor import VendorFiles, cut_short, lacks_line_end, named_like, sections_of, values_of
from pipelines.datasets.source import Event
from pipelines.errors import InputError
from pipelines.text import decode_narrow

SIGNATURES = (b"EEG-", b"QI-403A", b"DAE-2100")
OTHER_INPUT = re.compile(r"(?i)X\d|DC\d|\$|Mark|NA\d+$|Z$")  # what its channels other than EEG are called by default
_BLOCK_COUNT, _BLOCK_LIST, _LIST_ENTRY = 0x91, 0x92, 20
_LOG_ENTRY, _FINER_LOGS = 45, 22  # the blocks from this one on add fractions of seconds, and more text


class _Block(NamedTuple):
    samples: int
    rate: int
    clock: float | None
    codes: bytes  # of its electrodes
    end: int  # in the file


def is_nihon_kohden(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(16).startswith(SIGNATURES)
    return False


def _clock(digits: str) -> float | None:
    with contextlib.suppress(ValueError):
        return (
            datetime.strptime(digits, "%Y%m%d%H%M%S" if len(digits) == 14 else "%y%m%d%H%M%S")
            .replace(tzinfo=UTC)
            .timestamp()
        )
    return None


def _blocks(path: Path) -> Iterator[_Block]:
    with path.open("rb") as file:

        def at(place: int, layout: str) -> tuple[int, ...]:
            file.seek(place)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        (control,) = at(_BLOCK_LIST, "<I")
        for index in range(at(control + 17, "B")[0]):
            (start,) = at(control + 18 + index * _LIST_ENTRY, "<I")
            *date, rate, tenths, channels = at(start + 0x14, "<6BHI6xB")
            samples, codes = tenths * (rate & 0x3FFF) // 10, bytes(at(start + 0x27, f"{10 * channels}B")[::10])
            end = start + 0x27 + 10 * channels + 2 * (channels + 1) * samples
            yield _Block(samples, rate & 0x3FFF, _clock(bytes(date).hex()), codes, end)


def _log_entries(log: bytes, block: int) -> list[bytes]:
    (start,) = struct.unpack_from("<I", log, _BLOCK_LIST + block * _LIST_ENTRY)
    count = log[start + 0x12] if start else 0
    return list(struct.unpack_from(f"{_LOG_ENTRY}s" * count, log, start + 0x14))


def _stored_seconds(entry: bytes, blocks: list[_Block]) -> float:
    """By the entry's clock where a pause could make its elapsed time mean two things."""
    before, clock = 0.0, _clock(entry[27:39].decode("latin-1"))
    for block in blocks if clock is not None and len(blocks) > 1 else ():
        if clock and block.clock and 0 <= clock - block.clock < block.samples / block.rate:
            return before + clock - block.clock
        before += block.samples / block.rate
    return 3600 * int(entry[20:22]) + 60 * int(entry[22:24]) + int(entry[24:26])


def _events(log: bytes, blocks: list[_Block]) -> Iterator[Event]:
    for block in range(count := log[_BLOCK_COUNT]):
        entries = _log_entries(log, block)
        finer = _log_entries(log, block + _FINER_LOGS) if count < _FINER_LOGS else []
        for entry, more in zip(entries, finer if len(finer) == len(entries) else [b""] * len(entries), strict=True):
            text = (entry[:20] + more[:20]).replace(b"\x00", b"").strip()
            fraction = int(more[24:30]) / 1e6 if more[24:30].isdigit() else 0
            yield Event(_stored_seconds(entry, blocks) + fraction, None, decode_narrow(text), raw=text)


def _labels(path: Path, codes: bytes) -> dict[int, str]:
    text = path.read_bytes().decode("latin-1")
    sections = sections_of(text)
    lines = [line for name, own in sections.items() if "electrode" in name or "reference" in name for line in own]
    names = {int(code): name for code, name in values_of(lines).items() if code.isdecimal()}
    if lacks_line_end(text) or not (names.keys() >= set(codes) or text.endswith("\n")):
        raise InputError(f"{path} is cut short, so the channels' names are not known. Copy it again.")
    return {place: decode_narrow(names[code].encode("latin-1")) for place, code in enumerate(codes) if names.get(code)}


def nihon_kohden_files(path: Path) -> VendorFiles:
    try:
        blocks = list(_blocks(path))
    except struct.error:
        blocks = []
    if not blocks or not blocks[0].rate or max(block.end for block in blocks) > path.stat().st_size:
        raise InputError(f"{path} is cut short, or is no Nihon Kohden recording. Copy it again.")
    log, names, patient = (named_like(path, path.stem + suffix) for suffix in (".LOG", ".21E", ".PNT"))
    events, doubts = None, [f"{path} has its marks in {path.stem}.LOG, which is not beside it"]
    if log:
        try:
            events, doubts = list(_events(log.read_bytes(), blocks)), []
        except (struct.error, IndexError, ValueError):
            doubts = [cut_short(log)]
    stated = patient.read_bytes()[0x40:0x4E].decode("latin-1") if patient else ""
    return VendorFiles(
        path,
        {"r.EEG": path},
        list(filter(None, (log, names, patient))),
        events,
        [(sum(each.samples for each in blocks[:place]), block.clock) for place, block in enumerate(blocks)],
        clock=(_clock(stated) if len(stated) == 14 else None) or blocks[0].clock,
        labels=_labels(names, blocks[0].codes) if names else {},
        doubts=doubts,
        repairs=[] if names else ["Without a .21E file, the channels were given Nihon Kohden's usual names"],
    )
