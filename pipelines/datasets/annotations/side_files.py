"""Annotations in files beside a recording: TUSZ's, SeizeIT's, an EDF+ of their own, or a table."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from pipelines.datasets.annotations.clock_times import DAY
from pipelines.datasets.annotations.event_table import events_of, read_event_tables
from pipelines.datasets.annotations.vocabulary import Vocabulary, mentions_seizure
from pipelines.datasets.formats.edf import read_annotation_file
from pipelines.datasets.formats.through_mne import MneReader, fif_annotations, has_mne
from pipelines.datasets.numerals import parse_seconds
from pipelines.datasets.options import TableTimes
from pipelines.datasets.source import Event, Source
from pipelines.errors import InputError
from pipelines.text import read_text

# They all say the same of seizures, so the first that is there is read.
_TUSZ_SUFFIXES = (".csv_bi", ".tse_bi", ".tse", ".csv")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_UNREAD = (".lbl", ".lbl_bi", ".xml", ".evt", ".json", ".ann", ".rml", ".mrk")
_NAMES_ANNOTATIONS = re.compile(
    r"([ ._-]*(annot[a-z]*|events?|mark(er)?s?|labels?|seizures?|sz|hypnogram|psg|i?eeg|edf|raw)|_a\d){1,3}$", re.I
)
_BLANK_DATE = 473_385_600 // DAY  # 1 January 1985, which EDF+ has for "unknown"
_LARGEST_UNREAD_BYTES, _LONGEST_NOTE = 2**22, 120
_TIMES = re.compile(r"\d:\d\d|\d ?(s|sec\w*)\b|\d\d(\.\d+)?\W+(to )?\d\d")
_LONGEST_CROP = 30 * DAY


def _base(path: Path) -> tuple[Path, str]:
    return path.parent, _NAMES_ANNOTATIONS.sub("", path.stem).casefold()


def _is_fif_annotations(path: Path) -> bool:
    return path.name.lower().endswith(("-annot.fif", "_annot.fif"))


def side_files_of(recordings: Sequence[Path], others: Sequence[Path]) -> dict[Path, list[Path]]:
    """Each recording's files among `others`: those with its name, or with its name and a word such as "events"."""
    by_stem = {(path.parent, path.stem.casefold()): path for path in recordings}
    by_base: dict[tuple[Path, str], list[Path]] = {}
    for path in recordings:
        by_base.setdefault(_base(path), []).append(path)
    found: dict[Path, list[Path]] = {path: [] for path in recordings}
    for path in others:
        if path.suffix.lower() in (*_TUSZ_SUFFIXES, *_TABLES, *_UNREAD, ".edf", ".bdf") or _is_fif_annotations(path):
            stem, alike = path.stem.casefold(), by_base.get(_base(path), [])
            cuts = (at for at in range(len(stem), 0, -1) if at == len(stem) or _NAMES_ANNOTATIONS.match(stem, at))
            exact = next(filter(None, (by_stem.get((path.parent, stem[:at])) for at in cuts)), None)
            if owner := exact or (alike[0] if len(alike) == 1 and _base(path)[1] else None):
                found[owner].append(path)
    return found


def may_list_seizures(path: Path) -> bool:
    """By its name alone."""
    named = re.search(r"(?i)seiz|(?<![a-z])sz(?![a-z])|annot|label|event", path.stem)
    return bool(named) and path.suffix.lower() in (*_TABLES, ".xls")


def may_hold_marks(path: Path) -> bool:
    """A vendor's file of marks, by its name."""
    return path.suffix.lower() in (".vmrk", ".markers", ".log") or _is_fif_annotations(path)


def may_hold_times(path: Path) -> bool:
    """Unlike a list of channels or of words."""
    try:
        text = read_text(path)
    except InputError:
        return True
    if re.search(r"(?i)chan|electrode|montage|contact", path.stem):
        return bool(re.search(r"(?i)onset|start|time|\d:\d\d", text))
    return bool(re.search(r"(?<![^\W_])\d", text))


def _lines(path: Path) -> list[tuple[str, str]]:
    """Each line that is no comment, with its place."""
    lines = ((number, line.strip()) for number, line in enumerate(read_text(path).split("\n"), 1))
    return [(f"{path}, line {number}", line) for number, line in lines if line and not line.startswith("#")]


def _seconds(place: str, text: str) -> float:
    try:
        return parse_seconds(text, ".")
    except ValueError as error:
        raise InputError(f"{place}: {text[:40]!r} {error}.") from None


def _tusz_events(path: Path) -> list[Event]:
    """Rows of start, stop and label, after a channel in version 2. A seizure's channels and phases are joined."""
    seizures: list[tuple[float, float, str, str]] = []
    others = []
    for place, line in _lines(path):
        if re.match(r"version\s*=|channel\s*,", line, re.I):
            continue
        cells = (
            line.split() if path.suffix.lower().startswith(".tse") else [cell.strip() for cell in line.split(",")[1:]]
        )
        if len(cells) < 3:
            raise InputError(f"{place} does not hold a start, a stop and a label. Copy the file again.")
        start, stop = (_seconds(place, cell) for cell in cells[:2])
        if mentions_seizure(cells[2]):
            seizures.append((start, stop, cells[2], place))
        else:
            others.append(Event(start, stop - start, cells[2], place))
    joined: list[Event] = []
    for start, stop, label, place in sorted(seizures):
        if joined and start <= (end := joined[-1].onset + (joined[-1].duration or 0)) + 1e-3:
            joined[-1] = joined[-1]._replace(duration=max(stop, end) - joined[-1].onset)
        else:
            joined.append(Event(start, stop - start, label, place))
    return joined + others


