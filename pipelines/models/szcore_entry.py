"""Detections in SzCORE's format, and the program that its benchmark runs:

python -m pipelines.models.szcore_entry MODEL RECORDING.edf EVENTS.tsv
"""

import sys
from pathlib import Path

import pandas as pd

from pipelines.datasets.load import open_recordings
from pipelines.datasets.recording import Recording
from pipelines.errors import InputError
from pipelines.metrics.events import EventRule
from pipelines.models.model import read_model
from pipelines.models.predictor import Predictor
from pipelines.store.compute import Compute


def szcore_events(recording: Recording, table: pd.DataFrame, rule: EventRule) -> pd.DataFrame:
    """SzCORE's annotation table. Without a detection, each stretch that was scored has a row of background."""
    runs = [(int(run["onset"].iloc[0]), run["probability"].to_numpy()) for _, run in table.groupby("run")]
    last = int(recording.seconds)  # what is left over after the last whole second goes with it
    rows: list[tuple[float, float, str, str]] = [
        (onset + start, stop - start, "sz", f"{own[start:stop].mean():.2f}")
        for onset, own in runs
        for start, stop in rule.events(own)
    ] or [
        (onset, len(own) if onset + len(own) < last else recording.seconds - onset, "bckg", f"{1 - own.mean():.2f}")
        for onset, own in runs
    ]
    events = pd.DataFrame(rows, columns=["onset", "duration", "eventType", "confidence"]).astype(
        {"onset": float, "duration": float}
    )
    # The date stays out: with it, a recording could be traced to its patient.
    return events.assign(channels="n/a", dateTime="n/a", recordingDuration=recording.seconds)


def events_text(events: pd.DataFrame) -> str:
    return str(events.to_csv(sep="\t", index=False, float_format="%.2f", lineterminator="\n"))


def _warn(message: str) -> None:
    print(message, file=sys.stderr)


def detect(model: Path, recording: Path, out: Path) -> None:
    """Whoever built the image has chosen to run the model's code."""
    predictor = Predictor(read_model(model, trust_code=True), model.name, Compute(1), _warn)
    (scored,) = predictor.score_each(predictor.open(open_recordings([recording]), None))
    assert scored.operating_point.events is not None
    events, seconds = (
        szcore_events(scored.recording, scored.table, scored.operating_point.events),
        scored.recording.seconds,
    )
    if events.empty:  # nothing could be scored, but the benchmark cannot read a table without rows
        events.loc[0] = 0.0, seconds, "bckg", "n/a", "n/a", "n/a", seconds
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(events_text(events))
    for warning in predictor.findings.warnings:
        _warn(warning)


def main(arguments: list[str]) -> int:
    try:
        if len(arguments) != 3 or Path(arguments[1]).is_dir():
            raise InputError(
                "Give a model's folder, one recording and the file to write. In the image, set INPUT and OUTPUT."
            )
        detect(*map(Path, arguments))
    except InputError as error:
        _warn(str(error))
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
