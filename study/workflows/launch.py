"""The main job: check everything that was asked for, then run a study of each method."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.errors import InputError
from pipelines.metrics.curve import BY_SUBJECT, BY_SUBJECT_METRICS
from pipelines.metrics.events import why_no_rate
from pipelines.metrics.operating_curve import hours_needed
from pipelines.metrics.operating_point import too_few_hours
from pipelines.protocol.rules import by_reason
from pipelines.spaces.loading import load_space
from pipelines.spaces.papers import comparison_of
from pipelines.spaces.space import Space
from study import inputs
from study.analysis.markup import NO_GAP_NOTE, count
from study.launch.definition import record_launch
from study.launch.lookup import FoundStudy, StudyFinder
from study.launch.presets import protocol_sentence
from study.launch.python_method import method_as_file, space_as_file
from study.launch.steps import StudyRun
from study.launch.study_data import StudyData, check_windows, uses_gpu
from study.launch.training_length import length_sentence
from study.machines.runtime import Runtime, SharedRuntime
from study.options import DEFAULT_WORKSPACE, Cluster, Data, Search, names
from study.records.definition import StudyRecord
from study.records.result import StudyResult
from study.terminal import say, warn
from study.tracking.checks import check_tracking_uri, check_tracking_writes
from study.tracking.client import as_stored
from study.tracking.tracker import Tracker
from study.workflows.isolation import isolated_on_a_cluster
from study.workspace import Workspace

DEFAULT_TRIALS = 50
OUTDATED = (
    "It goes on under the search space and rules that it was started with, which have changed since. "
    "To start afresh with today's, give a new --name."
)


def _describe_data(study_data: StudyData, search: Search) -> None:
    summary = study_data.dataset.summary()
    subjects = f"{count(summary['subjects'], 'subject')}, " if summary["subjects"] else ""
    mark = " (simulated)" if summary["simulated"] and summary["name"] != "simulated" else ""
    say(
        f"Data: {summary['name']}{mark}, {subjects}{count(summary['recordings'], 'recording')}, "
        f"{count(summary['seizures'], 'seizure')}, {summary['seconds'] / 3600:.1f} h"
    )
    for note in (*study_data.dataset.label_warnings, *study_data.signal_warnings):
        warn(note)
    if others := len(study_data.dataset.warnings) - len(study_data.dataset.label_warnings):
        say(f"`study describe` and the report have {count(others, 'note')} on other matters than labels.")
    for shortfall, left_out in by_reason(study_data.protocol.left_out).items():
        warn(f"Left out ({shortfall}): {', '.join(left_out)}.")
    if without_gap := study_data.protocol.without_gap:
        warn(f"{NO_GAP_NOTE}: {', '.join(without_gap)}.")
    examples = pd.concat([population.examples for population in study_data.populations])
    background = examples[examples["label"] == 0]
    if (share := len(background) / max(background["weight"].sum(), 1)) < 0.995:
        reader = "The search reads" if study_data.mines else "Training reads"
        say(f"{reader} a sample of {share:.0%} of the background. --background-minutes raises it.")
    folds = min(len(outer_split.folds) for outer_split in study_data.protocol.outer_splits)
    if folds < search.folds:
        warn(f"There are only enough groups for {folds} folds.")
    development = examples[examples["group"].isin(study_data.protocol.outer_splits[0].development)]
    if (budget := search.max_false_alarms) is None and search.metric != "event_auc":
        return
    if reason := why_no_rate(development):
        option = "--metric event_auc" if budget is None else "--max-false-alarms"
        needed = f" {too_few_hours(budget, development['weight'].sum() / 3600)}" if budget else ""
        raise InputError(f"{option} cannot be judged on these data. {reason}{needed}")
    if budget is not None and (hours := development["weight"].sum() / 3600) < hours_needed(budget):
        warn(f"{too_few_hours(budget, hours)} The threshold will be one that raises none in validation.")


def _check_metric(study_data: StudyData, metric: str) -> None:
    if metric in BY_SUBJECT_METRICS:
        examples = pd.concat([population.examples for population in study_data.populations])
        for outer_split in study_data.protocol.outer_splits:
            if (
                examples[examples["group"].isin(outer_split.development)].groupby("subject")["label"].nunique().max()
                < 2
            ):
                raise InputError(
                    f"--metric {metric} needs subjects who each have both classes, and the search has none. "
                    f"Use --metric {metric.removesuffix(BY_SUBJECT)}."
                )


def _methods_of(word: str, preset: str | None) -> list[str]:
    """A paper's word stands for its whole comparison; with a preset, for those of its methods that have one."""
    methods, kept = comparison_of(word), []
    if not methods or preset is None:
        return methods or [word]
    for method in methods:
        with contextlib.suppress(InputError):
            load_space(method, preset=preset)
            kept.append(method)
    if kept and len(kept) < len(methods):
        say(f"Left out, for lack of --preset {preset}: {', '.join(each for each in methods if each not in kept)}.")
    return kept or methods


