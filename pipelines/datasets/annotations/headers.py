"""What a table's column holds, from the usual spellings of its header."""

import re
from typing import NamedTuple

from pipelines.datasets.numerals import ShortClock, seconds_per, tidy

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
    "remark": "description",
    "recording start": "filestart recordingstart registrationstart recordstart",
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


class Column(NamedTuple):
    role: str
    rank: int
    unit_seconds: float = 1.0
    short_clock: ShortClock | None = None


def column_for(header: str) -> Column | None:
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
