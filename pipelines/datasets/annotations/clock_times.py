"""Times written as h:mm:ss, which count either from the start of the recording or from midnight."""

import contextlib
import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from pipelines.datasets.options import TableTimes
from pipelines.datasets.recording import Interval

DAY = 86_400
SAME_CLOCK_SECONDS = 60
_EPOCH = date(1970, 1, 1).toordinal()
_DATE = r"(\d{1,4})[-./](\d{1,2})[-./](\d{1,4})"
_CLOCK = re.compile(
    rf"(?:(?P<date>{_DATE})[ T]+)?(?P<hours>\d+)(?P<mark>[:.])(?P<minutes>[0-5]?\d)(?P=mark)"
    r"(?P<seconds>[0-5]?\d(?:[.,]\d+)?) ?(?:(?P<half>[ap])\.?m\.?)?",
    re.I,
)


class ClockTime(NamedTuple):
    seconds: float
    text: str
    of_day: bool = False  # for certain, since it has a date, AM or PM
    days: tuple[int, ...] = ()  # since 1970: each day that its date could mean


def days_meant(text: str) -> tuple[int, ...]:
    """01/02/2003 could be either of two days. A recording's own date will tell which."""
    if not (found := re.match(_DATE, text)):
        return ()
    first, second, third = map(int, found.groups())
    years = [third] if third > 99 else [1900 + third, 2000 + third]
    orders = (
        [(first, second, third)]
        if first > 31
        else [(y, *md) for y in years for md in ((first, second), (second, first))]
    )
    days = []
    for order in orders:
        with contextlib.suppress(ValueError):
            days.append(date(*order).toordinal() - _EPOCH)
    return tuple(days)


def parse_clock(text: str) -> ClockTime | None:
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours, half = int(found["hours"]), (found["half"] or "").lower()
    hours = hours % 12 + 12 * (half == "p") if half else hours
    seconds = 3600 * hours + 60 * int(found["minutes"]) + float(found["seconds"].replace(",", "."))
    return ClockTime(seconds, text, bool(half or found["date"]), days_meant(found["date"] or ""))


def apart(first: float, second: float) -> float:
    """The seconds between two times of day."""
    return abs((first - second + DAY / 2) % DAY - DAY / 2)


class ClockRow(NamedTuple):
    """A seizure whose onset is written as h:mm:ss, and what else its row says of the time."""

    place: str
    onset: ClockTime
    seconds: float  # its length
    days: tuple[int, ...] = ()  # from a column of dates
    stated_start: float | None = None  # the recording's time of day, from a column
    times: TableTimes | None = None  # from the header


class Readings(NamedTuple):
    """A row's seizure under each reading, where that fits the recording."""

    elapsed: Interval | None
    by_clock: list[Interval]


def readings_of(row: ClockRow, clock: float | None, seconds: float) -> Readings:
    """`clock` is the recording's start in its header, and `seconds` its length."""

    def fits(onset: float) -> bool:
        return 0 <= onset < seconds and onset + row.seconds <= seconds + 1

    starts = [] if clock is None else [clock]
    if row.stated_start is not None and (clock is None or apart(clock, row.stated_start) > SAME_CLOCK_SECONDS):
        starts.append(row.stated_start)
    onsets = {
        start: [
            onset
            for day in range(int(seconds // DAY) + 1)
            if row.onset.seconds < DAY and fits(onset := (row.onset.seconds - start) % DAY + day * DAY)
        ]
        for start in starts
    }
    elapsed = fits(row.onset.seconds) and not row.onset.of_day
    if clock is not None and (days := row.onset.days or row.days):
        dated = [onset for onset in onsets[clock] if (clock + onset) // DAY in days]
        # A date that fits no reading was shifted in the header, or is the recording's own.
        if dated and clock // DAY not in days:
            elapsed = elapsed and (clock + row.onset.seconds) // DAY in days
        if dated or (row.onset.days and abs(clock // DAY - days[0]) <= seconds // DAY + 1):
            onsets = {clock: dated}
    return Readings(
        Interval(row.onset.seconds, row.onset.seconds + row.seconds) if elapsed else None,
        [Interval(onset, onset + row.seconds) for found in onsets.values() for onset in found],
    )


def table_times(readings: Sequence[Readings]) -> TableTimes | None:
    """What a table's times are, if one reading alone fits all its rows, or both give the same seizures."""
    elapsed, by_clock = all(each.elapsed for each in readings), all(each.by_clock for each in readings)
    if elapsed and by_clock:
        return "elapsed" if all(each.by_clock == [each.elapsed] for each in readings) else None
    if elapsed or by_clock:
        return "elapsed" if elapsed else "clock"
    more_by_clock = sum(bool(each.by_clock) - bool(each.elapsed) for each in readings) > 0
    return "clock" if more_by_clock else "elapsed"  # the rows that do not fit it will be named
