"""Running queued trials, with a progress bar and with each finished trial sent to MLflow."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace

from pipelines.hashing import digest
from pipelines.models.lag import lag_of
from pipelines.protocol.splits import OuterSplit
from pipelines.store.location import Location
from study.analysis.markup import metric_name
from study.execution.cross_validation import CrossValidation, Objective
from study.launch.study_data import StudyData
from study.machines.runtime import Runtime
from study.records.definition import StudyRecord
from study.search.journal import TrialRecord, best_trial
from study.search.search_queue import SearchQueue
from study.search.trial_queue import ENDLESS, TrialQueue
from study.terminal import bar, warn
from study.tracking.tracker import Tracker
from study.workspace import StudyFolder


def make_cross_validation(
    folder: StudyFolder, record: StudyRecord, study_data: StudyData, outer_split: OuterSplit
) -> CrossValidation:
    """The folds of one outer split. Results are filed by the folds, so a sensitivity run finds the search's."""
    root = Location(str(folder.state))
    if record.storage:
        root = Location(record.storage) / f"studies/{folder.name}-{digest(record.settings.to_dict(), length=8)}"
    sides = astuple(outer_split) if outer_split.fold_gaps else (outer_split.folds,)
    return CrossValidation(study_data.populations, outer_split, root / f"folds/{digest(*sides, length=8)}")


def make_objective(
    record: StudyRecord, cross_validations: Mapping[str, CrossValidation], runtime: Runtime
) -> Objective:
    settings, space, policy = record.settings, record.space, record.settings.operating_point_policy
    if settings.causal:
        montage = next(iter(cross_validations.values())).populations[0].montage
        policy = replace(policy, lag_seconds=lag_of(space.build(each, montage) for each in space.view_variants()))
    return Objective(
        space,
        cross_validations,
        settings.metric,
        policy,
        settings.seed,
        runtime.on_cluster,
        limit=settings.limit,
    )


def start_workers(runtime: Runtime, queues: Sequence[TrialQueue]) -> None:
    """Call it before building features, so that the workers load their libraries meanwhile."""
    if fits := sum(queue.remaining * queue.folds for queue in queues):
        runtime.start(fits)


def run_remaining(
    title: str,
    runtime: Runtime,
    objective: Objective,
    queues: Sequence[TrialQueue],
    tracker: Tracker | None,
    deadline: float | None = None,
) -> None:
    if not any(queue.remaining for queue in queues):
        return
    start_workers(runtime, queues)
    from study.execution.tuner import run_trials

    searching = isinstance(queues[0], SearchQueue)
    caps_met: set[str] = set()
    done = sum(len(queue.finished) for queue in queues)
    total = None if queues[0].target == ENDLESS else done + sum(queue.remaining for queue in queues)
    with bar(title, total, done) as progress:

        def on_finished(trial: TrialRecord) -> None:
            for cap, message in trial.caps.items():
                if cap not in caps_met:
                    caps_met.add(cap)
                    warn(message)
            if tracker is not None:
                tracker.add(trial)
            best = best_trial([record for queue in queues for record in queue.finished])
            progress.advance(
                note=f"best validation {metric_name(objective.metric)} {best.score:.3f}" if best and searching else ""
            )

        for queue in queues:
            queue.on_finished = on_finished
            if tracker is not None:
                queue.on_started = tracker.add
        run_trials(runtime, objective, queues, deadline)
