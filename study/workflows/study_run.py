"""One recorded study, from its features to its report."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from optuna.storages import BaseStorage

from pipelines.spaces.space import Space
from study.analysis.by_subject import paired_gain
from study.analysis.recommendation import recommend
from study.execution.objective import Objective
from study.machines.examination import versions
from study.machines.runtime import Runtime
from study.records.definition import StudyRecord
from study.records.result import DatasetSummary, Evaluation, Seconds, SecondsWithFitting, StudyResult
from study.search.journal import TrialRecord, distinct_folds, open_journal, search_name, trial_counts
from study.search.refit_plan import ChosenModels
from study.search.search_queue import SearchPolicy, SearchQueue
from study.search.trial_queue import TrialQueue
from study.search.work import Refits
from study.terminal import warn
from study.tracking.tracker import Tracker
from study.workflows import outputs, publishing
from study.workflows.features import build_features
from study.workflows.final_evaluation import FinalEvaluation
from study.workflows.held_out import EvaluatedModel
from study.workflows.presets import announce_time, protocol_sentence
from study.workflows.searching import make_cross_validation, make_objective, run_remaining, start_workers
from study.workflows.study_data import StudyData
from study.workspace import StudyFolder, Workspace


def _caps_met(trials: Sequence[TrialRecord], models: Sequence[EvaluatedModel]) -> list[str]:
    """What cut the final fits' data short. They train on more than a fold does, so some of it is news."""
    fitted = [each for model in models for populations in model.refitted.values() for each in populations]
    caps = {cap: message for each in fitted for cap, message in each.caps.items()}
    for cap in caps.keys() - {cap for trial in trials for cap in trial.caps}:
        warn(caps[cap])
    return list(caps.values())


