"""The steps of a launch: search, make the models, test, save."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage

from pipelines.datasets.subject_table import Attributes
from pipelines.errors import InputError
from pipelines.metrics.scores import episodes
from pipelines.spaces.space import Space
from pipelines.store.baseline import sources_of
from study.analysis.finished_study import FinishedStudy
from study.analysis.subgroups import subgroups
from study.execution.cross_validation import Objective
from study.inputs import has_events
from study.launch import publishing, results
from study.launch.features import build_features, store_locations
from study.launch.fit import BeyondLimitError, FinalModels, Selections
from study.launch.held_out import Tested, predict_test_set
from study.launch.presets import announce_time, protocol_sentence
from study.launch.repeats import figures_of, summarised, with_seed
from study.launch.save import save_models, write_predictions
from study.launch.search import make_cross_validation, make_objective, run_remaining, start_workers
from study.launch.study_data import StudyData, make_study_data
from study.launch.window_lengths import by_window
from study.machines.examination import versions
from study.machines.runtime import Runtime
from study.records.definition import StudyRecord
from study.records.result import (
    DatasetSummary,
    NoSplitBySubject,
    Seconds,
    SecondsWithFitting,
    SplitBySubject,
    StudyResult,
)
from study.search.axis import count_configurations
from study.search.journal import BY_SUBJECT_SEARCH, TrialRecord, distinct_folds, open_journal, search_name, trial_counts
from study.search.search_queue import SearchPolicy, SearchQueue
from study.search.selection import Selection, select_models
from study.search.trial_queue import ENDLESS, EarlyFailureError, TrialQueue
from study.tables import csv_text
from study.terminal import say, warn
from study.tracking.tracker import Tracker
from study.workspace import StudyFolder, Workspace


def _caps_met(tested: Sequence[Mapping[str, Tested]]) -> list[str]:
    """What cut the models' training data short."""
    trials = (trial for by_role in tested for each in by_role.values() for trial in each.selection.trials)
    return list({cap: message for trial in trials for cap, message in trial.caps.items()}.values())


