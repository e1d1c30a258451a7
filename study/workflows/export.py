"""Fitting a study's recommended model on everyone, for use on new recordings."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipelines.errors import InputError
from pipelines.models.model import NOTICE, Member, read_model
from pipelines.ownership import OwnFolder
from study import inputs
from study.analysis.markup import SIMULATED_NOTE, count, leak_note
from study.launch.features import build_features
from study.launch.fit import FinalFits
from study.launch.lookup import read_data_again, with_study_storage
from study.launch.search import make_cross_validation, make_objective
from study.launch.study_data import StudyData, uses_gpu
from study.machines.runtime import Runtime
from study.options import DEFAULT_WORKSPACE, Cluster, Paths
from study.records.record import STUDY_FORMAT
from study.records.result import StudyResult
from study.search.journal import TrialRecord, searched_trials
from study.terminal import say, warn
from study.workspace import StudyFolder, Workspace

DESCRIPTION = "export.json"
EXPORTED = re.compile(r"export\.json|NOTICE\.txt|model\.json|(member-)?\d+/.*")
NO_TEST_FIGURE = (
    "This model was fitted on all subjects, the test set included, so it has no test figure of its own. "
    "The study's figures describe the same configuration fitted without the test set."
)


def _check_out(out: Path) -> None:
    """A model is a whole folder, so that must be new, empty, or an earlier export with nothing added or changed."""
    inputs.check_writable(out)
    own = OwnFolder(out)
    own.remove_drafts()
    if others := [name for name in own.names() if not (EXPORTED.fullmatch(name) and own.last_written(name))]:
        raise InputError(f"--out {out} holds other files, such as {others[0]}. Name a new or empty folder.")
    own.check(own.names(), ", or name another --out")


def _trials_of(folder: StudyFolder, result: StudyResult, role: str) -> list[TrialRecord]:
    numbers = result.ensemble.trials if role == "ensemble" and result.ensemble else [result.best.trial]
    by_number = {trial.number: trial for trials in searched_trials(folder.journal) for trial in trials}
    if missing := [number for number in numbers if number not in by_number]:
        raise InputError(f"{folder.journal} lacks trial {missing[0]}. Restore it from a copy.")
    return [by_number[number] for number in numbers]


def _fit_on_everyone(
    home: Workspace, folder: StudyFolder, trials: list[TrialRecord], study_data: StudyData, cluster: Cluster
) -> list[Member]:
    record, variants = folder.record(), [trial.configuration.params for trial in trials]
    cross_validation = make_cross_validation(folder, record, study_data, study_data.protocol.outer_splits[0])
    storage = inputs.storage_location(record.storage)
    with Runtime(cluster, storage, uses_gpu(record.space, variants, study_data)) as runtime:
        build_features(record.space, variants, study_data, home, runtime)
        say(f"Fitting {count(len(trials), 'configuration')} on all subjects")
        runtime.start()
        objective = make_objective(record, {trials[0].search: cross_validation}, runtime)
        return FinalFits(study_data, home, folder, runtime).on_everyone(objective, trials)


def export(
    name: str,
    out: Path | str,
    *,
    model: str = "recommended",
    data: Paths = None,
    annotations: Paths = None,
    cluster: Cluster = Cluster(),
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Fit a study's model on all its subjects, and write it to `out` with the study's threshold and event rule."""
    inputs.check_types(cluster=cluster)
    home, out = Workspace(workspace), Path(out).expanduser().resolve()
    folder = home.existing_study(name)
    _check_out(out)
    with folder.locked():
        result, record = folder.finished_result(), folder.record()
        role = result.role(model)
        saved = read_model(folder.model_of(role), trust_code=True)  # the study has run this code already
        if not result.protocol.nested:  # a nested study's models are fitted on everyone as they are
            cluster = with_study_storage(cluster, record.storage)
            inputs.check_cluster_options(cluster)
            study_data = read_data_again(record, {"data": data, "annotations": annotations}, home)
            for warning in study_data.signal_warnings:
                warn(warning)
            members = _fit_on_everyone(home, folder, _trials_of(folder, result, role), study_data, cluster)
            saved = replace(saved, members=members)
    leak = [leak_note(record.settings.split)] * record.settings.leaky
    notes = [NO_TEST_FIGURE, *[SIMULATED_NOTE] * record.simulated, *leak, NOTICE]
    description = {"format": STUDY_FORMAT, "study": folder.name, "model": role, "members": len(saved.members)}
    description |= {"people": result.dataset.subjects, "recordings": result.dataset.recordings, "notes": notes}
    files = saved.files() | {"NOTICE.txt": "\n".join(notes) + "\n"}
    files[DESCRIPTION] = json.dumps(description | {"files": sorted(files)}, indent=2) + "\n"
    OwnFolder(out).write(files, {"study": folder.name, "model": role}, replacing="")
    return description | {"folder": str(out)}
