"""Whether a row of a table is a seizure, by all of its columns."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pipelines.datasets.annotations.table import AnnotationTable
from pipelines.datasets.annotations.vocabulary import (
    KINDS,
    NON_EPILEPTIC,
    Vocabulary,
    is_background,
    mentions_seizure,
    words_of,
)

Verdict = Literal["seizure", "other", "doubtful", "unlabelled"]
_YES, _NO = ("1", "yes", "y", "true", "x"), ("0", "no", "n", "false")
_OTHER_EVENT = re.compile(
    r"(bad|edge)\b.*|(.* )?(arti?e?facts?|artf|artifacts?|blinks?|blinking|noise|impedances?|calibration|arousal)|"
    r"eyes? (open|closed?)\w*|(sleep|photic|hyperventilation|hv|ips|stimulation|electrode|lights?)\b.*|"
    r"awake|wake|asleep|drowsy|movement|muscle|chewing|spikes?|sharp waves?|ieds?|slowing"
)
_SIGNS = re.compile(r"\b(jerk\w*|tonic|clonic|stiff\w*|automatisms?|star(e|ing)|aura|onset|focal|generali[sz]\w+)\b")
# Columns that can take a row back, and the values with which they do.
_FLAGS = {
    re.compile(r"(is )?(confirmed|verified|valid|epileptic|included?|used?|accepted|certain|keep)"): _NO,
    re.compile(r"(is )?(excluded?|rejected|arte?i?fact|pnes|false (alarm|positive)|doubtful|uncertain)"): _YES,
}
_MAY_TAKE_BACK = re.compile(r"^[01]$|[^\W\d]")


class RowVerdict(NamedTuple):
    verdict: Verdict
    text: str = ""  # the cell that decided it


class RowJudge:
    """Judges the rows of one table. `number` picks one seizure's columns, where a row holds several.

    With `fixed_labels`, as in a table that `study annotations` wrote, an unknown label is a slip and not another event.
    """

    def __init__(
        self, table: AnnotationTable, vocabulary: Vocabulary, number: int = 0, fixed_labels: bool = False
    ) -> None:
        self.vocabulary, self.fixed_labels = vocabulary, fixed_labels

        def filled(role: str) -> list[list[str]]:
            positions = table.positions(role)
            own = [each for each in positions if table.columns[each].number == number]
            shared = [each for each in positions if not table.columns[each].number]
            return [texts for each in own or shared if any(texts := table.texts(each))]

        labels, types, descriptions = map(filled, ("label", "seizure type", "description"))
        self.is_free_text = not labels and not types
        # A placeholder such as trial_type's STATUS gives way to the column that names seizures.
        columns = sorted(labels or ([] if types else descriptions), key=lambda texts: not self._names_any(texts))
        self.has_labels = bool(columns)
        self.primary = columns[0] if columns else types[0] if types else [""] * len(table.rows)
        self.secondary = [texts for texts in (*labels, *types, *descriptions) if texts is not self.primary]
        self.types = types[0] if types else [""] * len(table.rows)
        self.notes = {table.headers[each]: table.texts(each) for each in table.headers if each not in table.columns}
        self.names_some = self._names_any(self.primary)
        self.mixes_events = not self.names_some and any(
            _OTHER_EVENT.fullmatch(words_of(text)) for text in set(self.primary)
        )

    def _names_any(self, texts: Sequence[str]) -> bool:
        return any(self.vocabulary.meaning(text).sense == "seizure" for text in set(texts))

    def _of_label(self, text: str, kind: str) -> Verdict:
        sense, words = self.vocabulary.meaning(text).sense, words_of(text)
        if text.casefold() in ("doubtful", "unlabelled"):
            return "doubtful" if text.casefold() == "doubtful" else "unlabelled"
        if sense == "seizure" or text.casefold() in _YES[:4] or (words and KINDS.issuperset(words.split())):
            return "seizure"
        if sense == "denied" or is_background(text) or (sense == "other" and _OTHER_EVENT.fullmatch(words)):
            return "other"
        if self.fixed_labels:
            return "doubtful"
        if not text and kind:
            return self._of_type(kind)
        if self.is_free_text and sense != "hedged" and not (self.names_some or self.mixes_events):
            return "seizure"  # nothing but descriptions of seizures
        # Beside rows called "seizure", another word is another kind of event. Otherwise it may be a kind of seizure.
        return "other" if text and self.names_some and sense == "other" and not _SIGNS.search(words) else "doubtful"

    def _of_type(self, text: str) -> Verdict:
        sense, words = self.vocabulary.meaning(text).sense, words_of(text)
        if NON_EPILEPTIC.search(words) and "?" in text:
            return "doubtful"
        if sense == "denied" or is_background(text) or _OTHER_EVENT.fullmatch(words):
            return "other"
        return "doubtful" if sense == "hedged" else "seizure"

    def _takes_back(self, text: str) -> bool:
        """Whether a note puts its row in doubt."""
        words = words_of(text)
        if NON_EPILEPTIC.search(words) or re.fullmatch(r"(no (seizure|sz)|(\w+ )?arte?i?fact|exclude|ignore)", words):
            return True
        return mentions_seizure(text) and self.vocabulary.meaning(text).sense == "hedged"

    def _judged(self, primary: str, kind: str, secondary: Sequence[str], notes: Sequence[str]) -> RowVerdict:
        if self.vocabulary.patterns:
            named = [text for text in (primary, *secondary) if self.vocabulary.meaning(text).sense == "seizure"]
            return RowVerdict("seizure", named[0]) if named else RowVerdict("other", primary)
        verdict = self._of_label(primary, kind) if self.has_labels else self._of_type(primary)
        if verdict == "other" and not is_background(primary) and self.vocabulary.meaning(primary).sense == "other":
            named = [text for text in secondary if self.vocabulary.meaning(text).sense == "seizure"]
            return RowVerdict("doubtful", named[0]) if named else RowVerdict(verdict, primary)
        if verdict != "seizure":
            return RowVerdict(verdict, primary)
        if kind and (by_type := self._of_type(kind)) != "seizure":
            return RowVerdict(by_type, kind)
        for text in secondary:
            if self._takes_back(text) or text.casefold() in _NO[1:]:
                return RowVerdict("doubtful", text)
        for header, text in zip(self.notes, notes, strict=True):
            flags = (values for flag, values in _FLAGS.items() if flag.fullmatch(words_of(header).rstrip(" ?")))
            if text and (self._takes_back(text) or text.casefold() in next(flags, ())):
                return RowVerdict("doubtful", f"{header}: {text}")
        return RowVerdict("seizure", primary)

    def verdicts(self) -> list[RowVerdict]:
        # A number takes nothing back. Blanking those leaves few distinct rows to judge.
        notes = [[text if _MAY_TAKE_BACK.search(text) else "" for text in texts] for texts in self.notes.values()]
        rows = list(zip(self.primary, self.types, *self.secondary, *notes, strict=True))
        split = 2 + len(self.secondary)
        judged = {row: self._judged(row[0], row[1], row[2:split], row[split:]) for row in set(rows)}
        return [judged[row] for row in rows]
