"""The Seizures-list-PNxx.txt files of the Siena Scalp EEG Database. They were typed by hand, in times of day."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pipelines.datasets.annotations.clock_times import DAY, SAME_CLOCK_SECONDS, apart, parse_clock
from pipelines.datasets.findings import Doubt, Findings
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import Entry
from pipelines.errors import InputError
from pipelines.text import read_text

_FIELD = re.compile(r"(file name|registration (?:start|end)|(?:seizure )?(?:start|end))(?: time)? ?:(.*)", re.I)
_TIME = re.compile(r"(\d{1,2}[.:]\d\d[.:]\d\d)(\([a-z]+\))?", re.I)


@dataclass(frozen=True)
class _Listed:
    place: str = ""
    file: str = ""
    registration_start: str = ""
    registration_end: str = ""
    start: str = ""
    end: str = ""


def is_siena_list(path: Path) -> bool:
    return bool(re.fullmatch(r"seizures?[-_ ]list.*\.txt", path.name, re.I))


def _listed_seizures(path: Path) -> Iterator[_Listed]:
    """A file's name and times may be given once for several seizures."""
    current, registrations = _Listed(), dict[str, _Listed]()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (found := _FIELD.fullmatch(" ".join(line.replace('"', "").split()).rstrip(",; "))):
            if re.match(r"\W*(seizure )?(start|end|onset)\b", line, re.I):
                raise InputError(f"{path}, line {number}: {line[:60]!r} is not like 'Seizure start time: 19.58.36'.")
            continue
        key, value = found[1].lower().removeprefix("seizure ").replace(" ", "_"), found[2].strip()
        if key != "end" and current.start:
            yield current  # it has no end
            current = replace(current, start="")
        if key == "file_name":
            current = replace(registrations.get(value, _Listed(file=value)), start="", end="")
        else:
            place = f"{path}, line {number}" if key == "start" or not current.start else current.place
            current = registrations[current.file] = replace(current, place=place, **{key: value})
        if key == "end":
            yield current
            current = replace(current, start="", end="")
    if current.start:
        yield current


def _times(text: str) -> list[float]:
    """Every time in a field; the electric onset alone where the clinical one is given too."""
    found = _TIME.findall(text.replace(" ", ""))
    electric = [each for each in found if re.search("electr|eeg", each[1], re.I)]
    return [clock.seconds for time, _ in electric or found if (clock := parse_clock(time.replace(".", ":")))]


def _key(name: str) -> str:
    """The lists have a letter O for a zero, and leave out some files' numbers."""
    return re.sub(r"(?<=pn)o|(?<=\d)o", "0", name.casefold().replace(" ", "").removesuffix(".edf")).rstrip("-")


def _entry_named(name: str, entries: Sequence[Entry]) -> Entry | None:
    keys = [(_key(entry.path.name), entry) for entry in entries if entry.path]
    found = [entry for key, entry in keys if key == _key(name)] or [
        entry for key, entry in keys if key.startswith(f"{_key(name)}-")
    ]
    return found[0] if len(found) == 1 else None


def _origin(listed: _Listed, entry: Entry, onset: float, findings: Findings) -> float | None:
    """The time of day at which the recording began, if the header and the list leave no doubt of it."""
    header = None if entry.source is None or entry.source.clock is None else entry.source.clock % DAY
    stated, end = (next(iter(_times(text)), None) for text in (listed.registration_start, listed.registration_end))
    if header is None or stated is None or apart(header, stated) <= SAME_CLOCK_SECONDS:
        return stated if header is None else header
    fitting = [start for start in (header, stated) if (onset - start) % DAY < entry.seconds]
    if len(fitting) > 1 and end is not None:
        fitting = [start for start in fitting[:1] if apart(start + entry.seconds, end) <= SAME_CLOCK_SECONDS]
    if fitting == [header]:
        findings.note("The list's start time is wrong, so the header's was used, for", entry.name)
        return header
    return None


def _seizure(listed: _Listed, entry: Entry, findings: Findings) -> Interval | Doubt:
    starts, ends, marks = _times(listed.start), _times(listed.end), f"{listed.start!r} to {listed.end!r}"

    def doubt(problem: str, onset: float | None = None, end: float | None = None) -> Doubt:
        return Doubt(f"{listed.place}: the seizure {marks} {problem}.", entry.name, onset, end, marks)

    if not starts or not ends:
        return doubt("lacks a start or an end")
    if (origin := _origin(listed, entry, starts[0], findings)) is None:
        return doubt(f"cannot be placed: the list and the header of {entry.name} differ on when the recording began")
    onset = (starts[0] - origin) % DAY
    seizure = Interval(onset, onset + (ends[0] - starts[0]) % DAY)
    if len(starts) > 1 or len(ends) > 1:
        return doubt("has two times for its start or its end", *seizure)
    if seizure.end > entry.seconds + 1:
        return doubt(f"lies outside {entry.name} by that file's clock", *seizure)
    if onset + DAY < entry.seconds:
        return doubt("could be on either day of the recording", *seizure)
    return seizure


def with_listed_seizures(path: Path, entries: Sequence[Entry], findings: Findings) -> list[Entry]:
    """The recordings beside a list, with its seizures."""
    found: dict[str, dict[Interval, str]] = {}
    unmatched = []
    for listed in _listed_seizures(path):
        if (entry := _entry_named(listed.file, entries)) is None:
            unmatched.append(listed)
            continue
        own, seizure = found.setdefault(entry.name, {}), _seizure(listed, entry, findings)
        if isinstance(seizure, Doubt):
            findings.doubts.append(seizure)
        else:
            own[seizure] = f"{listed.start!r} to {listed.end!r}"
    for entry in (entry for entry in entries if entry.name not in found):
        if unmatched:
            message = f"{unmatched[0].place}: {unmatched[0].file!r} is no recording here, and may mean {entry.name}."
            findings.doubts.append(Doubt(message, entry.name))
        else:
            findings.note("Not in their list of seizures, so taken as free of them", entry.name)
    for listed in unmatched:
        findings.note("In a list of seizures but not on disk", listed.file)
    return [
        replace(entry, seizures=tuple(own), evidence=own, annotated_in=str(path))
        for entry, own in ((entry, found.get(entry.name, {})) for entry in entries)
    ]