@dataclass
class StudyRun:
    """One launch of one study. It does only what earlier launches have left undone."""

    workspace: Workspace
    folder: StudyFolder
    space: Space
    study_data: StudyData
    runtime: Runtime
    tracker: Tracker
    record: StudyRecord
    clock: float  # when the time not yet counted began
    _new_result: StudyResult | None = None

    def _count_time(self, stage: str | None) -> None:
        """Add the time since the last call to the study's total, and to `stage`."""
        spent, self.clock = time.monotonic() - self.clock, time.monotonic()
        seconds = {name: round(value + spent * (name in ("total", stage)), 3) for name, value in self.record.seconds}
        self.record = self.folder.update_record(seconds=Seconds(**seconds))

    def _search(
        self, objective: Objective, queues: Sequence[TrialQueue], timeout: float | None, chosen: ChosenModels
    ) -> Refits:
        start_workers(self.runtime, queues)
        self._count_time(None)
        build_features(objective.space, objective.space.view_variants(), self.study_data, self.workspace, self.runtime)
        self._count_time("features")
        if self.space.preset and any(queue.remaining for queue in queues):
            announce_time(self.runtime, objective, queues)
        deadline = timeout and time.monotonic() + timeout
        # One slot would refit subject after subject, where the tasks that follow the search do so side by side.
        refit_plan = chosen.refits if len(self.study_data.populations) == 1 else lambda queue, ended: ()
        try:
            return run_remaining("Trials", self.runtime, objective, queues, self.tracker, deadline, refit_plan)
        finally:
            self._count_time("search")

    def _evaluate(
        self,
        objective: Objective,
        queues: Sequence[TrialQueue],
        journal: BaseStorage,
        chosen: ChosenModels,
        refitted: Refits,
    ) -> StudyResult:
        """Test the searches' models, and write the tables, the model and result.json."""
        searches = [queue.finished for queue in queues]
        folder, study_data, dataset, rules = (
            self.folder,
            self.study_data,
            self.study_data.dataset,
            self.study_data.rules,
        )
        outputs.write_trials(folder, searches, rules.task == "prediction")
        final = FinalEvaluation(self.workspace, folder, study_data, objective, self.runtime, journal)
        evaluated = final.test(list(map(chosen.of, queues)), refitted)
        winners, ensembles = ([by_role[role] for by_role in evaluated] for role in ("best", "ensemble"))
        validated = [
            {role: (model.chosen, model.operating_point) for role, model in each.items()} for each in evaluated
        ]
        recommended = recommend(validated, objective.metric, dataset.subjects_known)
        tested = [
            [(each[role].predictions, each[role].operating_point) for each in evaluated if role in each]
            for role in (recommended.model, "reference")
        ]
        best = outputs.evaluation(winners, dataset)
        reference = outputs.reference_evaluation(searches, evaluated, dataset)
        outer_folds = outputs.outer_fold_results(study_data.protocol.outer_splits, evaluated) if rules.nested else None
        by_subject = final.split_by_subject(outputs.leading(winners).trial) if rules.split == "random-windows" else None
        final.save_models(outputs.leading(winners), outputs.leading(ensembles))
        outputs.write_predictions(folder, evaluated)
        self._count_time(None)
        trials, earlier = [trial for search in searches for trial in search], folder.result()
        times_tested = earlier.protocol.times_tested + 1 if earlier else 1
        fitting_seconds = round(sum(fold.seconds for fold in distinct_folds(trials)), 3)
        result = StudyResult(
            name=folder.name,
            method=objective.space.name,
            task=rules.task,
            metric=objective.metric,
            dataset=DatasetSummary(**dataset.summary(), fingerprint=study_data.fingerprint),
            protocol=outputs.protocol_summary(study_data, times_tested, protocol_sentence(self.space, rules)),
            trials=trial_counts(trials),
            best=best,
            reference=reference,
            ensemble=outputs.ensemble_evaluation(ensembles, dataset),
            recommended=recommended,
            gain=paired_gain(tested[0], tested[1], objective.metric) if isinstance(reference, Evaluation) else None,
            outer_folds=outer_folds,
            split_by_subject=by_subject,
            seconds=SecondsWithFitting(**dict(self.record.seconds), fitting=fitting_seconds),
            warnings=[*study_data.signal_warnings, *dataset.warnings, *_caps_met(trials, winners)],
            command=self.record.command,
            versions=versions(),
            finished=time.time(),
        )
        folder.files.remove("report.html")
        result.write(folder.result_file)
        return result

    def run(self, trials: int, timeout: float | None) -> StudyResult:
        """Search until each outer split has `trials` trials, then test, report and end the MLflow run."""
        journal = open_journal(self.folder.journal)
        cross_validations = {
            search_name(index): make_cross_validation(self.folder, self.record, self.study_data, outer_split)
            for index, outer_split in enumerate(self.study_data.protocol.outer_splits)
        }
        objective = make_objective(self.record, cross_validations, self.runtime)
        # One trial at a time is how a search is made to repeat, and times never do.
        may_weigh_time, settings = self.runtime.options.parallel_trials != 1, self.record.settings
        policy = SearchPolicy(settings.sampler, not settings.no_racing, may_weigh_time)
        queues = [
            SearchQueue(
                journal, name, objective.metric, len(each.outer_split.folds), self.space, objective.seed, policy
            )
            for name, each in cross_validations.items()
        ]
        for queue in queues:
            queue.target = max(trials, queue.target)  # a trial that has begun is always finished
        finished = [trial for queue in queues for trial in queue.finished]
        result = self.folder.result()
        if result is not None and (result.trials != trial_counts(finished) or any(each.remaining for each in queues)):
            result = None
        if result is None:
            self.folder.files.check_all(publishing.ARTIFACTS)
        self.tracker.begin(publishing.parent_run(self.folder, self.record), finished)
        if result is None:
            self.tracker.show_progress(sum(queue.target for queue in queues), publishing.score_name(self.record))
            chosen = ChosenModels({name: each.out_of_fold for name, each in cross_validations.items()})
            refitted = self._search(objective, queues, timeout, chosen)
            self._new_result = result = self._evaluate(objective, queues, journal, chosen, refitted)
        from study.analysis.report import ensure_report  # its libraries would delay the first trial

        self.tracker.outcome = publishing.run_outcome(ensure_report(self.folder))
        return result

    def with_closing_time(self, result: StudyResult) -> StudyResult:
        """Once Ray and MLflow are closed: the result with their time and the report's, if this launch wrote it."""
        if result is self._new_result:
            self._count_time(None)
            seconds = result.seconds.model_copy(update={"total": self.record.seconds.total})
            result = result.model_copy(update={"seconds": seconds})
            result.write(self.folder.result_file)
        return result
