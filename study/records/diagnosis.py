"""What `study doctor` found."""

from study.records.record import Record


class Check(Record):
    """One thing that was tried."""

    name: str
    ok: bool
    detail: str


class NodeDiagnosis(Record):
    """One machine. A node on which this package cannot run has no versions."""

    name: str
    versions: dict[str, str]
    checks: list[Check]


class Diagnosis(Record):
    """`checks` are those of the machine that ran the command, which alone writes the workspace and MLflow."""

    ok: bool
    checks: list[Check]
    nodes: list[NodeDiagnosis]
