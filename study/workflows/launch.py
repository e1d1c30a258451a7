"""The main job: check everything that was asked for, then run a study of each method."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.errors import InputError
from pipelines.evaluation.events import why_no_rate
from pipelines.evaluation.protocol import by_reason
from pipelines.spaces.loading import load_space
from study.options import DEFAULT_WORKSPACE, Cluster, Data, Search, names
from study.search.runtime import Runtime
from study.terminal import say, warn
from study.tracking.client import check_tracking_uri
from study.tracking.tracker import Tracker
from study.workflows import inputs, record
from study.workflows.setting import Setting, check_windows, make_setting, store_locations, uses_gpu
from study.workflows.study_run import StudyRun
from study.workspace import Workspace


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
    inputs.check_cluster_options(cluster)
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
    recorded_cluster = Cluster(storage=storage_address, parallel_trials=1 if cluster.parallel_trials == 1 else None)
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
        with (
            folder.locked(),
            Tracker(home, cluster.tracking_uri) as tracker,
            Runtime(cluster, storage, uses_gpu(space, space.corners(), setting)) as runtime,
        ):
            record.check_unchanged(folder, settings, storage_address)
            stores = [location.name for location in store_locations(space, setting, space.view_variants())]
            fields = record.launch_fields(method, trials, space, data, options, recorded_cluster)
            fields |= {"simulated": setting.dataset.simulated}
            stored = record.update_record(folder, settings=settings, stores=stores, **fields)
            say(f"Study: {folder.name}")
            results.append(
                StudyRun(home, folder, space, setting, runtime, tracker, stored, started).run(trials, timeout)
            )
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
