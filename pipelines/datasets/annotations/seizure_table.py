"""The table given with --annotations: which seizures, and whose recordings, its rows name."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from pipelines.datasets.annotations.clock_times import DAY, ClockRow, ClockTime, days_meant
from pipelines.datasets.annotations.file_finder import FileFinder
from pipelines.datasets.annotations.headers import TIME_ROLES
from pipelines.datasets.annotations.pairing import NO_END_HINT
from pipelines.datasets.annotations.row_verdicts import RowJudge, RowVerdict
from pipelines.datasets.annotations.table import AnnotationTable, Time, read_tables
from pipelines.datasets.annotations.vocabulary import Vocabulary, is_background, type_in, words_of
from pipelines.datasets.findings import Doubt, Findings, listed
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import Event
from pipelines.errors import InputError

_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")
_ANOTHER_ONSET = re.compile(r"\b(onset|start|begin)\b")
_NOT_A_SEIZURES = re.compile(
    r"\b(clinical|recording|file|registration|monitoring|video|sleep|age|epilepsy|date|zone|side|site|location|lobe|"
    r"region|type|pattern|channels?|electrodes?|frequency|samples?|index|post|pre|ictal|latency|delay)\b"
)
TimeColumns = tuple[int | None, ...]  # the positions of an onset, a duration and an end


@dataclass
class FileNotes:
    """What the table says about one recording."""

    subject: str = ""
    seizures: list[Interval] = field(default_factory=list)
    by_clock: list[ClockRow] = field(default_factory=list)  # these need the recording's header
    events: list[Event] = field(default_factory=list)  # and these need pairing
    doubts: list[Doubt] = field(default_factory=list)
    labelled: bool = True
    types: dict[Interval | ClockRow, str] = field(default_factory=dict)  # of those seizures that have one


def read_seizure_tables(path: Path, one_file: bool) -> list[AnnotationTable]:
    def is_header(roles: Collection[str]) -> bool:
        said = not {"duration", "end", "label", "description"}.isdisjoint(roles)
        return "onset" in roles and said and ("file" in roles or one_file)

    return read_tables(path, is_header, "the columns file, onset, and duration or end (seconds or h:mm:ss)")


def is_own_table(tables: Sequence[AnnotationTable]) -> bool:
    """Whether `study annotations` wrote it."""
    return any(table.positions("marks") and table.positions("problem") for table in tables)


def time_columns(table: AnnotationTable) -> dict[int, TimeColumns]:
    """The columns of each seizure that a row can hold, by its number."""
    groups: dict[int, dict[str, int]] = {}
    repeats: Counter[str] = Counter()
    for position, column in table.columns.items():
        if column.role in TIME_ROLES:
            repeats[header := table.headers[position]] += 1
            group = groups.setdefault(column.number + 1000 * (repeats[header] - 1), {})
            if (first := group.setdefault(column.role, position)) != position:
                raise InputError(
                    f"{table.source.removesuffix(', line').removesuffix(', row')}: both {table.headers[first]!r} and "
                    f"{header!r} could be the {column.role}. Remove or rename one."
                )
    return {number: tuple(map(group.get, TIME_ROLES)) for number, group in groups.items()}


def _check_other_columns(table: AnnotationTable, groups: Collection[int]) -> None:
    """Refuse a column that is not read and may hold further seizures."""
    for position, header in table.headers.items():
        column, words = table.columns.get(position), words_of(header)
        stray = column is not None and column.role == "label" and column.number not in (0, *groups)
        if not (stray or (column is None and _ANOTHER_ONSET.search(words) and not _NOT_A_SEIZURES.search(words))):
            continue
        for row, text in enumerate(table.texts(position)):
            if text[:1].isdigit():
                raise InputError(
                    f"{table.place(row)}: the column {header!r} is not read, and may hold another seizure. "
                    "Give each seizure a row, or rename or remove the column."
                )


def _without_footnotes(table: AnnotationTable, finder: FileFinder, findings: Findings) -> AnnotationTable:
    """Without totals and remarks. Only a row that names no recording can be one."""
    names = table.texts("file")
    known = {name for name in set(names) if finder.candidates(name)}
    dropped = set()
    for row in (row for row, name in enumerate(names) if name not in known):
        cells = table.rows[row]
        texts = [text for at in table.columns if at < len(cells) and (text := str(cells[at]).strip())]
        is_remark = len(texts) < 2 and not re.search(r"(?i)\.(edf|bdf|hea)\b|^[\d.,:]+$", "".join(texts))
        if is_remark or any(map(_TOTAL.fullmatch, texts)):
            dropped.add(row)
            findings.minor("Totals and remarks in the table were ignored", table.place(row).split(", ")[-1])
    if not dropped:
        return table
    kept = [row for row in range(len(names)) if row not in dropped]
    return replace(table, lines=[table.lines[row] for row in kept], rows=[table.rows[row] for row in kept])


class SeizureTable:
    """A table's rows, gathered by recording in `notes`."""

    def __init__(
        self,
        path: Path,
        tables: Sequence[AnnotationTable],
        finder: FileFinder,
        vocabulary: Vocabulary,
        findings: Findings,
        default_duration: float | None = None,
    ) -> None:
        self.default_duration = default_duration
        self.path, self.is_own, self.findings = path, is_own_table(tables), findings
        # Our own labels are fixed, whatever --seizure-labels helped to write them.
        self.vocabulary = Vocabulary() if self.is_own else vocabulary
        self.notes: dict[Path, FileNotes] = {}
        self._finder, self._spellings, self._labels = finder, dict[str, str](), dict[str, bool]()
        for table in tables:
            table = _without_footnotes(table, finder, findings)
            groups, owners = time_columns(table), list(self._owners(table))
            _check_other_columns(table, groups)
            for number, columns in groups.items():
                self._read_seizures(table, owners, number, columns)
            if len(groups) > 1:
                self._check_raters()
        if self.vocabulary.patterns and not any(self._labels.values()):
            texts = [text for text in self._labels if text]
            if not texts:
                raise InputError(f"--seizure-labels needs a column named label or type, and {path} has none.")
            hint = (
                "" if all(map(str.isascii, texts)) else " If their letters look wrong, save it in the encoding UTF-8."
            )
            raise InputError(
                f"--seizure-labels matches no row of {path}. Its labels are {listed(map(repr, texts), 30)}.{hint}"
            )

    def _owners(self, table: AnnotationTable) -> Iterator[FileNotes | None]:
        """Each row's recording; None for another recording's row when --data is a single file."""
        found: dict[tuple[str, str], FileNotes | None] = {}
        above, has_files = ("", ""), bool(table.positions("file"))
        for row, key in enumerate(zip(table.texts("file"), table.texts("subject"), strict=True)):
            if has_files and not key[0] and above[0] and key[1] in ("", above[1]):
                self.findings.note("A row without a file was given to the file above it", above[0])
                key = above
            if key not in found:
                path = self._finder.find(*key, table.place(row)) if has_files else self._finder.only_file
                found[key] = None if path is None else self._claim(path, key[1], table.place(row))
            above = key
            yield found[key]

    def _claim(self, path: Path, subject: str, place: str) -> FileNotes:
        notes, subject = (
            self.notes.setdefault(path, FileNotes()),
            self._spellings.setdefault(subject.casefold(), subject),
        )
        if subject and notes.subject not in ("", subject):
            raise InputError(f"{place}: {path.name} is given to {subject!r} here and to {notes.subject!r} above.")
        notes.subject = notes.subject or subject
        return notes

    def _check_raters(self) -> None:
        for path, notes in self.notes.items():
            ordered = sorted(set(notes.seizures))
            if any(later.start < earlier.end for earlier, later in pairwise(ordered)):
                raise InputError(
                    f"{self.path}: the seizures of {path.name} overlap, so its numbered columns may be several "
                    f"readers' times of one seizure. Keep one reader's."
                )

    def _read_seizures(
        self, table: AnnotationTable, owners: Sequence[FileNotes | None], number: int, columns: TimeColumns
    ) -> None:
        verdicts = (judge := RowJudge(table, self.vocabulary, number, self.is_own)).verdicts()
        rows = list(zip(*map(table.times, columns), strict=True))
        self._labels |= {each.text: each.verdict == "seizure" for each in set(verdicts)}
        lists_marks = not self.is_own and self._lists_marks(verdicts, rows)
        context, others = _ClockContext(table, columns), dict[str, None]()
        for row, (notes, (verdict, text), times) in enumerate(zip(owners, verdicts, rows, strict=True)):
            if notes is None:
                continue
            seizure: Interval | ClockRow | None = None
            kind = judge.types[row] or type_in(text)
            if verdict == "seizure" and not lists_marks and (seizure := _plain_interval(*times)):
                notes.seizures.append(seizure)
            elif verdict == "unlabelled":
                notes.labelled = False
            elif verdict == "doubtful" and not lists_marks and (any(times) or text.casefold() == "doubtful"):
                notes.doubts.append(self._doubt(table, row, text, times))
            elif not any(times) and not (lists_marks and times[0] == 0):
                continue  # empty or zero times list a recording without seizures
            elif lists_marks:
                notes.events.append(_event(table, row, text, times)._replace(seizure_type=kind))
            elif verdict == "other":
                others[text] = None
            elif self.default_duration and times[1:] == (None, None) and isinstance(times[0], float):
                notes.events.append(Event(times[0], None, "seizure onset", table.place(row), seizure_type=kind))
            elif isinstance(times[0], ClockTime):
                duration = times[1] if any(times[1:]) else self.default_duration
                notes.by_clock.append(seizure := context.clock_row(row, times[0], duration, times[2]))
            else:
                notes.seizures.append(seizure := _interval(table, row, times))
            if seizure and kind:
                notes.types[seizure] = kind
        for text in (text for text in others if not is_background(text)):
            self.findings.note("Rows not counted as seizures (see --seizure-labels)", repr(text[:60]))
        for text, counted in self._labels.items():
            if counted and text and self.vocabulary.meaning(text).sense != "seizure":
                self.findings.note("Rows counted as seizures (see --seizure-labels)", repr(text[:60]))

    def _lists_marks(self, verdicts: Sequence[RowVerdict], rows: Sequence[tuple[Time, ...]]) -> bool:
        """Whether a seizure's start and its end are rows of their own."""
        ends = {each.text for each in set(verdicts) if self.vocabulary.meaning(each.text).edge == "end"}
        return bool(ends) and any(each.text in ends and times[0] for each, times in zip(verdicts, rows, strict=True))

    def _doubt(self, table: AnnotationTable, row: int, text: str, times: tuple[Time, ...]) -> Doubt:
        cure = "Name those that are with --seizure-labels ('*' for every row)."
        if self.is_own:
            cure = "Change it to seizure or to no seizure."
        plain = all(time is None or isinstance(time, float) for time in times)
        onset, end = table.span(row, *times) if plain else (None, None)
        message = f"{table.place(row)}: it is not clear whether the label {text[:60]!r} is a seizure. {cure}"
        return Doubt(message, "", onset, end, repr(text[:60]))