def _selections(objective: Objective, queues: Sequence[TrialQueue]) -> list[dict[str, Selection]]:
    folds = objective.cross_validations
    return [select_models(each.finished, folds[each.name].out_of_fold, each.metric, objective.limit) for each in queues]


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
    warnings: Sequence[str] = ()
    attributes: Attributes = field(default_factory=dict)
    _new_result: StudyResult | None = None

    def _count_time(self, stage: str | None) -> None:
        """Add the time since the last call to the study's total, and to `stage`."""
        spent, self.clock = time.monotonic() - self.clock, time.monotonic()
        seconds = {name: round(value + spent * (name in ("total", stage)), 3) for name, value in self.record.seconds}
        self.record = self.folder.update_record(seconds=Seconds(**seconds))

    def run(self, trials: int | None, timeout: float | None, sampler: str | BaseSampler, repeats: int) -> StudyResult:
        """Search until each outer split has `trials` trials or the time is up, and go through the steps that follow."""
        journal = open_journal(self.folder.journal)
        objective, queues = self._open_searches(journal, trials or count_configurations(self.space, ENDLESS), sampler)
        finished, result = [trial for queue in queues for trial in queue.finished], self.folder.result()
        if result is None or result.trials != trial_counts(finished) or any(queue.remaining for queue in queues):
            result = None
            self.folder.files.check_all(publishing.ARTIFACTS)
        self.tracker.begin(publishing.parent_run(self.folder, self.record), finished)
        if result is None:
            selections = self._search(objective, queues, timeout)
            final = FinalModels(self.study_data, self.workspace, self.folder, self.runtime, objective)
            tested = [self._tested(final, own) for own in selections]
            lead = results.leading(tested)
            saved = {role: lead[role].model for role in ("best", "ensemble")}
            if self.study_data.rules.nested:
                say("Training the models to hand over, on all subjects")
                try:
                    saved = final.on_everyone({role: lead[role].selection for role in saved})
                except BeyondLimitError as error:
                    final.warnings.append(f"{error} So the saved models are one outer fold's, without its test set.")
            searches = [queue.finished for queue in queues]
            figures = results.figures(searches, tested, saved, self.study_data, objective.metric)
            if self.study_data.rules.causal and has_events(self.study_data.rules):
                figures["by_window"] = by_window(
                    objective, next(q.finished for q in queues if q.name == lead["best"].trial.search)
                )
            if self.study_data.rules.split == "random-windows":
                figures["split_by_subject"] = self._split_by_subject(objective, lead["best"], journal)
            save_models(self.folder, saved)
            write_predictions(self.folder, tested)
            on_models = [*saved[figures["recommended"].model].operating_point.budget_warnings(), *final.warnings]
            for warning in on_models:
                warn(warning)
            self._new_result = result = self._write_result(searches, tested, figures, on_models)
        # Their libraries would delay the first trial.
        from study.analysis.page import stored_traces
        from study.analysis.report import ensure_report

        traces = stored_traces(self.folder.path)
        # These can be added to a finished study, and choose nothing.
        result = self._with_repeats(self._with_subgroups(result), repeats, objective, queues)
        self.tracker.outcome = publishing.run_outcome(ensure_report(self.folder, traces))
        return result

    def _amended(self, result: StudyResult, **more: Any) -> StudyResult:
        self.folder.files.remove("report.html")
        self._new_result = result = result.model_copy(update=more)
        result.write(self.folder.result_file)
        return result

    def _with_subgroups(self, result: StudyResult) -> StudyResult:
        if result is not self._new_result and not self.attributes:
            return result
        study = FinishedStudy(self.folder, "recommended")
        found = episodes(study.test_parts(study.role))
        groups = subgroups(self.attributes, study.model.by_subject, found, self.study_data.dataset.recordings) or None
        return result if groups == result.subgroups else self._amended(result, subgroups=groups)

    def _with_repeats(
        self, result: StudyResult, wanted: int, objective: Objective, queues: Sequence[TrialQueue]
    ) -> StudyResult:
        role, runs = result.role("recommended"), {name: [model.test] for name, model in result.models.items()}
        runs |= {name: list(own.runs) for name, own in (result.repeats or {}).items()}
        if wanted <= len(runs[role]):
            return result
        searches = _selections(objective, queues)
        build_features(self.space, self.space.view_variants(), self.study_data, self.workspace, self.runtime)
        final = FinalModels(self.study_data, self.workspace, self.folder, self.runtime, objective, hands_over=False)
        for repeat in range(len(runs[role]), wanted):
            say(f"Training seed {repeat + 1} of {wanted}")
            tested = [self._tested(final, with_seed(own, role, repeat)) for own in searches]
            runs[role].append(figures_of(tested, "best"))
            if all("reference" in own for own in tested):
                runs["reference"].append(figures_of(tested, "reference"))
            result = self._amended(result, repeats={name: summarised(own) for name, own in runs.items() if own[1:]})
        return result

    def _tested(self, final: FinalModels, selections: Selections) -> dict[str, Tested]:
        models = final.of(selections, final.objective.cross_validations[selections["best"].search])
        return predict_test_set(models, final.study_data, final.objective, self.runtime.compute(scoring=True))

    def _open_searches(
        self, journal: BaseStorage, trials: int, sampler: str | BaseSampler
    ) -> tuple[Objective, list[SearchQueue]]:
        """There is one for each test set: five in a nested study, and otherwise one."""
        cross_validations = {
            search_name(index): make_cross_validation(self.folder, self.record, self.study_data, outer_split)
            for index, outer_split in enumerate(self.study_data.protocol.outer_splits)
        }
        objective = replace(make_objective(self.record, cross_validations, self.runtime), keeps_fold_models=True)
        # One trial at a time is how a search is made to repeat, and times never do.
        may_weigh_time, settings = self.runtime.options.parallel_trials != 1, self.record.settings
        policy = SearchPolicy(sampler, not settings.no_racing, may_weigh_time, settings.limit)
        queues = [
            SearchQueue(
                journal, name, objective.metric, len(each.outer_split.folds), self.space, objective.seed, policy
            )
            for name, each in cross_validations.items()
        ]
        for queue in queues:
            queue.target = max(trials, queue.target)  # a trial that has begun is always finished
        return objective, queues

    def _search(
        self, objective: Objective, queues: Sequence[TrialQueue], timeout: float | None
    ) -> list[dict[str, Selection]]:
        """Run the remaining trials, and return what each search selects."""
        target = self.record.trials and sum(queue.target for queue in queues)
        self.tracker.show_progress(target, publishing.score_name(self.record))
        start_workers(self.runtime, queues)
        self._count_time(None)
        build_features(objective.space, objective.space.view_variants(), self.study_data, self.workspace, self.runtime)
        self._count_time("features")
        if self.space.preset and any(queue.remaining for queue in queues):
            announce_time(self.runtime, objective, queues)
        deadline = timeout and time.monotonic() + timeout
        try:
            run_remaining("Trials", self.runtime, objective, queues, self.tracker, deadline)
        finally:
            self._count_time("search")
        for queue in queues:
            complete = [trial.configuration for trial in queue.finished if trial.state == "complete"]
            objective.cross_validations[queue.name].keep_fold_models_of(complete)
        table = results.trials_table([queue.finished for queue in queues], self.study_data.rules.task == "prediction")
        self.folder.files.write({"trials.csv": csv_text(table)})
        return _selections(objective, queues)

    def _split_by_subject(
        self, objective: Objective, winner: Tested, journal: BaseStorage
    ) -> SplitBySubject | NoSplitBySubject:
        """Evaluate the winner of a leaky search again, with nobody on both sides."""
        best = winner.trial
        rules, variants = (
            replace(self.study_data.rules, split="subject", nested=False, no_mining=True),
            [best.configuration.params],
        )
        try:
            study_data = make_study_data(self.study_data.dataset, rules, self.workspace, self.runtime.storage)
        except InputError as error:
            return NoSplitBySubject(error=str(error))
        (outer_split,) = study_data.protocol.outer_splits
        record = self.folder.update_record(
            stores=[each.name for each in store_locations(self.space, study_data, variants)]
        )
        build_features(self.space, variants, study_data, self.workspace, self.runtime)
        cross_validation = make_cross_validation(self.folder, record, study_data, outer_split)
        objective = replace(objective, cross_validations={BY_SUBJECT_SEARCH: cross_validation})
        queue = TrialQueue(journal, BY_SUBJECT_SEARCH, objective.metric, len(outer_split.folds))
        queue.enqueue([best.configuration])
        queue.postpone_all_but([best.configuration])
        try:
            run_remaining("By subject", self.runtime, objective, [queue], None)
        except EarlyFailureError as error:
            return NoSplitBySubject(error=str(error))
        trial = next(trial for trial in queue.finished if trial.configuration == best.configuration)
        if trial.state != "complete":
            return NoSplitBySubject(error=str(trial.error))
        selection = Selection([trial], cross_validation.out_of_fold(trial.configuration))
        final = FinalModels(study_data, self.workspace, self.folder, self.runtime, objective)
        tested = self._tested(final, {"best": selection})
        figures = results.evaluation([tested], "best", study_data.dataset).model_copy(update={"trial": best.number})
        return SplitBySubject(**dict(figures), protocol=results.protocol_summary(study_data, 1))

    def _write_result(
        self,
        searches: Sequence[Sequence[TrialRecord]],
        tested: Sequence[Mapping[str, Tested]],
        figures: dict[str, Any],
        on_models: Sequence[str],
    ) -> StudyResult:
        folder, study_data = self.folder, self.study_data
        dataset, rules = study_data.dataset, study_data.rules
        self._count_time(None)
        trials, earlier = [trial for search in searches for trial in search], folder.result()
        times_tested = earlier.protocol.times_tested + 1 if earlier else 1
        fitting_seconds = round(sum(fold.seconds for fold in distinct_folds(trials)), 3)
        reads_baseline = any(each.model.reads_baseline for by_role in tested for each in by_role.values())
        limits = self.record.settings.model_dump(include={"max_false_alarms", "max_megabytes", "max_scoring_seconds"})
        result = StudyResult(
            name=folder.name,
            method=self.space.name,
            task=rules.task,
            metric=self.record.settings.metric,
            dataset=DatasetSummary(**dataset.summary(), fingerprint=study_data.fingerprint),
            protocol=results.protocol_summary(
                study_data, times_tested, protocol_sentence(self.space, rules)
            ).model_copy(update=limits),
            trials=trial_counts(trials),
            **figures,
            baselines=sources_of(study_data.protocol.timelines) if reads_baseline else None,
            seconds=SecondsWithFitting(**dict(self.record.seconds), fitting=fitting_seconds),
            warnings=[*on_models, *self.warnings, *study_data.signal_warnings, *dataset.warnings, *_caps_met(tested)],
            command=self.record.command,
            versions=versions(),
            finished=time.time(),
        )
        folder.files.remove("report.html")  # or a crash could leave it beside a newer result
        result.write(folder.result_file)
        return result

    def with_closing_time(self, result: StudyResult) -> StudyResult:
        """Once Ray and MLflow are closed: the result with their time and the report's, if this launch wrote it."""
        if result is self._new_result:
            self._count_time(None)
            seconds = result.seconds.model_copy(update={"total": self.record.seconds.total})
            result = result.model_copy(update={"seconds": seconds})
            result.write(self.folder.result_file)
        return result