def _load_spaces(methods: str | Sequence[str], data: Data, search: Search) -> dict[str, Space]:
    spaces = {
        method: load_space(method, data.task, inputs.absolute(search.space), search.set, preset=search.preset)
        for word in names(methods)
        for method in _methods_of(word, search.preset)
    }
    if not spaces:
        raise InputError("--method is empty. `study methods` lists them.")
    if len({space.name for space in spaces.values()}) < len(spaces):
        raise InputError(f"--method {','.join(spaces)} has two methods of one name. Rename a file, or leave one out.")
    return spaces


def _find_studies(
    methods: str | Sequence[str], data: Data, search: Search, cluster: Cluster, workspace: Workspace
) -> list[FoundStudy]:
    """Check every option, read the data, and find or name a study for each method. Quick checks come first."""
    inputs.search_metric(search, inputs.make_rules(data, search))
    storage = inputs.storage_location(cluster.storage)
    inputs.check_cluster_options(cluster)
    spaces = _load_spaces(methods, data, search)
    if search.name is not None:
        workspace.study(search.name)
    workspace.create()
    check_tracking_uri(cluster.tracking_uri, workspace)
    finder = StudyFinder(workspace, inputs.read_dataset(data, workspace), data, search, cluster)
    studies = []
    for method, space in spaces.items():
        name = f"{search.name}-{space.name}" if search.name and len(spaces) > 1 else search.name
        study = finder.find(method, space, name)
        check_windows(study.definition.space, study.definition.space.corners(), study.definition.study_data)
        study.check_unchanged(storage)
        if search.repeats > 1 and study.definition.settings.rules_version < 3:
            raise InputError(f"--repeats needs fold models, and {study.folder.name!r} is older. Give a new --name.")
        _check_metric(study.definition.study_data, study.definition.settings.metric)
        studies.append(study)
    if search.preset and len({study.definition.study_data.rules for study in studies}) > 1:
        raise InputError(
            "These papers' protocols differ, so they cannot be compared. Launch each alone, or give --split."
        )
    return studies


def _record(study: FoundStudy, trials: int | None, data: Data, runtime: Runtime) -> StudyRecord:
    """Write the launch to the study's folder, and announce it."""
    definition, cluster, storage = study.definition, runtime.options, runtime.storage
    study.check_unchanged(storage)  # another launch may have started it meanwhile
    recorded_cluster = Cluster(
        storage=str(storage) if storage else None,
        tracking_uri=cluster.tracking_uri and as_stored(cluster.tracking_uri),
        parallel_trials=1 if cluster.parallel_trials == 1 else None,
    )
    named = replace(definition.search, name=study.given_name)
    record = record_launch(study.folder, definition, trials, data, named, recorded_cluster)
    say(f"Study: {study.folder.name}")
    if sentence := length_sentence(definition.longer_training):
        say(sentence)
    if study.outdated:
        say(OUTDATED)
    if sentence := protocol_sentence(definition.space, definition.study_data.rules):
        say(sentence)
    for warning in definition.warnings:
        warn(warning)
    return record


