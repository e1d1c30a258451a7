"""What was read from a dataset."""

from pathlib import Path
from typing import Any

from pipelines.datasets.dropouts import signal_warnings
from pipelines.datasets.recording import Dataset
from pipelines.protocol.clips import prediction_segments
from pipelines.protocol.rules import segments_by_subject
from study import inputs
from study.options import DEFAULT_WORKSPACE, Data, Search
from study.workspace import Workspace


def _subjects(dataset: Dataset, data: Data) -> dict[str, dict[str, Any]]:
    rules = inputs.make_rules(data, Search())
    left_out = segments_by_subject(dataset, rules)[1] if data.task == "prediction" else {}
    subjects: dict[str, dict[str, Any]] = {}
    for subject in dataset.subjects:
        recordings = [recording for recording in dataset.recordings if recording.subject == subject]
        subjects[subject] = {
            "recordings": len(recordings),
            "seizures": sum(len(recording.seizures) for recording in recordings),
            "seconds": round(sum(recording.seconds for recording in recordings), 3),
        }
        if data.task == "prediction":
            labels = [
                each.clip.label for each in prediction_segments(recordings, rules.split, rules.times) if each.clip
            ]
            clips = {"preictal_clips": labels.count(1), "interictal_clips": labels.count(0)}
            subjects[subject] |= clips | {"left_out": left_out.get(subject)}
    return subjects


def describe(data: Data | Path | str = Data(), *, workspace: Path | str = DEFAULT_WORKSPACE) -> dict[str, Any]:
    """The dataset's figures, each subject's, and everything that was skipped, repaired or doubtful."""
    data = inputs.as_data(data)
    dataset = inputs.read_dataset(data, Workspace(workspace))
    subjects = _subjects(dataset, data) if dataset.subjects_known else {}
    by_recording = {
        recording.name: {
            "person": recording.subject if dataset.subjects_known else None,
            "start": recording.start,
            "seizures": [[start, end] for start, end in recording.seizures],
        }
        for recording in dataset.recordings
    }
    warnings = [*signal_warnings(dataset.recordings, data.task == "detection"), *dataset.warnings]
    return dataset.summary() | {"people": subjects, "by_recording": by_recording, "warnings": warnings}
