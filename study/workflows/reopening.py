"""Fitting again on a stored study's own data and storage."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pipelines.errors import InputError
from study.options import Cluster, Paths, paths_in
from study.records.definition import StudyRecord
from study.workflows import inputs
from study.workflows.definition import stored_options
from study.workflows.study_data import StudyData, make_study_data
from study.workspace import Workspace


def with_study_storage(cluster: Cluster, recorded: str | None) -> Cluster:
    """The options with the study's own storage, where the folds that its search fitted lie."""
    if cluster.storage is not None and str(inputs.storage_location(cluster.storage)) != recorded:
        place = recorded or "its workspace"
        raise InputError(f"--storage is {cluster.storage}, but the study's folds are in {place}. Leave it out.")
    for option, value in (("--address", cluster.address), ("--dask-scheduler", cluster.dask_scheduler)):
        if value is not None and recorded is None:
            raise InputError(
                f"{option} needs a study that was launched with --storage, and this one keeps its folds in its "
                f"workspace. Leave out {option}, or launch a new study with --storage."
            )
    return replace(cluster, storage=recorded)


def read_data_again(stored: StudyRecord, moved: Mapping[str, Paths], home: Workspace) -> StudyData:
    """The study's data under its own rules. `moved` gives new places for its `data` and `annotations`."""
    data, search = stored_options(stored)
    places: dict[str, Any] = {name: paths for name, paths in moved.items() if paths}
    # Several datasets keep their names, whatever their folders are called now.
    data = replace(data, dataset_name=",".join(inputs.dataset_names(data)) or None, **places)
    for name in moved:
        for path in paths_in(getattr(data, name), name):
            if not path.exists():
                raise InputError(f"The study's {name} cannot be found at {path}. Give the new place with --{name}.")
    storage = inputs.storage_location(stored.storage)
    rules = inputs.make_rules(data, search, stored.settings.rules_version)
    study_data = make_study_data(inputs.read_dataset(data, home), rules, home, storage)
    if study_data.fingerprint != stored.settings.data_fingerprint:
        place = ", ".join(map(str, paths_in(data.data, "data"))) or "the simulated cohort"
        raise InputError(
            f"The recordings or labels at {place} are not those that the study ran on "
            f"(fingerprint {study_data.fingerprint}, was {stored.settings.data_fingerprint}). "
            "Name the original ones with --data, or launch a new study."
        )
    return study_data
