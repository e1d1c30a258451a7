"""Finding the stored study that a command means, and its data, even after built-in spaces or rules have changed."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pipelines.datasets.recording import Dataset
from pipelines.errors import InputError
from pipelines.hashing import digest
from pipelines.protocol.rules import RULES_VERSION, Rules
from pipelines.spaces.documents import Documents, first_release_documents
from pipelines.spaces.loading import built_in_documents, load_space
from pipelines.spaces.space import Space
from pipelines.store.location import Location
from study import inputs
from study.launch.definition import StudyDefinition, stored_options
from study.launch.presets import with_preset_protocol
from study.launch.study_data import StudyData, check_windows, make_study_data, try_on_one_batch
from study.launch.training_length import leaves_length_open, longer_training
from study.options import Cluster, Data, Paths, Search, paths_in
from study.records.definition import StudyRecord, StudySettings
from study.workspace import StudyFolder, Workspace


def default_name(settings: StudySettings) -> str:
    method = re.sub(r"\W+", "_", settings.method)[:60]
    return f"{method}-{settings.dataset[: 92 - len(method)]}-{digest(settings.to_dict(), length=6)}"


@dataclass(frozen=True)
class FoundStudy:
    """The study that a launch will start or go on with."""

    folder: StudyFolder
    definition: StudyDefinition
    outdated: bool = False  # a new study would get another space or other rules

    @property
    def given_name(self) -> str | None:
        """The --name that leads to it, if one is needed."""
        return None if self.folder.name == default_name(self.definition.settings) else self.folder.name

    def check_unchanged(self, storage: Location | None) -> None:
        """Refuse to go on with a stored study under other settings."""
        if not self.folder.record_file.exists():
            return
        name, earlier = self.folder.name, self.folder.record()
        if changes := self.definition.settings.changes_since(earlier.settings):
            raise InputError(
                f"The study {name!r} was started with other settings: {'; '.join(changes)}. "
                "Repeat its settings to go on with it, or choose another --name."
            )
        if (storage and str(storage)) != earlier.storage:
            option = f"--storage {earlier.storage}" if earlier.storage else "no --storage"
            raise InputError(f"The study {name!r} keeps its folds with {option}. Repeat that, or choose a new --name.")


class StudyFinder:
    """Reads a launch's options as each stored study's own version would, to see which of them they repeat."""

    def __init__(self, workspace: Workspace, dataset: Dataset, data: Data, search: Search, cluster: Cluster) -> None:
        self.workspace, self.dataset, self.data, self.search, self.cluster = workspace, dataset, data, search, cluster
        self.storage = inputs.storage_location(cluster.storage)
        self._by_rules: dict[Rules, StudyData] = {}

    def _define(self, method: str, stored: StudyRecord | None, built_in: Documents | None = None) -> StudyDefinition:
        search, task = self.search, self.data.task
        rules_version = stored.settings.rules_version if stored else RULES_VERSION
        space = load_space(method, task, inputs.absolute(search.space), search.set, built_in, search.preset)
        search = with_preset_protocol(search, space, self.dataset, task)
        if (rules := inputs.make_rules(self.data, search, rules_version)) not in self._by_rules:
            self._by_rules[rules] = make_study_data(self.dataset, rules, self.workspace, self.storage)
        study_data = self._by_rules[rules]
        # A name that nobody gave follows the folder, and a study outlives the renaming of that.
        if stored and not (self.data.dataset_name or stored.data.get("dataset_name")):
            study_data = replace(study_data, dataset=replace(study_data.dataset, name=stored.settings.dataset))
        longer: list[str] = []
        if leaves_length_open(method, search):
            longer = (
                stored.longer_training or [] if stored else longer_training(space, study_data, search, self.cluster)
            )
        if longer:
            search = replace(search, set=(*search.set, *longer))
            space = load_space(method, task, None, search.set, built_in)
        space, warnings = study_data.suited(space)
        checkpoints: list[str] = []
        if not all(each.is_built_in for each in space.single_methods):
            check_windows(space, [space.reference()], study_data, quietly=True)
            checkpoints = try_on_one_batch(space, study_data.protocol.populations[0])
        if rules_version < 3:  # those releases did not record them
            checkpoints = []
        return StudyDefinition(
            method, space, built_in_documents(method, built_in), study_data, search, warnings, longer, checkpoints
        )

    def _as_stored(self, method: str, folder: StudyFolder, record: StudyRecord) -> FoundStudy:
        version = record.settings.rules_version
        if version > RULES_VERSION:
            raise InputError(
                f"The study {folder.name!r} follows version {version} of the rules, and this version knows up to "
                f"{RULES_VERSION}. Upgrade it, or choose another --name."
            )
        # Today's files come first: their sensitivity grids and summaries may be newer, and define no study.
        definition = self._define(method, record)
        if definition.settings == record.settings:
            return FoundStudy(folder, definition, outdated=version < RULES_VERSION)
        built_in = first_release_documents() if record.built_in_spaces is None else record.built_in_spaces
        return FoundStudy(folder, self._define(method, record, built_in), outdated=True)

    def _repeated(self, method: str, space: Space) -> Iterator[tuple[float, FoundStudy]]:
        for folder in self.workspace.studies():
            # A damaged study, or one that these options do not suit, is not the one that they repeat.
            with contextlib.suppress(InputError):
                if (record := folder.record()).settings.method == space.name:
                    found = self._as_stored(method, folder, record)
                    if found.definition.settings == record.settings:
                        yield record.created, found

    def find(self, method: str, space: Space, name: str | None) -> FoundStudy:
        """The stored study that the options repeat, or else a new one under today's `space` and rules."""
        if name is None:
            repeated = [found for _, found in sorted(self._repeated(method, space), key=lambda pair: pair[0])]
            unnamed = [found for found in repeated if found.given_name is None]
            # A named study counts too if it is outdated, since no new study could take its place.
            if stored := unnamed or [found for found in repeated if found.outdated]:
                return stored[0]
        elif (folder := self.workspace.study(name)).record_file.exists():
            return self._as_stored(method, folder, folder.record())
        definition = self._define(method, None)
        return FoundStudy(self.workspace.study(name or default_name(definition.settings)), definition)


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
