"""The header of an EDF or BDF file, checked against the file. The fields that name the patient are dropped."""

import math
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from pipelines.datasets.source import MAX_CHANNELS
from pipelines.errors import InputError
from pipelines.text import decode_narrow

_BLOCK = 256  # bytes of the fixed header, and of each signal's
_MAX_RECORD_BYTES = 2**30
_PATIENT, _START, _SIZE, _KIND = slice(8, 88), slice(168, 184), slice(184, 192), slice(192, 197)
_RECORDS, _RECORD_SECONDS, _SIGNALS = slice(236, 244), slice(244, 252), slice(252, 256)


class SignalHeader(NamedTuple):
    label: str
    unit: str
    samples_per_record: int
    gain: float  # zero when the ranges are empty, as in CHB-MIT's dummy channels
    offset: float
    holds_annotations: bool


class Header(NamedTuple):
    size: int
    sample_bytes: int
    record_bytes: int
    records: int
    record_seconds: float
    discontinuous: bool
    clock: float | None
    signals: tuple[SignalHeader, ...]
    repairs: tuple[str, ...]


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        fixed = file.read(_BLOCK).replace(b"\x00", b" ")
        is_bdf = fixed.startswith(b"\xffBIOSEMI")
        if len(fixed) < _BLOCK or not (is_bdf or fixed[:8].strip() == b"0"):
            raise InputError(f"{path} does not begin with an EDF or BDF header. Copy or export it again.")
        count = int(_number(path, fixed[_SIGNALS], "number of signals"))
        if not 0 < count <= MAX_CHANNELS:
            raise InputError(f"{path} claims {count} signals; 1 to {MAX_CHANNELS} can be read. Export fewer.")
        per_signal = file.read(_BLOCK * count).replace(b"\x00", b" ")
    size = _BLOCK * (count + 1)
    if len(per_signal) < _BLOCK * count:
        raise InputError(f"{path} is cut short within its header. Copy or download it again.")
    if (stated_size := _number(path, fixed[_SIZE], "header size")) != size:
        raise InputError(
            f"{path} is damaged: its header claims {stated_size:g} bytes, but {count} signals need {size}. "
            "Export it again."
        )
    signals = _signals(path, per_signal, count)
    sample_bytes = 3 if is_bdf else 2
    record_bytes = sample_bytes * sum(signal.samples_per_record for signal in signals)
    if min(signal.samples_per_record for signal in signals) < 0 or not 0 < record_bytes <= _MAX_RECORD_BYTES:
        raise InputError(f"{path} is damaged: its data records would hold {record_bytes} bytes. Export it again.")
    stated = int(_number(path, fixed[_RECORDS], "number of data records"))
    records = (path.stat().st_size - size) // record_bytes
    if records < max(stated, 1):
        raise InputError(
            f"{path} is cut short: it holds {records} data records, and its header says {stated}. "
            "Copy or download it again."
        )
    recounted = "The header's count of data records is unset or too low, so the file's size was used"
    return Header(
        size=size,
        sample_bytes=sample_bytes,
        record_bytes=record_bytes,
        records=records,
        record_seconds=_number(path, fixed[_RECORD_SECONDS], "duration of a data record"),
        discontinuous=fixed[_KIND] in (b"EDF+D", b"BDF+D"),
        clock=_clock(fixed[_START]),
        signals=signals,
        repairs=(recounted,) if records != stated else (),
    )


def holds_only_annotations(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            count = int(file.read(_BLOCK)[_SIGNALS].strip(b"\x00 "))
            return 0 < count <= MAX_CHANNELS and not re.sub(rb"[EB]DF Annotations ", b"", file.read(16 * count))
    except (OSError, ValueError):
        return False  # reported when it is opened


def patient_words(path: Path) -> list[str]:
    """The name and birth date, so that they can be kept out of messages that quote annotations."""
    if path.suffix.lower() not in (".edf", ".bdf", ".rec"):
        return []
    with path.open("rb") as file:
        field = decode_narrow(file.read(_BLOCK)[_PATIENT])
    words = re.findall(r"\d\d-\w{3}-\d{4}|[^\W_]{2,}", field)
    return [word for word in words if word.casefold() not in ("seizure", "sz")]


def _number(path: Path, field: bytes, meaning: str) -> float:
    try:
        if math.isfinite(value := float(field.replace(b",", b"."))):
            return value
    except ValueError:
        pass
    # The value is not quoted: in a shifted header it could be part of the patient's name.
    raise InputError(f"{path} is damaged: the {meaning} in its header is not a number. Export it again.")


def _signals(path: Path, per_signal: bytes, count: int) -> tuple[SignalHeader, ...]:
    import edfio

    # edfio gets a header of no records. It would hide annotation signals, whose place is needed, so they are renamed.
    labels, rest = per_signal[: 16 * count], per_signal[16 * count :]
    labels = re.sub(rb"[EB]DF Annotations", b"EDF_Annotations", labels)
    fixed = f"{0:<184}{_BLOCK * (count + 1):<52}{0:<8}{1:<8}{count:<4}".encode()
    try:
        # Some exporters write the ranges with decimal commas.
        parsed = edfio.read_edf(fixed + labels + rest.replace(b",", b"."), header_encoding="latin-1")
        return tuple(_signal(signal) for signal in parsed.signals)
    except (ValueError, ArithmeticError):
        raise InputError(f"{path} is damaged: its header has no valid samples per record. Export it again.") from None


def _signal(signal: Any) -> SignalHeader:
    try:
        gain = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        offset = signal.physical_min - gain * signal.digital_min
    except (ValueError, ArithmeticError):
        gain = offset = 0.0
    if not math.isfinite(gain + offset):
        gain = offset = 0.0
    # Shift JIS's mu comes from Japanese recorders, and 0xE6 is the micro sign of DOS.
    unit = signal.physical_dimension.encode("latin-1").replace(b"\x83\xca", b"u").replace(b"\xe6V", b"uV")
    label = decode_narrow(signal.label.encode("latin-1")).strip()
    annotations = label == "EDF_Annotations"
    return SignalHeader(label, decode_narrow(unit).strip(), signal.samples_per_data_record, gain, offset, annotations)


def _clock(field: bytes) -> float | None:
    try:
        day, month, year, hour, minute, second = (int(field[at : at + 2]) for at in (0, 3, 6, 8, 11, 14))
        year += 1900 if year >= 85 else 2000
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    except ValueError:
        return None
