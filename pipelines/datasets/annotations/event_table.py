"""A table of one recording's events, such as BIDS's events.tsv."""

import re
from pathlib import Path

from pipelines.datasets.annotations.clock_times import DAY, ClockRow, ClockTime, readings_of, table_times
from pipelines.datasets.annotations.seizure_table import time_columns
from pipelines.datasets.annotations.table import AnnotationTable, Time, read_tables
from pipelines.datasets.annotations.vocabulary import NON_EPILEPTIC, Vocabulary, words_of
from pipelines.datasets.options import TableTimes
from pipelines.datasets.source import Event, Source
from pipelines.errors import InputError

NO_LABEL = "(no label)"
NO_ORIGIN_DAYS = 366  # MNE dates the marks of a recording without a date from 1970
MNE_HEADERS = ["onset", "duration", "description"]
_LABEL_HEADER = re.compile(
    r"(?i)^(?!.*(chan|electrode|rater|reviewer|annotator|file)).*(type|label|annot|event|class|categ|name|descr|kind|condition)"
)
_ORDER = ("seizure", "hedged", "edge", "denied", "remark", "other")


def read_event_tables(path: Path) -> list[AnnotationTable]:
    return read_tables(path, lambda roles: "onset" in roles and len(roles) > 1, "the columns onset and duration")


def _deciding(labels: tuple[str, ...], notes: tuple[str, ...], vocabulary: Vocabulary) -> str:
    """The cell that says most about a seizure. Converters put the text in any column, and a placeholder in the rest."""
    text = min(filter(None, labels), key=lambda each: _ORDER.index(vocabulary.meaning(each).sense), default="")
    sense = vocabulary.meaning(text).sense
    if sense == "seizure" and not vocabulary.patterns:
        if denial := next((each for each in labels if NON_EPILEPTIC.search(words_of(each))), None):
            return denial
        for each in (*labels, *notes):
            if NON_EPILEPTIC.search(words_of(each)) or vocabulary.meaning(each).sense == "hedged":
                return f"{text}? {each}"
    if sense == "other" and (named := [each for each in notes if vocabulary.meaning(each).sense == "seizure"]):
        return named[0] if vocabulary.patterns or not text else f"{text} ({named[0]}?)"
    return text


def _in_seconds(
    table: AnnotationTable, rows: list[tuple[Time, ...]], source: Source, given: TableTimes | None
) -> tuple[list[tuple[Time, ...]], bool]:
    """The onsets, durations and ends with each h:mm:ss in seconds, and whether those were times of day."""
    onsets = {row: times[0] for row, times in enumerate(rows) if isinstance(times[0], ClockTime)}
    if onsets and all(each.days and each.days[0] < NO_ORIGIN_DAYS for each in onsets.values()):
        return [
            (onsets[row].days[0] * DAY + onsets[row].seconds, *times[1:]) if row in onsets else times
            for row, times in enumerate(rows)
        ], False
    found = {
        row: readings_of(ClockRow(table.place(row), each, 0), source.clock, source.seconds)
        for row, each in onsets.items()
    }
    is_of_day = any(each.of_day for each in onsets.values())
    if not onsets or (kind := "clock" if is_of_day else given or table_times(list(found.values()))) == "elapsed":
        return rows, False
    if kind is None or source.clock is None or any(len(each.by_clock) > 1 for each in found.values()):
        raise InputError(
            f"{table.place(min(onsets))}: it is not clear where these times lie in the recording. Give seconds, or say "
            "with --table-times clock or --table-times elapsed what they are."
        )
    placed = list(rows)
    for row, onset in onsets.items():
        start = (
            found[row].by_clock[0].start
            if found[row].by_clock
            else source.seconds + (onset.seconds - source.clock) % DAY
        )
        end = rows[row][2]
        placed[row] = (
            round(start, 6),
            rows[row][1],
            start + (end.seconds - onset.seconds) % DAY if isinstance(end, ClockTime) else end,
        )
    return placed, True


def events_of(
    table: AnnotationTable, vocabulary: Vocabulary, source: Source | None = None, clock_times: TableTimes | None = None
) -> list[Event]:
    """With the recording's `source`, times of day are understood, and the events lie on its timeline."""
    labels = [table.texts(each) for role in ("label", "seizure type", "description") for each in table.positions(role)]
    unknown = {
        header: [text if text[:1].isalpha() else "" for text in table.texts(each)]
        for each, header in table.headers.items()
        if each not in table.columns
    }
    if not any(map(any, labels)):
        labels = [texts for header, texts in unknown.items() if _LABEL_HEADER.search(header) and any(texts)]
    notes = list(unknown.values())
    rows = list(zip(table.texts(None), *labels, *notes, strict=True))
    split = 1 + len(labels)
    texts = {row: _deciding(row[:split], row[split:], vocabulary) for row in set(rows)}
    # Among labelled events a blank is some other event. A file of blanks may well be a list of seizures.
    undecided = not any(texts.values()) and not vocabulary.patterns
    events, types = list[Event](), table.texts("seizure type")
    for columns in time_columns(table).values():
        spans, first, by_clock = list(zip(*map(table.times, columns), strict=True)), len(events), False
        if source is not None:
            spans, by_clock = _in_seconds(table, spans, source, clock_times)
        for row, times in enumerate(spans):
            (onset, end), text = table.span(row, *times), texts[rows[row]]
            if undecided and end not in (None, onset):
                raise InputError(
                    f"{table.place(row)}: no event in this file has a label, so it is not clear whether they are "
                    f"seizures. Add a column eventType or trial_type, or count them with --seizure-labels '{NO_LABEL}'."
                )
            if onset is not None:
                duration = None if end is None else end - onset
                events.append(Event(onset, duration, text or NO_LABEL, table.place(row), seizure_type=types[row]))
            elif vocabulary.meaning(text or NO_LABEL).sense == "seizure":  # BIDS allows n/a
                raise InputError(
                    f"{table.place(row)}: the onset of {text!r} is missing. Fill it in, or remove the row."
                )
        # MNE writes its dates as if nothing had paused.
        if source is not None and (not by_clock or list(table.headers.values())[:3] == MNE_HEADERS):
            events[first:] = map(source.placed, events[first:])
    return events
