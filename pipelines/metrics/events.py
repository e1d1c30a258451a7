"""From probabilities by the second to seizures: each hit, miss and false alarm, by SzCORE's rules.

The tests hold this to SzCORE's own `timescoring`. That is not used here: it gives no delays, and on 120 hours it took
8 ms a threshold against 2, where choosing a rule scores a thousand.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import grey_opening, minimum_filter1d, uniform_filter1d

from pipelines.datasets.recording import runs_of
from pipelines.metrics.curve import Metrics, mean_of_defined, ratio

# SzCORE joins events that are nearer than the first, cuts those longer than the second, and credits a detection from
# this long before a seizure until this long after it.
MERGED_SECONDS, LONGEST_SECONDS, BEFORE_SECONDS, AFTER_SECONDS = 90, 300, 30, 60
# A daily rate needs this much background, in segments at least that long.
RATE_BACKGROUND_SECONDS = 3600
RATE_STRETCH_SECONDS = 300
# A subject with under an hour, and under this share of the average time, would swamp a mean of rates with one alarm.
BRIEF_SHARE = 0.25
LATENCY_LIMIT_SECONDS = 10
DAY = 86_400
NEVER = -1.0  # the height of a second that no threshold flags
RATE = "false_alarms_per_day"

Kind = Literal["false alarm", "missed", "found"]
Places = NDArray[np.int64]
Heights = NDArray[np.float64]


@dataclass(frozen=True)
class EventRule:
    """How probabilities become seizures: smooth, threshold, and drop the short ones."""

    smoothing_seconds: int
    threshold: float
    shortest_seconds: int
    # With a number it is causal, and a second is flagged this long after its end: an event's first ones never are.
    lag_seconds: int | None = None

    @property
    def reach(self) -> tuple[int, int]:
        """How many probabilities before and after its own can decide a second."""
        smoothed, shortest = self.smoothing_seconds - 1, self.shortest_seconds - 1
        after = smoothed // 2 + shortest if self.lag_seconds is None else 0
        return smoothed + shortest, after

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def heights(self, probabilities: NDArray[np.floating]) -> Heights:
        """For each second, the highest threshold at which it lies in an event. NaN stands for one without signal."""
        smooth, length, shortest = np.full(len(probabilities), NEVER), self.smoothing_seconds, self.shortest_seconds
        for start, stop in runs_of(~np.isnan(probabilities)):
            own = probabilities[start:stop].astype(np.float64)
            if self.lag_seconds is None:
                smooth[start:stop] = uniform_filter1d(own, length, mode="nearest")
            else:  # from zero, because a run's first windows are short, and so are noisy
                smooth[start:stop] = uniform_filter1d(own, length, mode="constant", origin=(length - 1) // 2)
        if self.lag_seconds is None:
            return grey_opening(smooth, shortest, mode="constant", cval=NEVER)
        return minimum_filter1d(smooth, shortest, mode="constant", cval=NEVER, origin=(shortest - 1) // 2)

    def events(self, probabilities: NDArray[np.floating]) -> tuple[tuple[int, int], ...]:
        return tuple(runs_of(self.heights(probabilities) >= self.threshold))


Ruled = Sequence[tuple[pd.DataFrame, EventRule]]


class Episode(NamedTuple):
    """A seizure or a false alarm. Times are seconds from the start of its recording."""

    kind: Kind
    subject: str
    recording: str
    onset: int
    end: int
    delay: int | None  # of a seizure that was found, unless it is a later piece of a long one
    peak: int  # where the probability was highest
    probability: float  # the highest threshold at which it is detected
    threshold: float


def _events(flagged: Places) -> tuple[Places, Places, NDArray[np.bool_]]:
    """The starts and stops of the events that these seconds make, and whether each is the first piece of its own."""
    if not len(flagged):
        return flagged, flagged, np.zeros(0, bool)
    apart = np.flatnonzero(np.diff(flagged) > MERGED_SECONDS)
    starts, stops = flagged[np.append(0, apart + 1)], flagged[np.append(apart, -1)] + 1
    pieces = -((starts - stops) // LONGEST_SECONDS)
    number = np.arange(pieces.sum()) - np.repeat(pieces.cumsum() - pieces, pieces)
    starts = starts.repeat(pieces) + LONGEST_SECONDS * number
    return starts, np.minimum(starts + LONGEST_SECONDS, stops.repeat(pieces)), number == 0


def _first_overlap(starts: Places, stops: Places, firsts: Places, lasts: Places) -> NDArray[np.float64]:
    """For each stretch from `firsts` to `lasts`, the start of the first of the others that overlaps it, or NaN."""
    earliest = np.append(starts, np.inf)[np.searchsorted(stops, firsts, side="right")]
    return np.where(earliest < lasts, earliest, np.nan)


def _places(table: pd.DataFrame) -> Places:
    """Each row's second on one line, on which stretches that are scored apart lie too far apart to be joined.

    A short hole in the signal splits neither a seizure nor an alarm in two, and no hole splits a seizure.
    """
    runs, onsets, seizures = (table[name].to_numpy() for name in ("run", "onset", "seizure"))
    subjects, names = (pd.factorize(table[name])[0] for name in ("subject", "recording"))
    holes = np.where(np.diff(names) == 0, np.diff(onsets) - 1, 0)
    is_bridged = (holes > 0) & ((holes < MERGED_SECONDS) | ((np.diff(seizures) == 0) & (seizures[1:] > 0)))
    gaps = np.where(is_bridged, np.minimum(holes, MERGED_SECONDS - 1), MERGED_SECONDS)
    return np.append(0, np.cumsum(1 + gaps * ((np.diff(runs) != 0) | (np.diff(subjects) != 0))))


def rate_weights(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each subject's share in the daily rate: equal, as in SzCORE, unless someone's time is too brief for that."""
    has_brief = seconds.min() < min(RATE_BACKGROUND_SECONDS, BRIEF_SHARE * seconds.mean())
    return seconds / seconds.sum() if has_brief else np.full(len(seconds), 1 / len(seconds))