def _event(table: AnnotationTable, row: int, text: str, times: tuple[Time, ...]) -> Event:
    onset, end = table.span(row, *times)
    if onset is None:
        raise InputError(f"{table.place(row)}: the onset is missing. Fill it in.")
    return Event(onset, None if end is None else end - onset, text, table.place(row))


def _plain_interval(onset: Time, duration: Time, end: Time) -> Interval | None:
    """The quick way for the usual row, which has two numbers and no fault."""
    if type(onset) is not float:
        return None
    if type(duration) is float and end is None:
        end = onset + duration
    elif duration is not None:
        return None
    return Interval(onset, end) if type(end) is float and end > onset else None


def _interval(table: AnnotationTable, row: int, times: tuple[Time, ...]) -> Interval:
    onset, end = table.span(row, *times)
    if onset is None or end is None:
        missing = "onset" if onset is None else "duration or end"
        raise InputError(
            f"{table.place(row)}: the {missing} is missing. Fill it in.{NO_END_HINT * (onset is not None)}"
        )
    if end <= onset:
        raise InputError(
            f"{table.place(row)}: the seizure at {onset:.10g} s lasts {end - onset:.10g} s. Correct its times."
        )
    return Interval(onset, end)


class _ClockContext:
    """The columns that help to tell a time of day from an elapsed time."""

    def __init__(self, table: AnnotationTable, columns: TimeColumns) -> None:
        self.table, self.times = table, None if columns[0] is None else table.columns[columns[0]].times
        self.dates, self.starts = table.texts("date"), table.times(next(iter(table.positions("recording start")), None))

    def clock_row(self, row: int, onset: ClockTime, duration: Time, end: Time) -> ClockRow:
        start = self.starts[row]
        if isinstance(end, ClockTime):
            # Midnight may lie between them.
            past_midnight = end.seconds < onset.seconds - DAY / 2 and onset.seconds < DAY
            end = end.seconds + DAY * past_midnight
        length = _interval(self.table, row, (onset.seconds, duration, end)).end - onset.seconds
        stated = start.seconds if isinstance(start, ClockTime) else None
        return ClockRow(self.table.place(row), onset, length, days_meant(self.dates[row]), stated, self.times)
