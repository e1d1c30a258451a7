"""Which annotations are seizures, and the intervals that they mark."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import Event
from pipelines.errors import InputError

# With the TUH corpus's codes for seizure types.
_SEIZURE = re.compile(r"\b(seizures?|seiz|sz|ictal|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz)\b")
_DENIED = re.compile(
    r"\b(no|non|not|pre|post|inter|peri|before|after|free|without|possible|possibly|probable|suspected|pseudo|"
    r"psychogenic|nonepileptic|like|button|alarm|detection|detected|detector)\b|\?"
)
# These describe a kind of seizure, and deny nothing.
_QUALIFIER = re.compile(
    r"\bnon (convulsive|motor|clinical|focal|lateral\w+|locali\w+)\b|"
    r"\b(no|without) ((impaired|impairment|loss|of|secondary|clinical|motor) )*"
    r"(awareness|consciousness|generali[sz]ation|correlates?|signs|symptoms)\b(?! of)"
)
_START = re.compile(r"\b(start(s|ed)?|onset|begins?|on)\b")
# "Seizure over" is an end, and "seizure over the left side" is not.
_END = re.compile(r"\b(end(s|ed)?|stop(s|ped)?|offset|(off|over)(?! [a-z]))\b")
_BACKGROUND = ("bckg", "background", "normal", "baseline", "interictal", "0", "no", "false")
_SAME_ONSET_SECONDS = 60.0


def _words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text).casefold()
    spaced = re.sub(r"\b(seizure|sz)(start|onset|end|stop|offset)\b", r"\1 \2", spaced)
    return " ".join(re.findall(r"[^\W_]+|\?", spaced))


def is_background(text: str) -> bool:
    return text.casefold() in _BACKGROUND or bool(re.fullmatch(r"non? ?(seizures?|sz|ictal)", _words(text)))


class SeizureLabels:
    """--seizure-labels, or the usual words. It remembers what it was asked about, for `report`."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self.patterns = tuple(pattern.strip().casefold() for pattern in patterns)
        self._counted: dict[str, None] = {}
        self._ignored: dict[str, None] = {}

    def matches(self, text: str) -> bool:
        words = _words(text)
        if not self.patterns:
            return bool(_SEIZURE.search(words)) and not _DENIED.search(_QUALIFIER.sub("", words))
        bare = " ".join(_END.sub("", _START.sub("", words)).split())
        forms = (text.strip().casefold(), bare)
        return any(form == pattern or fnmatchcase(form, pattern) for form in forms for pattern in self.patterns)

    def seizures(
        self, events: Iterable[Event], where: str, findings: Findings, private: Sequence[str] = ()
    ) -> tuple[Interval, ...]:
        """Annotations with a duration, and pairs such as "sz start" and "sz end". `private` words are not shown."""
        seizures: list[Interval] = []
        marks = []
        for event in sorted(events, key=lambda event: event.onset):
            shown = _masked(event.text, private)
            if not self.matches(event.text):
                self._ignored[shown] = None
                continue
            self._counted[shown] = None
            words = _words(event.text)
            marks.append((event._replace(text=shown), bool(_END.search(words)) and not _START.search(words)))
        opened: Event | None = None
        for position, (event, is_end) in enumerate(marks):
            covered = any(start <= event.onset <= end + 1 for start, end in seizures)
            end_follows = position + 1 < len(marks) and marks[position + 1][1]
            if is_end and opened:
                seizures.append(Interval(opened.onset, event.onset))
                opened = None
            elif is_end:
                if not covered:
                    raise InputError(
                        f"{where}: {event.text!r} at {event.onset:.10g} s ends a seizure that never began."
                    )
            elif event.duration and not end_follows:
                seizures.append(Interval(event.onset, event.onset + event.duration))
                if opened and event.onset - opened.onset <= 1:
                    opened = None
            elif opened is None:
                opened = None if covered and not end_follows else event
            elif event.onset - opened.onset <= _SAME_ONSET_SECONDS:
                findings.note("Two onsets came before one end, so the first was taken, in", where)
            else:
                break
        if opened:
            raise InputError(
                f"{where}: {opened.text!r} at {opened.onset:.10g} s has no duration and no end mark. Add one, give "
                "the seizures with --annotations, or choose other labels with --seizure-labels."
            )
        return tuple(seizures)

    def report(self, findings: Findings) -> None:
        if self.patterns and not self._counted:
            raise InputError(
                f"--seizure-labels {','.join(self.patterns)} matches no annotation. "
                f"The labels are: {listed(map(repr, self._ignored), most=30) or 'none'}."
            )
        # Those that mention a seizure come first, since a long list is cut.
        for text in sorted(self._ignored, key=lambda text: not _SEIZURE.search(_words(text))):
            if not is_background(text):
                findings.note("Annotations not counted as seizures (see --seizure-labels)", repr(text))
        for text in self._counted:
            if not self.patterns and not re.fullmatch(r"(?i)seizure( start| end)?|sz(_\w+)?", text):
                findings.note("Annotations counted as seizures (see --seizure-labels)", repr(text))


def _masked(text: str, private: Sequence[str]) -> str:
    for word in private:
        text = re.sub(rf"(?i)(?<![^\W_]){re.escape(word)}(?![^\W_])", "*", text)
    return text[:40]