class Counts(NamedTuple):
    """What one threshold gives. All but the delays are by subject, and false alarms and seconds are weighted."""

    seizures: NDArray[np.int64]
    found: NDArray[Any]
    false_alarms: NDArray[Any]
    seconds: NDArray[Any]
    delays: NDArray[np.float64]

    def figures(self) -> Metrics:
        """As in SzCORE, counts are added within a subject, and the scores averaged over subjects."""
        alarms, has_seizures = self.found + self.false_alarms, self.seizures > 0
        events = self.seizures + alarms
        return {
            "seizures": int(self.seizures.sum()),
            "seizures_found": int(self.found.sum()),
            "event_f1": mean_of_defined((2 * self.found[events > 0] / events[events > 0]).tolist()),
            "event_sensitivity": mean_of_defined((self.found[has_seizures] / self.seizures[has_seizures]).tolist()),
            "event_precision": mean_of_defined((self.found[alarms > 0] / alarms[alarms > 0]).tolist()),
            RATE: float(rate_weights(self.seconds) @ (self.false_alarms * DAY / self.seconds)),
            "false_alarms": round(float(self.false_alarms.sum())),
            "hours": float(self.seconds.sum()) / 3600,
            "median_delay_seconds": float(np.median(self.delays)) if len(self.delays) else None,
        }


