"""From a launch's options to what defines its study, and to the study.json that records it."""

import shlex
import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from pipelines.hashing import digest
from pipelines.spaces.documents import Documents, names_a_file
from pipelines.spaces.space import Space
from study.config import config_content
from study.inputs import search_metric
from study.launch.features import store_locations
from study.launch.study_data import StudyData
from study.options import Cluster, Data, Search, dataset_option_parts, paths_in
from study.records.definition import StudyRecord, StudySettings
from study.terminal import say
from study.workspace import StudyFolder

PATHS = ("data", "annotations", "subject_table", "space")
REPEATED = (*PATHS, "set", "dataset_option")


@dataclass(frozen=True)
class StudyDefinition:
    """What a launch's options mean for one method, under one version of the built-in spaces and the rules."""

    method: str  # as the user gave it
    space: Space
    built_in_spaces: Documents
    study_data: StudyData
    search: Search  # with what a preset fills in, and with `longer_training`
    warnings: Sequence[str] = ()
    longer_training: Sequence[str] = ()  # values of --set that were chosen for the user
    checkpoints: Sequence[str] = ()  # the hashes of those that a user's module reads

    @property
    def settings(self) -> StudySettings:
        space, dataset, rules = self.space, self.study_data.dataset, self.study_data.rules
        sources = [each.source for each in space.single_methods if each.source]
        return StudySettings(
            method=space.name,
            method_class=", ".join(each.target for each in space.single_methods),
            code=digest(*sources) if sources else None,
            checkpoints=list(self.checkpoints) or None,
            parameters={
                name: parameter.model_dump(mode="json", exclude={"sensitivity"}, exclude_defaults=True)
                for name, parameter in space.all_parameters().items()
            },
            dataset=dataset.name,
            recordings=len(dataset.recordings),
            channels=len(dataset.recordings[0].channels),
            data_fingerprint=self.study_data.fingerprint,
            metric=search_metric(self.search, rules),
            max_false_alarms=self.search.max_false_alarms,
            task=rules.task,
            split=rules.split,
            folds=rules.folds,
            seed=rules.seed,
            test_subjects=list(rules.test_subjects),
            nested=rules.nested,
            background_minutes=rules.background_minutes,
            prediction_seconds=rules.times if rules.task == "prediction" else None,
            rules_version=rules.version,
            gap_hours=rules.gap_hours,
            sampler=str(self.search.sampler),
            no_racing=self.search.no_racing,
            no_mining=self.search.no_mining,
            causal=rules.causal,
            max_megabytes=self.search.max_megabytes,
            max_scoring_seconds=self.search.max_scoring_seconds,
        )


def _with_absolute_paths(options: Data | Search) -> dict[str, Any]:
    stored = asdict(options)
    for name in PATHS:
        if paths := list(map(str, paths_in(stored.get(name) or None, name))):
            stored[name] = paths if len(paths) > 1 else paths[0]
    # Release 0.1.0 has no such field.
    if own := stored.pop("dataset_option", None):
        stored["dataset_option"] = ["{}.{}={}".format(*dataset_option_parts(text)) for text in own]
    return stored


def _changed(*groups: Data | Search | Cluster) -> dict[str, Any]:
    """The options that differ from their defaults."""
    return {
        field.name: ",".join(value) if isinstance(value, list | tuple) and field.name not in REPEATED else value
        for group in groups
        for field in fields(group)
        if (value := getattr(group, field.name)) != field.default
    }


def _command(method: str, trials: int | None, options: dict[str, Any]) -> str:
    words = ["study", "launch", "--method", method, *(["--trials", str(trials)] if trials else [])]
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            words.append(flag)
        else:
            words += [
                word for each in (value if isinstance(value, list | tuple) else [value]) for word in (flag, str(each))
            ]
    return shlex.join(words)


def _write_config(folder: StudyFolder, record: StudyRecord, method: str, options: dict[str, Any]) -> None:
    stored = record.data | record.search
    placed = {name: stored[name] if name in (*PATHS, "dataset_option") else value for name, value in options.items()}
    if names_a_file(method):
        method = str(paths_in(method, "method")[0])
    first = {"method": method, **({"trials": record.trials} if record.trials else {}), "name": folder.name}
    if objection := folder.files.objection(folder.config_file.name):  # editing it is a way to extend the study
        say(f"{objection}, so it is left as it is.")
    else:
        content = config_content(folder.config_file, folder.path.parents[1], first | placed)
        folder.files.write({folder.config_file.name: content})


def stored_options(record: StudyRecord) -> tuple[Data, Search]:
    """The options that the study was last launched with."""
    data, search = dict(record.data), dict(record.search)
    data.update({name: paths_in(data[name], name) for name in ("data", "annotations") if data[name]})
    search["set"] = tuple(search["set"])
    return Data(**data), Search(**search)


def record_launch(
    folder: StudyFolder, definition: StudyDefinition, trials: int | None, data: Data, search: Search, cluster: Cluster
) -> StudyRecord:
    """Write or update study.json and study.toml. `cluster` holds only the options that are kept with the study."""
    space, options = definition.space, _changed(data, search, cluster)
    stores = sorted({store.name for store in store_locations(space, definition.study_data, space.view_variants())})
    launch: dict[str, Any] = {
        "settings": definition.settings,
        "trials": trials,
        "command": _command(definition.method, trials, options),
        "storage": cluster.storage,
        "tracking_uri": cluster.tracking_uri,
        "space": space,
        "data": _with_absolute_paths(data),
        "search": _with_absolute_paths(search),
        "simulated": definition.study_data.dataset.simulated,
        "built_in_spaces": definition.built_in_spaces,
    }
    if folder.record_file.exists():
        record = folder.update_record(stores, **launch)
    else:
        launch["longer_training"] = list(definition.longer_training) or None
        record = StudyRecord(id=uuid.uuid4().hex, created=time.time(), stores=stores, **launch)
        record.write(folder.record_file)
    _write_config(folder, record, definition.method, options)
    return record
