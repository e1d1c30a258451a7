"""A table of one recording's events, such as BIDS's events.tsv."""

from pathlib import Path

from pipelines.datasets.annotations.seizure_table import time_columns
from pipelines.datasets.annotations.table import AnnotationTable, read_tables
from pipelines.datasets.annotations.vocabulary import NON_EPILEPTIC, Vocabulary, words_of
from pipelines.datasets.source import Event
from pipelines.errors import InputError

NO_LABEL = "(no label)"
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


def events_of(table: AnnotationTable, vocabulary: Vocabulary) -> list[Event]:
    labels = [table.texts(each) for role in ("label", "seizure type", "description") for each in table.positions(role)]
    notes = [
        [text if text[:1].isalpha() else "" for text in table.texts(each)]
        for each in table.headers
        if each not in table.columns
    ]
    rows = list(zip(table.texts(None), *labels, *notes, strict=True))
    split = 1 + len(labels)
    texts = {row: _deciding(row[:split], row[split:], vocabulary) for row in set(rows)}
    # Among labelled events a blank is some other event. A file of blanks may well be a list of seizures.
    undecided = not any(texts.values()) and not vocabulary.patterns
    events = []
    for columns in time_columns(table).values():
        for row, times in enumerate(zip(*map(table.times, columns), strict=True)):
            (onset, end), text = table.span(row, *times), texts[rows[row]]
            if undecided and end not in (None, onset):
                raise InputError(
                    f"{table.place(row)}: no event in this file has a label, so it is not clear whether they are "
                    f"seizures. Add a column eventType or trial_type, or count them with --seizure-labels '{NO_LABEL}'."
                )
            if onset is not None:
                events.append(Event(onset, None if end is None else end - onset, text or NO_LABEL, table.place(row)))
            elif vocabulary.meaning(text or NO_LABEL).sense == "seizure":  # BIDS allows n/a
                raise InputError(
                    f"{table.place(row)}: the onset of {text!r} is missing. Fill it in, or remove the row."
                )
    return events
