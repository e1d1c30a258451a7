"""The lines that end a launch. Everything else is in the report."""

import shlex
from pathlib import Path

from study.analysis import caveats, headline
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import count, marked
from study.options import DEFAULT_WORKSPACE
from study.terminal import show
from study.workspace import StudyFolder, Workspace


def print_closing(study_name: str, workspace: Path) -> FinishedStudy:
    """Print which model to use, how good it is, and the gravest caveat."""
    study = FinishedStudy(Workspace(workspace).study(study_name), "recommended")
    result, folder = study.result, StudyFolder(workspace / "studies" / study.name)
    trials = count(study.trial_count, "trial")
    if len(study.searches) > 1:
        trials += f" in {len(study.searches)} searches"
    if result.trials.failed:
        trials += f" ({result.trials.failed} failed)"
    show(
        "",
        marked(f"{result.method} on {result.dataset.name}: seizure {result.task}, {trials}", study.marks),
        headline.model_sentence(study),
        *(f"  {sentence}" for sentence in headline.results(study)),
        f"Caveat: {caveats.gravest(study)}",
    )
    print(f"Model: {folder.model_of(study.role)}")
    print(f"Report: {folder.path / 'report.html'}")
    return study


def print_next(study: FinishedStudy, method: str, workspace: Path) -> None:
    """`method` is as the user gave it."""
    if study.result.dataset.simulated:
        words = ["launch", "--method", method, *["--task", "prediction"] * study.predicts, "--data", "YOUR_RECORDINGS"]
    else:
        if study.result.protocol.per_subject:
            words = ["predict", study.name, "NEW_RECORDINGS", "--out", "scored"]
        else:
            words = ["evaluate", study.name, "--data", "OTHER_RECORDINGS"]
        words += ["--model", study.role] * (study.folder.role() != study.role)
        words += ["--trust-code"] * (not study.own_space.is_built_in)
    words += ["--workspace", str(workspace)] * (workspace != DEFAULT_WORKSPACE)
    print(f"Next: study {shlex.join(words)}")
