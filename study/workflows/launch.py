"""The main job: build features, search, test and report."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.errors import InputError
from pipelines.evaluation.events import why_no_rate
from pipelines.evaluation.protocol import by_reason
from pipelines.spaces.loading import load_space
from pipelines.spaces.space import Space
from study.options import DEFAULT_WORKSPACE, Cluster, Data, Search, names
from study.search.assignment import Assignment
from study.search.journal import distinct_folds, open_journal, search_name, trial_counts
from study.search.ledger import Ledger, SearchLedger
from study.search.runtime import Runtime, check_cluster_options
from study.terminal import say, warn
from study.tracking.client import check_tracking_uri
from study.tracking.runs import Ending
from study.tracking.tracker import Tracker
from study.workflows import inputs, outputs, record
from study.workflows.conclusion import Conclusion
from study.workflows.searching import make_course, run_owed
from study.workflows.setting import Setting, build_features, check_windows, make_setting, store_locations, uses_gpu
from study.workspace import STUDY_FORMAT, StudyFolder, Workspace, write_json

ARTIFACTS = ("result.json", "trials.csv", "predictions.csv", "report.html", "figures", "model")


def study_ending(folder: StudyFolder, result: Mapping[str, Any]) -> Ending:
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
class _Launch:
    workspace: Workspace
    folder: StudyFolder
    space: Space
    setting: Setting
    runtime: Runtime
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
            "versions": record.versions(),
            "finished": time.time(),
        }

    def run(self, trials: int, timeout: float | None) -> dict[str, Any]:
        settings, rules = self.record["settings"], self.setting.rules
        journal = open_journal(self.folder.journal)
        courses = {
            search_name(index): make_course(self.folder, self.record, self.setting, round_)
            for index, round_ in enumerate(self.setting.protocol.rounds)
        }
        ledgers = [
            SearchLedger(journal, name, settings["metric"], len(course.round.folds), self.space, rules.seed)
            for name, course in courses.items()
        ]
        for ledger in ledgers:
            ledger.target = max(trials, ledger.target)  # a trial that has begun is always finished
        assignment = Assignment(
            self.space, courses, settings["metric"], settings["max_false_alarms"], rules.seed, self.runtime.on_cluster
        )
        heading = record.heading(self.folder, self.record, self.setting.dataset.simulated)
        finished = [trial for ledger in ledgers for trial in ledger.records]
        with Tracker(self.workspace, self.runtime.options.tracking_uri, heading, finished) as tracker, self.runtime:
            result = self.folder.result()
            covered = result is not None and result["trials"] == trial_counts(finished)
            if result is None or not covered or any(ledger.owed for ledger in ledgers):
                self._count_time(None)
                build_features(self.space, self.space.view_variants(), self.setting, self.workspace, self.runtime)
                self._count_time("features")
                try:
                    run_owed(
                        "Trials", self.runtime, assignment, ledgers, tracker, timeout and time.monotonic() + timeout
                    )
                finally:
                    self._count_time("search")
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
            if not (self.folder.path / "report.html").exists():
                from study.analysis.report import write_report  # its libraries would delay the first trial

                write_report(self.folder)
            tracker.ending = study_ending(self.folder, result)
        return result


def _introduce(setting: Setting, search: Search) -> None:
    summary = setting.dataset.summary()
    people = f"{summary['subjects']} people, " if summary["subjects"] else ""
    mark = " (simulated)" if summary["simulated"] and summary["name"] != "simulated" else ""
    say(
        f"Data: {summary['name']}{mark}, {people}{summary['recordings']} recordings, {summary['seizures']} seizures, "
        f"{summary['seconds'] / 3600:.1f} h"
    )
    if setting.dataset.warnings:
        warn(f"{len(setting.dataset.warnings)} notes on the data. `study describe` lists them, and so does the report.")
    for shortfall, left_out in by_reason(setting.protocol.left_out).items():
        warn(f"Left out ({shortfall}): {', '.join(left_out)}.")
    folds = min(len(round_.folds) for round_ in setting.protocol.rounds)
    if folds < search.folds:
        warn(f"There are only enough groups for {folds} folds.")
    if search.max_false_alarms is not None:
        examples = pd.concat([cohort.examples for cohort in setting.cohorts])
        if reason := why_no_rate(examples[examples["group"].isin(setting.protocol.rounds[0].development)]):
            raise InputError(f"--max-false-alarms cannot be judged on these data. {reason}")


def launch_all(
    methods: str | Sequence[str], trials: int, data: Data, search: Search, cluster: Cluster, workspace: Path | str
) -> list[dict[str, Any]]:
    """A study of each method, on the same folds and with the same number of trials."""
    started = time.monotonic()
    inputs.at_least("trials", trials, 1)
    rules, timeout = inputs.make_rules(data, search), inputs.timeout_seconds(search.timeout)
    metric, storage = inputs.objective(search, rules), inputs.storage_location(cluster.storage)
    check_cluster_options(cluster)
    spaces = {
        method: load_space(method, data.task, inputs.absolute(search.space), search.set) for method in names(methods)
    }
    if not spaces:
        raise InputError("--method is empty. `study methods` lists them.")
    if len({space.name for space in spaces.values()}) < len(spaces):
        raise InputError(f"--method {','.join(spaces)} has two methods of one name. Rename a file, or leave one out.")
    home = Workspace(workspace)
    if search.name is not None:
        home.study(search.name)
    check_tracking_uri(cluster.tracking_uri)
    home.create()
    setting = make_setting(inputs.read_dataset(data, home), rules, home, storage)
    storage_address = None if storage is None else str(storage)
    planned = []
    for method, space in spaces.items():
        check_windows(space, space.corners(), setting)
        settings = record.defining_settings(space, setting, metric, search.max_false_alarms)
        name = f"{search.name}-{space.name}" if search.name and len(spaces) > 1 else search.name
        folder = home.study(name or record.default_name(settings))
        record.check_unchanged(folder, settings, storage_address)
        planned.append((method, space, settings, folder, replace(search, name=name)))
    _introduce(setting, search)
    results = []
    for method, space, settings, folder, options in planned:
        # The cluster is checked before the study is recorded, so that a wrong --storage can still be corrected.
        with folder.locked(), Runtime(cluster, storage, uses_gpu(space, setting)) as runtime:
            record.check_unchanged(folder, settings, storage_address)
            stores = [location.name for location in store_locations(space, setting, space.view_variants())]
            fields = record.launch_fields(method, trials, space, data, options, storage_address)
            fields |= {"simulated": setting.dataset.simulated}
            stored = record.update_record(folder, settings=settings, stores=stores, **fields)
            say(f"Study: {folder.name}")
            results.append(_Launch(home, folder, space, setting, runtime, stored, started).run(trials, timeout))
        started = time.monotonic()
    return results


def launch(
    method: str,
    trials: int = 50,
    *,
    data: Data = Data(),
    search: Search = Search(),
    cluster: Cluster = Cluster(),
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Run, resume or extend a study of one method, and return its result."""
    return launch_all([str(method)], trials, data, search, cluster, workspace)[0]
