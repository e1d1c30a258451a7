"""What was read from a dataset."""

from pathlib import Path
from typing import Any

from pipelines.datasets.dropouts import signal_warnings
from pipelines.datasets.recording import Dataset
from pipelines.evaluation.prediction import prediction_segments
from pipelines.evaluation.protocol import segments_by_person
from study.options import DEFAULT_WORKSPACE, Data, Search
from study.workflows import inputs
from study.workspace import Workspace


def _people(dataset: Dataset, data: Data) -> dict[str, dict[str, Any]]:
    rules = inputs.make_rules(data, Search())
    left_out = segments_by_person(dataset, rules)[1] if data.task == "prediction" else {}
    people: dict[str, dict[str, Any]] = {}
    for person in dataset.people:
        recordings = [recording for recording in dataset.recordings if recording.person == person]
        people[person] = {
            "recordings": len(recordings),
            "seizures": sum(len(recording.seizures) for recording in recordings),
            "seconds": round(sum(recording.seconds for recording in recordings), 3),
        }
        if data.task == "prediction":
            labels = [
                each.clip.label for each in prediction_segments(recordings, rules.split, rules.times) if each.clip
            ]
            clips = {"preictal_clips": labels.count(1), "interictal_clips": labels.count(0)}
            people[person] |= clips | {"left_out": left_out.get(person)}
    return people


def describe(data: Data | Path | str = Data(), *, workspace: Path | str = DEFAULT_WORKSPACE) -> dict[str, Any]:
    """The dataset's figures, each person's, and everything that was skipped, repaired or doubtful."""
    data = inputs.as_data(data)
    dataset = inputs.read_dataset(data, Workspace(workspace))
    people = _people(dataset, data) if dataset.people_known else {}
    by_recording = {
        recording.name: {
            "person": recording.person if dataset.people_known else None,
            "start": recording.start,
            "seizures": [[start, end] for start, end in recording.seizures],
        }
        for recording in dataset.recordings
    }
    warnings = [*signal_warnings(dataset.recordings, data.task == "detection"), *dataset.warnings]
    return dataset.summary() | {"people": people, "by_recording": by_recording, "warnings": warnings}