class EventScorer:
    """Tables of examples laid on one line of seconds, with their seizures. It scores any seconds that are flagged."""

    def __init__(self, tables: Sequence[pd.DataFrame], lag_seconds: int | None = None) -> None:
        """With a causal model's lag, delays run until the alarm could sound."""
        self._lag, self._wait = lag_seconds or 0, 0 if lag_seconds is None else 1 + lag_seconds
        self.tables, own = tables, [_places(table) for table in tables]
        self._edges = np.cumsum([0, *(each[-1] + 1 + MERGED_SECONDS for each in own)])
        self.places = np.concatenate([each + edge for each, edge in zip(own, self._edges, strict=False)])
        labels, self.weights = (np.concatenate([table[name] for table in tables]) for name in ("label", "weight"))
        self._subjects, names = pd.factorize(pd.concat([table["subject"] for table in tables]))
        self._seconds, self.is_background = np.bincount(self._subjects, self.weights), labels == 0
        self.onsets, self.ends, self._is_first = _events(self.places[labels == 1])
        self.credited = np.maximum(self.onsets - BEFORE_SECONDS, 0), self.ends + AFTER_SECONDS
        self._whose = self._subjects[self._rows(self.onsets)]
        self._seizures = np.bincount(self._whose, minlength=len(names))

    @classmethod
    def of(cls, parts: Ruled) -> "EventScorer":
        lags = [rule.lag_seconds for _, rule in parts if rule.lag_seconds is not None]
        return cls([table for table, _ in parts], max(lags, default=None))

    def _rows(self, places: Places) -> Places:
        """A second in a hole stands for the row before it."""
        return np.searchsorted(self.places, places, side="right") - 1

    def heights(self, rules: Sequence[EventRule]) -> list[Heights]:
        """Of each table's part of the line, by its own rule."""
        line = np.full(self._edges[-1], np.nan, np.float64)
        line[self.places] = np.concatenate([table["probability"] for table in self.tables])
        return [rule.heights(own) for rule, own in zip(rules, np.split(line, self._edges[1:-1]), strict=True)]

    def flagged(self, rules: Sequence[EventRule]) -> Places:
        above = [own >= rule.threshold for rule, own in zip(rules, self.heights(rules), strict=True)]
        return np.flatnonzero(np.concatenate(above))

    def _match(self, flagged: Places) -> tuple[NDArray[np.float64], Places, Places]:
        """Each seizure's delay, which is NaN if it is missed; and the starts and stops of the false alarms."""
        starts, stops, _ = _events(flagged)
        first = np.append(flagged, np.inf)[np.searchsorted(flagged, self.credited[0])]
        delays = np.where(first < self.credited[1], np.maximum(first + self._wait - self.onsets, 0), np.nan)
        is_false = np.isnan(_first_overlap(*self.credited, starts, stops))
        return delays, starts[is_false], stops[is_false]

    def counts(self, flagged: Places) -> Counts:
        delays, false_starts, _ = self._match(flagged)
        is_found, rows, subjects = ~np.isnan(delays), self._rows(false_starts), len(self._seconds)
        found = np.bincount(self._whose, is_found, subjects)
        false_alarms = np.bincount(self._subjects[rows], self.weights[rows], subjects)
        return Counts(self._seizures, found, false_alarms, self._seconds, delays[is_found & self._is_first])

    def latency(self, flagged: Places) -> Metrics:
        """Tian's count, of the seizures that have signal before them: one flagged in its first second has 1 s."""
        seizure = self.places[~self.is_background]
        onsets, ends = seizure[np.diff(seizure, prepend=-2) > 1], seizure[np.diff(seizure, append=-2) != 1] + 1
        timed = self._rows(onsets) - np.searchsorted(self.places, onsets - LATENCY_LIMIT_SECONDS)
        first = np.append(flagged, np.inf)[np.searchsorted(flagged, onsets)]
        delays = np.where(first < ends, first - onsets + 1 + self._lag, np.inf)[timed == LATENCY_LIMIT_SECONDS]
        prompt = delays[delays <= LATENCY_LIMIT_SECONDS].tolist()
        return {"latency_seconds": mean_of_defined(prompt), "detected_within_10_s": ratio(len(prompt), len(delays))}

    def episodes(self, rule: EventRule) -> Iterator[Episode]:
        """Of a single table: its seizures, and then its false alarms."""
        (table,), (heights,) = self.tables, self.heights([rule])
        delays, *false_alarms = self._match(np.flatnonzero(heights >= rule.threshold))
        onsets = table["onset"].to_numpy()

        def episode(kind: Kind, start: int, stop: int, reach: slice, delay: int | None = None) -> Episode:
            highest = np.flatnonzero(heights[start:stop] == heights[start:stop].max())
            first, last, peak = self._rows(np.array([start, stop - 1, start + highest[len(highest) // 2]]))
            subject, recording = (str(table[name].iloc[first]) for name in ("subject", "recording"))
            onset, end, height = int(onsets[first]), int(onsets[last]) + 1, max(float(heights[reach].max()), 0)
            return Episode(kind, subject, recording, onset, end, delay, int(onsets[peak]), height, rule.threshold)

        for index, delay in enumerate(delays):
            span = self.onsets[index], self.ends[index], slice(self.credited[0][index], self.credited[1][index])
            if np.isnan(delay):
                yield episode("missed", *span)
            else:
                yield episode("found", *span, int(delay) if self._is_first[index] else None)
        for start, stop in zip(*false_alarms, strict=True):
            yield episode("false alarm", start, stop, slice(start, stop))


def why_no_rate(*tables: pd.DataFrame) -> str | None:
    """Why these examples cannot give false alarms a day, or None if they can."""
    background = sum(
        table["weight"][(table["label"] == 0) & (table["stretch_seconds"] >= RATE_STRETCH_SECONDS)].sum()
        for table in tables
    )
    if background >= RATE_BACKGROUND_SECONDS:
        return None
    return (
        f"A daily rate needs {RATE_BACKGROUND_SECONDS // 60} minutes of background in continuous recordings of "
        f"at least {RATE_STRETCH_SECONDS // 60} minutes, but the data have {int(background // 60)} min."
    )
