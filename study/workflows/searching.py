"""Running what ledgers owe, with a progress bar and with each finished trial sent to MLflow."""

from collections.abc import Mapping, Sequence

from pipelines.evaluation.splits import Round
from pipelines.hashing import digest
from pipelines.store.location import Location
from study.search.assignment import Assignment, Course
from study.search.journal import TrialRecord, best_trial
from study.search.ledger import Ledger, SearchLedger
from study.search.runtime import Runtime
from study.terminal import bar, warn
from study.tracking.tracker import Tracker
from study.workflows.setting import Setting
from study.workspace import StudyFolder


def make_course(folder: StudyFolder, record: Mapping[str, object], setting: Setting, round_: Round) -> Course:
    """Fold results are filed by their folds, so a sensitivity run finds those that the search already trained."""
    root = Location(str(folder.state))
    if record["storage"]:
        root = Location(str(record["storage"])) / f"studies/{folder.name}-{digest(record['settings'], length=8)}"
    return Course(setting.cohorts, round_, root / f"folds/{digest(round_.folds, length=8)}")


def run_owed(
    title: str,
    runtime: Runtime,
    assignment: Assignment,
    ledgers: Sequence[Ledger],
    tracker: Tracker | None,
    deadline: float | None = None,
) -> None:
    if not any(ledger.owed for ledger in ledgers):
        return
    runtime.start()
    from study.search.tuner import run_trials

    searching = isinstance(ledgers[0], SearchLedger)
    expects_gpu = runtime.gpus > 0
    done = sum(len(ledger.records) for ledger in ledgers)
    with bar(title, done + sum(ledger.owed for ledger in ledgers), done) as progress:

        def on_finished(trial: TrialRecord) -> None:
            nonlocal expects_gpu
            if expects_gpu and any(fold.device == "cpu" for fold in trial.folds):
                expects_gpu = False
                warn("Trials reserve a GPU but train on the CPU. Install torch with CUDA, or give --gpus-per-trial 0.")
            if tracker is not None:
                tracker.add(trial)
            best = best_trial([record for ledger in ledgers for record in ledger.records])
            progress.advance(note=f"best validation {assignment.metric} {best.score:.3f}" if best and searching else "")

        for ledger in ledgers:
            ledger.on_finished = on_finished
        run_trials(runtime, assignment, ledgers, deadline)
