"""From probabilities by the second to seizures: their SzCORE scores, and each hit, miss and false alarm."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from pipelines.datasets.recording import runs_of
from pipelines.metrics.curve import Metrics, curve_of, mean_of_defined, ratio

Events = tuple[tuple[int, int], ...]

SMOOTHING_SECONDS = (1, 5, 11, 21)
SHORTEST_SECONDS = (1, 5, 10)
# Methods' outputs lie on different scales, so thresholds are tried at quantiles: those that flag these shares.
BACKGROUND_SHARES = (0.25, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001, 0.0)
SEIZURE_SHARES = (0.9, 0.7, 0.5, 0.3, 0.1)
VERSION_1_THRESHOLDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995)
# SzCORE rewards an alarm that never ends on short recordings, so no threshold may flag more of the background.
MOST_BACKGROUND = 0.25
# On clips, event F1 meets far fewer false alarms than a ward does. So a rule may lose this much of it to be quieter.
QUIET_ALLOWANCE = 0.02
FINE_SEIZURE_SHARES = tuple(np.linspace(0.95, 0.4, 23))
# A daily rate needs this much background, in segments at least that long.
RATE_BACKGROUND_SECONDS = 3600
RATE_STRETCH_SECONDS = 300
LATENCY_LIMIT_SECONDS = 10
MERGED_SECONDS = 90  # SzCORE takes events that are nearer than this for one
DAY = 86_400
Kind = Literal["false alarm", "missed", "found"]
PEAK_SECONDS = 5


def _smoothed(probabilities: NDArray[np.floating], seconds: int) -> NDArray[np.float64]:
    """Each stretch by itself: NaN stands for a second without signal."""
    smooth = probabilities.astype(np.float64)
    for start, stop in runs_of(~np.isnan(smooth)):
        smooth[start:stop] = uniform_filter1d(smooth[start:stop], seconds, mode="nearest")
    return smooth


@dataclass(frozen=True)
class EventRule:
    """How probabilities become seizures: smooth, threshold, and drop the short ones."""

    smoothing_seconds: int
    threshold: float
    shortest_seconds: int

    def events(self, probabilities: NDArray[np.floating]) -> Events:
        smooth = _smoothed(probabilities, self.smoothing_seconds)
        return tuple(run for run in runs_of(smooth >= self.threshold) if run[1] - run[0] >= self.shortest_seconds)


@dataclass
class _Run:
    """Consecutive seconds of one recording. Those in a short hole have no probability, and do not count as time."""

    subject: str
    seizures: Events
    probabilities: NDArray[np.float32]
    weights: NDArray[np.float64]
    known: dict[Events, NDArray[np.float64]] = field(default_factory=dict)

    def flagged_background(self, detections: Events) -> int:
        """In seconds."""
        seconds = sum(stop - start for start, stop in detections)
        overlaps = (min(stop, end) - max(start, onset) for start, stop in detections for onset, end in self.seizures)
        return seconds - sum(max(each, 0) for each in overlaps)

    def counts(self, detections: Events) -> NDArray[np.float64]:
        """Seizures, those found, false alarms and seconds; the last two weighted."""
        from timescoring.annotations import Annotation
        from timescoring.scoring import EventScoring

        if detections not in self.known:
            seconds = len(self.weights)
            scoring = EventScoring(
                Annotation(list(self.seizures), 1, seconds), Annotation(list(detections), 1, seconds)
            )
            false_alarms = sum(
                self.weights[int(start)]
                for start, end in scoring.hyp.events
                if not scoring.tpMask[round(start * scoring.fs) : round(end * scoring.fs)].any()
            )
            scored = self.weights[~np.isnan(self.probabilities)].sum()
            self.known[detections] = np.array([scoring.refTrue, scoring.tp, false_alarms, scored])
        return self.known[detections]


def timelines(table: pd.DataFrame) -> Iterator[tuple[NDArray[np.int64], NDArray[np.bool_]]]:
    """The stretches that SzCORE can score apart: for each second a row of the table, and whether it is that row's own.

    A short hole in the signal splits neither a seizure nor an alarm in two, and no hole splits a seizure. Its seconds
    repeat the row before it.
    """
    subjects, runs, names, onsets, seizures = (
        table[name].to_numpy() for name in ("subject", "run", "recording", "onset", "seizure")
    )
    lengths, starts = np.ones(len(table), np.int64), [0]
    for row in np.flatnonzero((runs[1:] != runs[:-1]) | (subjects[1:] != subjects[:-1])).tolist():
        hole = onsets[row + 1] - onsets[row] - 1 if names[row] == names[row + 1] else 0
        if hole > 0 and (hole < MERGED_SECONDS or seizures[row] == seizures[row + 1] > 0):
            lengths[row] += min(hole, MERGED_SECONDS - 1)
        else:
            starts.append(row + 1)
    for start, stop in itertools.pairwise([*starts, len(table)] if len(table) else ()):
        rows = np.repeat(np.arange(start, stop), lengths[start:stop])
        yield rows, np.diff(rows, prepend=-1) > 0


def _runs(table: pd.DataFrame) -> list[_Run]:
    subjects, labels, probabilities, weights = (
        table[name].to_numpy() for name in ("subject", "label", "probability", "weight")
    )
    return [
        _Run(
            subjects[rows[0]],
            tuple(runs_of(own & (labels[rows] == 1))),
            np.where(own, probabilities[rows], np.nan),
            weights[rows],
        )
        for rows, own in timelines(table)
    ]


def _szcore(runs: Sequence[_Run], detections: Sequence[Events]) -> Metrics:
    """Counts are added within a subject, and the scores averaged over subjects."""
    totals: dict[str, NDArray[np.float64]] = defaultdict(lambda: np.zeros(4))
    for run, events in zip(runs, detections, strict=True):
        totals[run.subject] += run.counts(events)
    subjects = list(totals.values())
    return {
        "event_f1": mean_of_defined(
            [ratio(2 * found, seizures + found + false) for seizures, found, false, _ in subjects]
        ),
        "event_sensitivity": mean_of_defined([ratio(found, seizures) for seizures, found, _, _ in subjects]),
        "false_alarms_per_day": mean_of_defined([ratio(false * DAY, seconds) for _, _, false, seconds in subjects]),
        "false_alarms": round(sum(false for _, _, false, _ in subjects)),
        "hours": float(sum(seconds for *_, seconds in subjects)) / 3600,
    }


def _latency(runs: Sequence[_Run], detections: Sequence[Events]) -> Metrics:
    """Tian's count: a seizure that is flagged in its first second has a latency of 1 s."""
    delays = [
        min((max(start, onset) - onset + 1 for start, stop in events if stop > onset and start < end), default=np.inf)
        for run, events in zip(runs, detections, strict=True)
        for onset, end in run.seizures
        if onset >= LATENCY_LIMIT_SECONDS
        and not np.isnan(run.probabilities[onset - LATENCY_LIMIT_SECONDS : onset]).any()
    ]
    prompt = [delay for delay in delays if delay <= LATENCY_LIMIT_SECONDS]
    return {"latency_seconds": mean_of_defined(prompt), "detected_within_10_s": ratio(len(prompt), len(delays))}


