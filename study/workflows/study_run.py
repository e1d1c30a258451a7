"""One recorded study, from its features to its report."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optuna.storages import BaseStorage

from pipelines.spaces.space import Space
from study.search.assignment import Assignment
from study.search.journal import distinct_folds, open_journal, search_name, trial_counts
from study.search.ledger import Ledger, SearchLedger
from study.search.runtime import Runtime
from study.tracking.runs import Ending
from study.tracking.tracker import Tracker
from study.workflows import outputs, provenance, record
from study.workflows.conclusion import Conclusion
from study.workflows.searching import make_course, run_owed
from study.workflows.setting import Setting, build_features
from study.workspace import STUDY_FORMAT, StudyFolder, Workspace, write_json

ARTIFACTS = ("result.json", "trials.csv", "predictions.csv", "report.html", "figures", "model")


def _ending(folder: StudyFolder, result: Mapping[str, Any]) -> Ending:
    metrics = {
        f"{role}.{side}.{name}": value
        for role in ("best", "reference")
        for side in ("validation", "test")
        for name, value in result[role][side].items()
        if value is not None
    } | {f"trials.{name}": count for name, count in result["trials"].items()}
    tags = {"best_trial": result["best"]["trial"], "best_params": result["best"]["params"]}
    artifacts = [folder.path / name for name in ARTIFACTS]
    return Ending(
        "FINISHED", metrics, tags, artifacts, folder.model, result["finished"], result["protocol"]["times_tested"]
    )


@dataclass
class StudyRun:
    workspace: Workspace
    folder: StudyFolder
    space: Space
    setting: Setting
    runtime: Runtime
    tracker: Tracker
    record: dict[str, Any]
    clock: float  # when the time not yet counted began

    def _count_time(self, stage: str | None) -> None:
        """Times add up over a study's launches."""
        spent, self.clock = time.monotonic() - self.clock, time.monotonic()
        seconds = dict.fromkeys(("total", "features", "search"), 0.0) | self.record.get("seconds", {})
        seconds = {name: round(value + spent * (name in ("total", stage)), 3) for name, value in seconds.items()}
        self.record = record.update_record(self.folder, seconds=seconds)

    def _result(self, ledgers: Sequence[Ledger], entries: Mapping[str, Any]) -> dict[str, Any]:
        trials = [trial for ledger in ledgers for trial in ledger.records]
        earlier = self.folder.result()
        return {
            "format": STUDY_FORMAT,
            "name": self.folder.name,
            "method": self.space.name,
            "task": self.setting.rules.task,
            "metric": self.record["settings"]["metric"],
            "dataset": self.setting.dataset.summary() | {"fingerprint": self.setting.fingerprint},
            "protocol": outputs.protocol_entry(self.setting, earlier["protocol"]["times_tested"] + 1 if earlier else 1),
            "trials": trial_counts(trials),
            **entries,
            "seconds": self.record["seconds"]
            | {"fitting": round(sum(fold.seconds for fold in distinct_folds(trials)), 3)},
            "warnings": list(self.setting.dataset.warnings),
            "command": self.record["command"],
            "versions": provenance.versions(),
            "finished": time.time(),
        }

    def _search(self, assignment: Assignment, ledgers: Sequence[Ledger], timeout: float | None) -> None:
        self._count_time(None)
        build_features(self.space, self.space.view_variants(), self.setting, self.workspace, self.runtime)
        self._count_time("features")
        try:
            run_owed("Trials", self.runtime, assignment, ledgers, self.tracker, timeout and time.monotonic() + timeout)
        finally:
            self._count_time("search")

    def _conclude(self, assignment: Assignment, ledgers: Sequence[Ledger], journal: BaseStorage) -> dict[str, Any]:
        searches = [ledger.records for ledger in ledgers]
        outputs.write_trials(self.folder, searches)
        conclusion = Conclusion(
            self.workspace, self.folder, self.record, self.setting, assignment, self.runtime, journal
        )
        entries = conclusion.test(searches)
        self._count_time(None)
        result = self._result(ledgers, entries)
        (self.folder.path / "report.html").unlink(missing_ok=True)
        write_json(self.folder.result_file, result)
        return result

    def run(self, trials: int, timeout: float | None) -> dict[str, Any]:
        settings, rules = self.record["settings"], self.setting.rules
        journal = open_journal(self.folder.journal)
        courses = {
            search_name(index): make_course(self.folder, self.record, self.setting, round_)
            for index, round_ in enumerate(self.setting.protocol.rounds)
        }
        # One trial at a time is how a search is made to repeat, and times never do.
        weighs_time = self.runtime.options.parallel_trials != 1
        ledgers = [
            SearchLedger(
                journal, name, settings["metric"], len(course.round.folds), self.space, rules.seed, weighs_time
            )
            for name, course in courses.items()
        ]
        for ledger in ledgers:
            ledger.target = max(trials, ledger.target)  # a trial that has begun is always finished
        assignment = Assignment(
            self.space, courses, settings["metric"], settings["max_false_alarms"], rules.seed, self.runtime.on_cluster
        )
        finished = [trial for ledger in ledgers for trial in ledger.records]
        self.tracker.begin(provenance.heading(self.folder, self.record, self.setting.dataset.simulated), finished)
        result = self.folder.result()
        if result is None or result["trials"] != trial_counts(finished) or any(ledger.owed for ledger in ledgers):
            self._search(assignment, ledgers, timeout)
            result = self._conclude(assignment, ledgers, journal)
        if not (self.folder.path / "report.html").exists():
            from study.analysis.report import write_report  # its libraries would delay the first trial

            write_report(self.folder)
        self.tracker.ending = _ending(self.folder, result)
        return result
