"""Writing a finished study's report again."""

from pathlib import Path

from pipelines.errors import InputError
from pipelines.metrics.scores import episodes
from study.analysis.finished_study import FinishedStudy
from study.analysis.page import traces_section
from study.analysis.report import write_report
from study.options import DEFAULT_WORKSPACE, Paths
from study.workspace import StudyFolder, Workspace

NO_EPISODES = "--traces draws detected and missed seizures, so it needs a detection model with an event rule."


def _traces(folder: StudyFolder, moved: dict[str, Paths], home: Workspace) -> str:
    from study.analysis.figures.traces import trace_pages
    from study.launch.lookup import read_data_again

    study = FinishedStudy(folder, "recommended")
    if study.model.event_rule is None:
        raise InputError(NO_EPISODES)
    recordings = {each.name: each for each in read_data_again(folder.record(), moved, home).dataset.recordings}
    return traces_section(trace_pages(episodes(study.test_parts(study.role)), recordings, study.marks), study.marks)


def report(
    name: str,
    *,
    traces: bool = False,
    data: Paths = None,
    annotations: Paths = None,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> Path:
    """Rewrite report.html and the figures, and return the report's path. Only `traces` needs the recordings."""
    home = Workspace(workspace)
    folder = home.existing_study(name)
    with folder.locked():
        pages = _traces(folder, {"data": data, "annotations": annotations}, home) if traces else ""
        return write_report(folder, pages)