def launch_all(
    methods: str | Sequence[str],
    trials: int | None,
    data: Data,
    search: Search,
    cluster: Cluster,
    workspace: Path | str,
) -> list[StudyResult]:
    """Run, resume or extend a study of each method, on the same folds and with the same trials or time."""
    started, home = time.monotonic(), Workspace(workspace)
    timeout, storage = inputs.timeout_seconds(search.timeout), inputs.storage_location(cluster.storage)
    if trials is not None:
        inputs.at_least("trials", trials, 1)
    elif search.preset or not timeout:
        trials = 1 if search.preset else DEFAULT_TRIALS
    inputs.check_search(search)
    sampler = search.sampler
    search = replace(search, sampler=sampler if isinstance(sampler, str) else type(sampler).__name__)
    studies, results = _find_studies(methods, data, search, cluster, home), []
    attributes = inputs.subject_attributes(data, studies[0].definition.study_data.dataset)
    _describe_data(studies[0].definition.study_data, search)
    for study in studies:
        check_tracking_writes(cluster.tracking_uri, home, study.folder.name)
    with contextlib.closing(SharedRuntime(cluster, storage)) as machines:
        for study in studies:
            folder, space, study_data = study.folder, study.definition.space, study.definition.study_data
            warnings = study.definition.warnings
            with folder.locked():
                # The cluster is checked before the study is recorded, so that a wrong --storage can be corrected.
                with (
                    Tracker(home, cluster.tracking_uri) as tracker,
                    machines.for_study(uses_gpu(space, space.corners(), study_data), study is studies[-1]) as runtime,
                ):
                    record = _record(study, trials, data, runtime)
                    run = StudyRun(
                        home, folder, space, study_data, runtime, tracker, record, started, warnings, attributes
                    )
                    result = run.run(trials, timeout, sampler, search.repeats)
                results.append(run.with_closing_time(result))
            started = time.monotonic()
    return results


def run_curves(result: StudyResult, cluster: Cluster, workspace: Path | str) -> dict[str, Any] | None:
    """What --sensitivity adds to a launch. The study has its result by now, so a method without curves only warns."""
    from study.workflows.sensitivity import sensitivity

    space = Workspace(workspace).study(result.name).record().space.method_space(result.best.params)
    if not any(
        (each.sensitivity or each.searched) and each.applies(result.best.params) for each in space.parameters.values()
    ):
        warn(f"{space.name} has no hyperparameter to vary, so there are no sensitivity curves.")
        return None
    return sensitivity(result.name, cluster=cluster, workspace=workspace)


def _launch_one(
    method: str,
    trials: int | None,
    data: Data,
    search: Search,
    sensitivity: bool,
    workspace: Path | str,
    *,
    cluster: Cluster,
) -> dict[str, Any]:
    (result,) = launch_all([method], trials, data, search, cluster, workspace)
    return result.to_dict() | ({"sensitivity": run_curves(result, cluster, workspace)} if sensitivity else {})


def launch(
    method: Any,
    trials: int | None = None,
    *,
    data: Data | Path | str = Data(),
    search: Search = Search(),
    cluster: Cluster = Cluster(),
    sensitivity: bool = False,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Run, resume or extend a study of one method, and return its result.

    `method` is a name, a YAML file, a torch module's class, a scikit-learn estimator or its class, or a subclass of
    `study.extend.Method`. `trials` is by default 50, 1 with a preset, or as many as a timeout allows. With
    `sensitivity`, the result has the curves under that key.
    """
    inputs.check_types(search, cluster)
    if trials is not None and not isinstance(trials, Real):
        raise InputError(f"trials must be a number, and not {type(trials).__name__}. Give the data as data=...")
    data, home = inputs.as_data(data), Workspace(workspace)
    method, search = method_as_file(method, home), space_as_file(search, home)
    if comparison_of(method):
        raise InputError(f"{method} stands for several methods. Launch each of methods({method!r}), then compare them.")
    return isolated_on_a_cluster(_launch_one)(method, trials, data, search, sensitivity, workspace, cluster=cluster)
