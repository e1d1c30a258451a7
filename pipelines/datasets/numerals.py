"""Numbers and times as subjects and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

ShortClock = Literal["mm:ss", "hh:mm"]  # what 12:30 means

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_MINUTES_OR_HOURS = re.compile(r"(\d+):([0-5]\d)([.,]\d+)?")
_SECONDS_PER_UNIT = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}


def tidy(cell: str) -> str:
    """Without padding, full-width digits, typographic signs and the quoting that makes Excel keep text."""
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).replace("\u200b", "").strip()
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return text.removeprefix("'").strip()


def is_comment(cell: str) -> bool:
    """A leading # marks a comment, but not in a number such as #12 or a spreadsheet's error such as #DIV/0!."""
    text = cell.strip()
    return text.startswith("#") and not re.fullmatch(r"#\d+|#[A-Z/0_]+[!?]|#N/?[ADV]|#{4,12}", text)


def seconds_per(unit: str) -> float | None:
    return _SECONDS_PER_UNIT.get(unit.casefold())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cell proves, if all such cells agree. 1.234 and 1,234 prove nothing."""
    proven = set()
    for cell in cells:
        text = re.sub(r"\s*[a-z]+\.?$", "", tidy(cell), flags=re.I)
        marks = re.findall("[.,]", text)
        if not marks or _EITHER_WAY.fullmatch(text) or not re.fullmatch(r"[\d.,' eE+-]+", text):
            continue
        repeated = marks.count(marks[-1]) > 1
        proven.add({".": ",", ",": "."}[marks[-1]] if repeated else marks[-1])
    return proven.pop() if len(proven) == 1 else None


def parse_number(cell: str, mark: str | None) -> float:
    """Raises ValueError with a reason that reads on from the quoted value."""
    text = tidy(cell)
    if mark is None and _EITHER_WAY.fullmatch(text):
        whole = re.sub("[.,]", "", text)
        raise ValueError(f"is ambiguous: write {whole}, or {text}0 if it has decimals")
    point = decimal_mark([text]) or mark or "."
    grouping = "[,' ]" if point == "." else "[.' ]"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+({re.escape(point)}\d*)?", text):
        text = re.sub(grouping, "", text)
    text = text.replace(point, ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError("is not a number")
    return float(text)


def parse_seconds(
    cell: str, mark: str | None, unit_seconds: float = 1.0, short_clock: ShortClock | None = None
) -> float:
    """A number, with or without a unit, or h:mm:ss. Raises ValueError as `parse_number` does."""
    text = tidy(cell)
    if clock := _CLOCK.fullmatch(text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    if short := _MINUTES_OR_HOURS.fullmatch(text):
        if not short[3] and short_clock is None:
            raise ValueError("could be minutes:seconds or hours:minutes: write h:mm:ss, or (mm:ss) in the header")
        count = int(short[1]) * 60 + float(short[2] + (short[3] or "").replace(",", "."))
        return count * 60 if short_clock == "hh:mm" else count
    if (suffixed := re.fullmatch(r"(.*\d)\s*([a-z]+)\.?", text, re.I)) and (unit := seconds_per(suffixed[2])):
        return parse_number(suffixed[1], mark) * unit
    if ":" in text:
        raise ValueError("is not a time from the start of the recording: write h:mm:ss or seconds")
    return parse_number(text, mark) * unit_seconds
