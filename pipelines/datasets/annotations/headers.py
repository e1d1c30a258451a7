"""What a table's column holds, from the usual spellings of its header."""

import re
from functools import lru_cache
from typing import NamedTuple

from pipelines.datasets.numerals import ShortClock, seconds_per, tidy
from pipelines.datasets.options import TableTimes

TIME_ROLES = ("onset", "duration", "end")

# Within a role, an earlier spelling wins over a later one.
_SPELLINGS = {
    "onset": "onset start begin beginning from tstart",
    "end": "end stop offset finish until to tend tstop",
    "duration": "duration dur length",
    "file": "path filepath relativepath file filename recordingfile recording recordingname record recordname edf "
    "edffile edfname edffilename fileid recordingid recordid fname",
    "subject": "subject subjectid patient patientid participant participantid person personid sub subj pid case caseid "
    "subjectno patientno subjectnumber patientnumber subjectcode patientcode subjectname patientname animal animalid",
    "seizure type": "seizuretype sztype",
    "label": "eventtype trialtype label event eventname eventlabel annotation class type seizure isseizure value",
    "description": "description text marker",
    "marks": "marks",
    "problem": "problem",
    "date": "date onsetdate startdate",
    "recording start": "filestart recordingstart registrationstart recordstart",
    "recording end": "fileend recordingend registrationend recordend recordingstop",
    "recording duration": "recordingduration",
    "acquired": "acq acqtime",
    "channel": "name",
    "unit": "units unit",
    "status": "status",
}
_ROLES = {word: (role, rank) for role, words in _SPELLINGS.items() for rank, word in enumerate(words.split())}
_FILLERS = {"seizure", "sz", "event", "eeg", "ictal", "time", "of", "in", "the", "at", "hh", "mm", "ss", "hms", "t"}
_GLUED = re.compile(
    r"(seizure|sz|event)?(onset|start|begin|end|stop|offset|duration|length)(time)?(s|secs?|seconds|ms|min|minutes)?"
)
_SHORT_CLOCKS: dict[ShortClock, re.Pattern[str]] = {
    "mm:ss": re.compile(r"(?<![a-z:])(mm?|min(ute)?s?):(ss?|sec(ond)?s?)(?![a-z:])", re.I),
    "hh:mm": re.compile(r"(?<![a-z:])(hh?|hours?):(mm?|min(ute)?s?)(?![a-z:])", re.I),
}


_LONGEST = 200
_TIMES: dict[TableTimes, re.Pattern[str]] = {
    "elapsed": re.compile(r"(?<![a-z])(elapsed|relative|from[ _]start)(?![a-z])", re.I),
    "clock": re.compile(r"(?<![a-z])((wall[ _]?)?clock|time[ _]of[ _]day)(?![a-z])", re.I),
}
_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_NUMBERED = re.compile(
    rf"#?(?P<digits>\d+)(st|nd|rd|th)?|^\s*(?P<word>{'|'.join(_ORDINALS)})(?![a-z])",
    re.I,
)


class Column(NamedTuple):
    role: str
    rank: int
    unit_seconds: float = 1.0
    short_clock: ShortClock | None = None
    number: int = 0  # of the seizure, where one row holds several
    times: TableTimes | None = None


@lru_cache(maxsize=4096)
def column_for(header: str) -> Column | None:
    """None for a header that is not known."""
    if len(header) > _LONGEST:
        return None
    for times, spelling in _TIMES.items():
        if spelling.search(header) and (column := column_for(spelling.sub(" ", header))) and column.role in TIME_ROLES:
            return column._replace(times=times)
    if (numbered := _NUMBERED.search(header)) and (column := _plain_column(_NUMBERED.sub(" ", header, count=1))):
        number = int(numbered["digits"] or 0) or 1 + _ORDINALS.index((numbered["word"] or "first").lower())
        return column._replace(number=number) if column.role in (*TIME_ROLES, "label", "seizure type") else None
    return _plain_column(header)


def _plain_column(header: str) -> Column | None:
    for short_clock, spelling in _SHORT_CLOCKS.items():
        if spelling.search(header) and (column := _named_column(spelling.sub("", header))):
            return column._replace(short_clock=short_clock)
    column = _named_column(header)
    # "Seizure #" numbers the rows, and its 0 or 2 says nothing about their kind.
    return None if column and column.role == "label" and header.rstrip().endswith("#") else column


def _named_column(header: str) -> Column | None:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(header)).casefold())
    if known := _ROLES.get("".join(words)):
        return Column(*known)
    words = [part for word in words for part in _unglued(word)]
    units = [unit for word in words if (unit := seconds_per(word))]
    known = _ROLES.get("".join(word for word in words if word not in _FILLERS and not seconds_per(word)))
    # "h:mm:ss" describes a spelling; it does not make plain numbers hours.
    unit = units[0] if len(units) == 1 and "mm" not in words and ":" not in header.rstrip(": ") else 1.0
    return Column(*known, unit) if known else None


def _unglued(word: str) -> list[str]:
    glued = _GLUED.fullmatch(word)
    return list(filter(None, glued.groups())) if glued else [word]