def why_no_rate(table: pd.DataFrame) -> str | None:
    """Why these examples cannot give false alarms a day, or None if they can."""
    background = table.loc[(table["label"] == 0) & (table["stretch_seconds"] >= RATE_STRETCH_SECONDS), "weight"].sum()
    if background >= RATE_BACKGROUND_SECONDS:
        return None
    return (
        f"A daily rate needs {RATE_BACKGROUND_SECONDS // 60} minutes of background in continuous recordings of "
        f"at least {RATE_STRETCH_SECONDS // 60} minutes, but the data have {int(background // 60)} min."
    )


def event_metrics(parts: Sequence[tuple[pd.DataFrame, EventRule]]) -> tuple[Metrics, dict[str, str]]:
    """The scores of tables that each have their own rule, and the reason for each figure that is null."""
    ruled = [(run, rule) for table, rule in parts for run in _runs(table)]
    runs, detections = [run for run, _ in ruled], [rule.events(run.probabilities) for run, rule in ruled]
    metrics, reasons = _szcore(runs, detections) | _latency(runs, detections), {}
    if reason := why_no_rate(pd.concat([table for table, _ in parts])):
        metrics["false_alarms_per_day"], reasons["false_alarms_per_day"] = None, reason
    if metrics["detected_within_10_s"] is None:
        reasons["latency_seconds"] = f"No seizure has {LATENCY_LIMIT_SECONDS} s of signal before its onset."
    elif metrics["latency_seconds"] is None:
        reasons["latency_seconds"] = f"No seizure was detected within {LATENCY_LIMIT_SECONDS} s."
    return metrics, reasons


def _thresholds(table: pd.DataFrame, fixed_grid: bool) -> list[float]:
    if not fixed_grid:
        curve = curve_of(table)
        return curve.thresholds_at(BACKGROUND_SHARES, SEIZURE_SHARES, MOST_BACKGROUND)
    background = table[table["label"] == 0]
    return [
        level
        for level in VERSION_1_THRESHOLDS
        if len(background)
        and np.average(background["probability"] >= level, weights=background["weight"]) <= MOST_BACKGROUND
    ]


