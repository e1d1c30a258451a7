"""CHB-MIT's chbNN-summary.txt files."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from pipelines.datasets.numerals import decimal_mark, parse_seconds, tidy
from pipelines.datasets.recording import Interval
from pipelines.errors import InputError
from pipelines.text import read_text

PUBLISHED_RATE = 256.0
_FIELD = re.compile(
    r"(?P<key>data sampling rate|file name|file (?:start|end) time|number of seizures(?: in file)?"
    r"|seizure ?\d* (?:start|end)(?: time)?) ?[:=] ?(?P<value>.*)",
    re.I,
)


@dataclass
class SummaryRecord:
    name: str
    rate: float
    start_clock: float | None = None  # seconds after a midnight; may pass 24:00
    end_clock: float | None = None
    stated_seizures: float | None = None
    onsets: list[float] = field(default_factory=list)
    ends: list[float] = field(default_factory=list)

    @property
    def seizures(self) -> tuple[Interval, ...]:
        return tuple(map(Interval, self.onsets, self.ends))


def read_summary(path: Path) -> list[SummaryRecord]:
    fields = []
    for number, raw in enumerate(read_text(path).split("\n"), 1):
        # A spreadsheet leaves quotes around a line and separators after it.
        line = " ".join(tidy(raw).replace('"', "").split()).rstrip(",; ")
        if found := _FIELD.fullmatch(line):
            fields.append((number, found["key"].lower(), found["value"]))
        elif re.match(r"seizure ?\d* (start|end)|file name", line, re.I):
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is not of the form 'Seizure Start Time: 5 seconds'."
            )
    mark = decimal_mark(value for _, key, value in fields if key.startswith("seizure"))
    records: list[SummaryRecord] = []
    rate = PUBLISHED_RATE
    for number, key, value in fields:
        try:
            if key == "data sampling rate":
                rate = parse_seconds(re.sub(r"(?i)\s*hz$", "", value), ".")
                if rate <= 0:
                    raise ValueError("is not a positive rate")
            elif key == "file name":
                name = re.split(r"[\\/]", value)[-1]
                records.append(SummaryRecord(name if name.lower().endswith((".edf", ".bdf")) else f"{name}.edf", rate))
            elif not records:
                raise ValueError("comes before any 'File Name:' line")
            else:
                _set_field(records[-1], key, value, mark)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {value[:40]!r} {error}.") from None
    _check(path, records)
    return records


def _set_field(record: SummaryRecord, key: str, value: str, mark: str | None) -> None:
    if key == "file start time":
        record.start_clock = _time_of_day(value)
    elif key == "file end time":
        record.end_clock = _time_of_day(value)
    elif key.startswith("number"):
        if record.stated_seizures is not None:
            raise ValueError(f"is a second count of seizures for {record.name}: is a 'File Name:' line missing?")
        record.stated_seizures = parse_seconds(value, mark)
    else:
        (record.onsets if "start" in key else record.ends).append(parse_seconds(value, mark))


def _time_of_day(value: str) -> float | None:
    if not value:
        return None
    clock = re.fullmatch(r"(\d{1,2})[:.]([0-5]?\d)[:.]([0-5]?\d(?:\.\d+)?) ?(?:([ap])m)?", value, re.I)
    if clock is None:
        raise ValueError("is not a clock time such as 13:43:04")
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
    return hour * 3600 + int(clock[2]) * 60 + float(clock[3])


def _check(path: Path, records: list[SummaryRecord]) -> None:
    if not records:
        raise InputError(f"{path} has no 'File Name:' line, so it is not a CHB-MIT summary. Download it again.")
    seen = set()
    for record in records:
        if record.name.casefold() in seen:
            raise InputError(f"{path} lists {record.name} twice. Keep one entry.")
        seen.add(record.name.casefold())
        starts, ends, stated = len(record.onsets), len(record.ends), record.stated_seizures
        if stated is None and not starts:
            raise InputError(f"{path} has no 'Number of Seizures in File:' for {record.name}. Is it cut short?")
        if starts != ends or stated not in (None, starts):
            raise InputError(
                f"{path}: {record.name} has {starts} seizure start and {ends} end times"
                + (f" for {stated:g} seizures" if stated is not None else "")
                + ". Give each seizure one of each."
            )