def _seizeit_events(path: Path) -> list[Event]:
    """Rows of start, stop, type and comments, with no header. Some seizures have no stop."""
    events = []
    for place, line in _lines(path):
        start, stop, kind, *_ = [*(cell.strip() for cell in line.split("\t")), "", ""]
        onset = _seconds(place, start)
        duration = _seconds(place, stop) - onset if stop[:1].isdigit() else None
        text = "seizure" if duration is not None else "seizure onset"
        events.append(Event(onset, duration, f"{text} ({kind})" if kind else text, place))
    return events


def annotation_file_events(path: Path, source: Source) -> list[Event]:
    """Those of an EDF+ without signal. Its times count from its own start, unless that was left blank."""
    events, clock = read_annotation_file(path)
    shift = 0.0
    if clock is not None and source.clock is not None and clock != _BLANK_DATE * DAY:
        shift = clock - source.clock
        if _BLANK_DATE in (clock // DAY, source.clock // DAY):
            shift = (shift + DAY / 2) % DAY - DAY / 2
    return [event._replace(onset=event.onset + shift, place=str(path)) for event in events]


def _is_tusz(path: Path) -> bool:
    if path.suffix.lower() != ".csv":
        return path.suffix.lower() in _TUSZ_SUFFIXES
    return "channel,start_time,stop_time,label" in read_text(path)[:20_000].replace(" ", "").lower()


def _from_origin(path: Path, source: Source) -> float:
    """The seconds by which a recording began after the time that MNE's .txt counts from."""
    found = re.search(r"^# *orig_time *: *(\d.*)$", read_text(path), re.M) if path.suffix.lower() == ".txt" else None
    if found is None or source.clock is None:
        return 0.0
    try:
        origin = datetime.fromisoformat(found[1].strip())
    except ValueError:
        raise InputError(f"{path}: its orig_time is not of the form 2000-01-31 13:45:00. Correct it.") from None
    shift = source.clock - origin.replace(tzinfo=origin.tzinfo or UTC).timestamp()
    if abs(shift) > _LONGEST_CROP:
        raise InputError(f"{path}: its orig_time is days from the recording's start. Correct it, or remove that line.")
    return shift


def _table_events(path: Path, source: Source, vocabulary: Vocabulary, times: TableTimes | None) -> list[Event] | None:
    try:
        tables = read_event_tables(path)
    except InputError:
        return None
    origin = _from_origin(path, source)
    events = (event for table in tables for event in events_of(table, vocabulary, source, times))
    return [event._replace(onset=round(event.onset - origin, 6)) for event in events] if origin else list(events)


def speaks_of_seizures(path: Path, vocabulary: Vocabulary) -> bool:
    if path.stat().st_size > _LARGEST_UNREAD_BYTES:
        return False
    text = path.read_bytes().replace(b"\x00", b"").decode("latin-1")
    if not any(map(str.isdigit, text)) or '"SamplingFrequency"' in text:  # BIDS's description of a recording
        return False
    # A note on the history is short. A long line is a whole document.
    lines = [line for line in text.splitlines() if mentions_seizure(line)]
    return any(
        len(line) > _LONGEST_NOTE or _TIMES.search(line) or not vocabulary.meaning(line).is_no_event for line in lines
    )


def _check_origin(path: Path, source: Source) -> None:
    """Without a date, MNE saves marks from where a recording began before it was cropped, and reads them from after."""
    if isinstance(source.reader, MneReader) and source.reader.cropped_seconds and source.clock is None:
        is_text = path.suffix.lower() in (".txt", ".csv")
        if _is_fif_annotations(path) or (
            is_text and read_text(path).startswith(("# MNE-", "onset,duration,description"))
        ):
            raise InputError(
                f"{path} may count from before the {source.reader.cropped_seconds:g} s that were cropped from its "
                "recording. Keep the marks in the FIF file alone, or give them with --annotations."
            )


def side_events(
    files: Sequence[Path],
    source: Source,
    vocabulary: Vocabulary,
    times: TableTimes | None,
    on_unread: Callable[[Path], None],
) -> list[Event] | None:
    """The events in a recording's side files; None if none of them holds annotations.

    `on_unread` is told of a file that cannot be read as annotations and yet speaks of seizures.
    """
    if tusz := [path for path in files if _is_tusz(path)]:
        return _tusz_events(min(tusz, key=lambda path: _TUSZ_SUFFIXES.index(path.suffix.lower())))
    found = []
    for path in files:
        events: list[Event] | None = None
        _check_origin(path, source)
        if path.suffix.lower() in (".edf", ".bdf"):
            events = annotation_file_events(path, source)
        elif _is_fif_annotations(path):
            events = list(map(source.placed, fif_annotations(path, source))) if has_mne() else None
        elif path.name.lower().endswith("_a2.tsv") and path.with_name(f"{path.name[:-5]}1.tsv").exists():
            continue  # SeizeIT's labels are in the first file
        elif path.suffix.lower() in _TABLES:
            events = _table_events(path, source, vocabulary, times)
            if events is None and path.name.lower().endswith("_a1.tsv"):
                events = _seizeit_events(path)
        if events is not None:
            found.append(events)
        elif speaks_of_seizures(path, vocabulary):
            on_unread(path)
    return [event for events in found for event in events] if found else None
