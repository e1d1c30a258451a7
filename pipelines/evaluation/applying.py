"""Applying a saved model to new recordings."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from pipelines.datasets.load import load_recordings, person_of, recording_files
from pipelines.datasets.recording import Recording
from pipelines.errors import InputError
from pipelines.evaluation.decision import Decision
from pipelines.evaluation.detection import whole_segments
from pipelines.evaluation.ensemble import Ensemble
from pipelines.evaluation.events import EventRule
from pipelines.evaluation.model import FittedModel, Model
from pipelines.evaluation.prediction import unlabelled_clips
from pipelines.evaluation.segments import Segment
from pipelines.evaluation.streaming import stream
from pipelines.store.compute import Compute


def _segments(model: Model, recording: Recording) -> list[Segment]:
    if model.clip_seconds is None:
        segments = whole_segments(recording, recording.person)
    else:
        segments = unlabelled_clips(recording, model.clip_seconds)
    if not segments:
        raise InputError(
            f"{recording.name} has no {model.clip_seconds or 1} s of continuous signal, which this model needs."
        )
    return segments


def _files_by_fitted_model(
    model: Model, paths: Sequence[Path], subject: str | None
) -> Iterator[tuple[FittedModel, list[Path]]]:
    by_person: dict[str, list[Path]] = {}
    for path in recording_files(paths):
        by_person.setdefault(model.fitted_for(subject or person_of(path)).person, []).append(path)
    return ((model.fitted_for(person), files) for person, files in by_person.items())


def score_files(
    model: Model | Ensemble, paths: Sequence[Path], subject: str | None, compute: Compute
) -> Iterator[tuple[Recording, pd.DataFrame, Decision]]:
    """Each recording with its probabilities, and the decision that holds for it.

    Every file is checked before the first is scored.
    """
    first, work = model.members[0], []
    for fitted, files in _files_by_fitted_model(first, paths, subject):
        methods = {
            f"member {index}": member.fitted_for(fitted.person).restore(member.space, member.params)
            for index, member in enumerate(model.members)
        }
        recordings = load_recordings(files, fitted.montage.channels, fitted.montage.sampling_rate)
        decision = model.decision.of(fitted.person)
        work += [(methods, decision, recording, _segments(first, recording)) for recording in recordings]
    for methods, decision, recording, segments in work:
        table = stream(methods, segments, compute)
        yield recording, table.assign(probability=model.combine([table.pop(name) for name in methods])), decision


def szcore_events(recording: Recording, table: pd.DataFrame, rule: EventRule) -> pd.DataFrame:
    """SzCORE's annotation table; a recording without a detection has one row of background."""
    rows: list[tuple[float, float, str, str]] = [
        (run["onset"].iloc[start], stop - start, "sz", f"{run['probability'].iloc[start:stop].mean():.2f}")
        for _, run in table.groupby("run")
        for start, stop in rule.events(run["probability"].to_numpy())
    ] or [(0, recording.seconds, "bckg", "n/a")]
    events = pd.DataFrame(rows, columns=["onset", "duration", "eventType", "confidence"]).astype(
        {"onset": float, "duration": float}
    )
    # The date stays out: with it, a recording could be traced to its patient.
    return events.assign(channels="n/a", dateTime="n/a", recordingDuration=recording.seconds)
