"""Writing a finished study's report again."""

from pathlib import Path

from study.analysis.report import write_report
from study.options import DEFAULT_WORKSPACE
from study.workspace import Workspace


def report(name: str, *, workspace: Path | str = DEFAULT_WORKSPACE) -> Path:
    """Rewrite report.html and the figures from the study's folder alone, and return the report's path."""
    folder = Workspace(workspace).existing_study(name)
    with folder.locked():
        return write_report(folder)
