"""What a study's MLflow run says of where it came from."""

from study.machines.examination import versions
from study.records.definition import StudyRecord, flattened
from study.tracking.runs import ParentRun
from study.workspace import StudyFolder


def parent_run(folder: StudyFolder, record: StudyRecord, kind: str = "study") -> ParentRun:
    """The MLflow run of a study, or of its sensitivity curves."""
    settings = record.settings
    parameters = {name: str(entry) for name, entry in settings.parameters.items()}
    params = dict(flattened(settings.to_dict() | {"parameters": parameters}))
    tags = {"kind": kind, "trials": record.trials} | {f"version.{name}": number for name, number in versions().items()}
    marks = {"simulated": str(record.simulated).lower(), "leaky": str(settings.leaky).lower()}
    name = folder.name if kind == "study" else f"{folder.name} {kind}"
    return ParentRun(folder.name, name, f"{record.id}-{kind}", params, tags, record.created, marks)