def _detections(runs: Sequence[_Run], levels: Sequence[float]) -> Iterator[tuple[EventRule, list[Events]]]:
    """Each rule of the grid, with its events in each run. The runs are thresholded as one array, which is quicker."""
    offsets = np.cumsum([0, *(len(run.probabilities) + 1 for run in runs)]).tolist()
    for smoothing in SMOOTHING_SECONDS:
        joined = np.full(offsets[-1], np.nan)  # no event crosses the gap that stays after each run
        for run, offset in zip(runs, offsets, strict=False):
            joined[offset : offset + len(run.probabilities)] = _smoothed(run.probabilities, smoothing)
        for level in levels:
            flagged: list[list[tuple[int, int]]] = [[] for _ in runs]
            for start, stop in runs_of(joined >= level):
                place = bisect.bisect_right(offsets, start) - 1
                flagged[place].append((start - offsets[place], stop - offsets[place]))
            for shortest in SHORTEST_SECONDS:
                events = [tuple(each for each in own if each[1] - each[0] >= shortest) for own in flagged]
                yield EventRule(smoothing, level, shortest), events


def choose_event_rule(
    table: pd.DataFrame,
    threshold: float,
    max_false_alarms: float | None,
    fixed_grid: bool = False,
    quiet_on_clips: bool = False,
) -> EventRule:
    """The rule with the best event F1 on out-of-fold predictions; `threshold` is the best one for single seconds.

    With `quiet_on_clips`, and too little background for a daily rate: the quietest of those near the best.
    """
    runs, usable = _runs(table), _thresholds(table, fixed_grid)
    if errs_quiet := quiet_on_clips and max_false_alarms is None and why_no_rate(table) is not None:
        usable += curve_of(table).thresholds_at((), FINE_SEIZURE_SHARES, MOST_BACKGROUND)
    # Among equals the first wins, so the order goes from the rule for single seconds outwards.
    levels = sorted({threshold, *usable}, key=lambda level: abs(level - threshold))
    merits, flagged = {}, {}
    for rule, detections in _detections(runs, levels):
        scores = _szcore(runs, detections)
        excess = 0.0 if max_false_alarms is None else max(0.0, (scores["false_alarms_per_day"] or 0) - max_false_alarms)
        merits[rule] = -excess, scores["event_f1"] or 0.0
        if errs_quiet:
            flagged[rule] = sum(run.flagged_background(events) for run, events in zip(runs, detections, strict=True))
    best = max(merits, key=merits.__getitem__)
    near = [rule for rule in flagged if merits[rule][1] >= merits[best][1] - QUIET_ALLOWANCE and merits[rule][1]]
    return min(near, key=lambda rule: (flagged[rule], -merits[rule][1]), default=best)


class Episode(NamedTuple):
    """A seizure or a false alarm. Times are seconds from the start of its recording."""

    kind: Kind
    recording: str
    onset: int
    end: int
    peak: int  # where the probability was highest
    probability: float  # the mean around that


def episodes_of(rows: pd.DataFrame, own: NDArray[np.bool_], rule: EventRule) -> Iterator[Episode]:
    from timescoring.annotations import Annotation
    from timescoring.scoring import EventScoring

    probabilities, seizures = np.where(own, rows["probability"], np.nan), runs_of(own & (rows["label"].to_numpy() == 1))
    scoring = EventScoring(
        Annotation(seizures, 1, len(rows)), Annotation(list(rule.events(probabilities)), 1, len(rows))
    )
    smooth = pd.Series(probabilities).rolling(PEAK_SECONDS, center=True, min_periods=1).mean().fillna(0).to_numpy()
    recording, onsets = str(rows["recording"].iloc[0]), rows["onset"].tolist()

    def credited(start: float, end: float) -> np.ndarray:
        return scoring.tpMask[round(start * scoring.fs) : round(end * scoring.fs)]

    def episode(kind: Kind, start: float, end: float) -> Episode:
        peak = int(start) + int(smooth[int(start) : int(end)].argmax())
        return Episode(kind, recording, onsets[int(start)], onsets[int(end) - 1] + 1, onsets[peak], float(smooth[peak]))

    yield from (episode("found" if credited(*each).all() else "missed", *each) for each in scoring.ref.events)
    yield from (episode("false alarm", *each) for each in scoring.hyp.events if not credited(*each).any())
