"""The seizures that a model found and missed, and its false alarms, one by one."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.datasets.recording import runs_of
from pipelines.evaluation.events import EventRule, timelines
from pipelines.evaluation.scoring import Parts, parts_by_subject

Kind = Literal["false alarm", "missed", "found"]
PEAK_SECONDS = 5


class Episode(NamedTuple):
    """A seizure or a false alarm. Times are seconds from the start of its recording."""

    kind: Kind
    recording: str
    onset: int
    end: int
    peak: int  # where the probability was highest
    probability: float  # the mean around that


def _of_timeline(rows: pd.DataFrame, own: NDArray[np.bool_], rule: EventRule) -> Iterator[Episode]:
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


def episodes(parts: Parts) -> list[Episode]:
    """By SzCORE's rules, which join events that are less than 90 s apart."""
    return [
        episode
        for own in parts_by_subject(parts).values()
        for table, operating_point in own
        if operating_point.events
        for rows, is_own in timelines(table)
        for episode in _of_timeline(table.iloc[rows], is_own, operating_point.events)
    ]
