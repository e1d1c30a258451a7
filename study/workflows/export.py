"""Handing over a study's model as a folder, for use on new recordings."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.errors import InputError
from pipelines.models.model import NOTICE, Model, read_model
from pipelines.ownership import OwnFolder
from study import inputs
from study.analysis.markup import SIMULATED_NOTE, count, leak_note
from study.launch.features import build_features
from study.launch.fit import FinalModels
from study.launch.lookup import read_data_again, with_study_storage
from study.launch.search import make_cross_validation, make_objective
from study.launch.study_data import StudyData, uses_gpu
from study.machines.runtime import Runtime
from study.options import DEFAULT_WORKSPACE, Cluster, Paths
from study.records.record import STUDY_FORMAT
from study.records.result import StudyResult
from study.search.journal import TrialRecord, searched_trials
from study.search.selection import Selection
from study.terminal import say, warn
from study.workflows.load_model import check_budget, load_model, study_named, within_budget
from study.workflows.szcore_submission import NAMES, check_suits_szcore, submission
from study.workspace import StudyFolder, Workspace

DESCRIPTION = "export.json"
MODEL_FILES = re.compile(rf"(export|adaptation|model)\.json|NOTICE\.txt|review\.csv|(member-)?\d+/.*|{NAMES}")
OLD_THRESHOLD = "An earlier release chose its threshold for other fits. Export it with --all-subjects to choose anew."
TESTED = "This is the model that the study tested, with the threshold that validation chose for it."
NO_TEST_FIGURE = (
    "This model was fitted on all subjects, the test set included, so it has no test figure of its own. "
    "The study's figures describe the same procedure without the test set."
)


def check_model_folder(out: Path) -> None:
    """A model is a whole folder, so that must be new, empty, or an earlier model with nothing added or changed."""
    inputs.check_writable(out)
    own = OwnFolder(out)
    own.remove_drafts()
    if others := [name for name in own.names() if not (MODEL_FILES.fullmatch(name) and own.last_written(name))]:
        raise InputError(f"--out {out} holds other files, such as {others[0]}. Name a new or empty folder.")
    own.check(own.names(), ", or name another --out")


def _trials_of(folder: StudyFolder, result: StudyResult, role: str) -> list[TrialRecord]:
    numbers = result.ensemble.trials if role == "ensemble" and result.ensemble else [result.best.trial]
    saved, searches = result.evaluation(role), searched_trials(folder.journal)
    # Of a nested study's searches, the one that its models came from.
    place = [(each.trial, each.params) for each in result.by_search(role)].index((saved.trial, saved.params))
    by_number = {trial.number: trial for trials in searches[place : place + 1] for trial in trials}
    if missing := [number for number in numbers if number not in by_number]:
        raise InputError(f"{folder.journal} lacks trial {missing[0]}. Restore it from a copy.")
    return [by_number[number] for number in numbers]


def _fit_on_everyone(
    home: Workspace,
    folder: StudyFolder,
    trials: list[TrialRecord],
    saved: Model,
    study_data: StudyData,
    cluster: Cluster,
) -> Model:
    record, variants = folder.record(), [trial.configuration.params for trial in trials]
    cross_validation = make_cross_validation(folder, record, study_data, study_data.protocol.outer_splits[0])
    storage = inputs.storage_location(record.storage)
    with Runtime(cluster, storage, uses_gpu(record.space, variants, study_data)) as runtime:
        build_features(record.space, variants, study_data, home, runtime)
        say(f"Cross-validating {count(len(trials), 'configuration')} on all subjects")
        objective = make_objective(record, {trials[0].search: cross_validation}, runtime)
        ensemble = folder.finished_result().ensemble
        weights = ensemble.weights if ensemble and saved.calibrations else (1.0,)
        selection = Selection(trials, pd.DataFrame(), saved.calibrations, weights)
        return FinalModels(study_data, home, folder, runtime, objective).on_everyone({"export": selection})["export"]


def _write(out: Path, saved: Model, description: dict[str, Any], szcore: bool) -> dict[str, Any]:
    files, notes = submission(saved) if szcore else (saved.files(), [])
    files["NOTICE.txt"] = "\n".join(description["notes"]) + "\n"
    description |= {"members": len(saved.members), "max_false_alarms": saved.operating_point.max_false_alarms}
    description["notes"] += notes
    files[DESCRIPTION] = json.dumps(description | {"files": sorted(files)}, indent=2) + "\n"
    OwnFolder(out).write(files, {name: description[name] for name in ("study", "model")}, replacing="")
    return description | {"folder": str(out)}


def _submit_folder(folder: Path, out: Path, budget: float | None, trust_code: bool) -> dict[str, Any]:
    """For a model that was exported or adapted earlier."""
    if out.is_relative_to(folder.resolve()) or folder.resolve().is_relative_to(out):
        raise InputError(f"--out {out} overlaps the model's own folder. Name a new one.")
    check_model_folder(out)
    saved = within_budget(load_model(folder, trust_code=trust_code).model, budget)
    notes = [*saved.operating_point.budget_warnings(), *[SIMULATED_NOTE] * saved.simulated, NOTICE]
    role = "ensemble" if saved.calibrations else "best"
    return _write(
        out, saved, {"format": STUDY_FORMAT, "study": folder.resolve().name, "model": role, "notes": notes}, True
    )


def export(
    name: str,
    out: Path | str,
    *,
    model: str = "recommended",
    max_false_alarms: float | None = None,
    all_subjects: bool = False,
    szcore: bool = False,
    trust_code: bool = False,
    data: Paths = None,
    annotations: Paths = None,
    cluster: Cluster = Cluster(),
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Write a study's tested model to `out`. With `all_subjects`, it is trained and validated again on all of them.

    Only that reads `data`, `annotations` and `cluster`. With `szcore`, the folder builds an entry for that benchmark,
    and `name` may be a model's folder.
    """
    inputs.check_types(cluster=cluster)
    home, out = Workspace(workspace), Path(out).expanduser().resolve()
    if not szcore:
        folder = home.existing_study(name)
    elif found := study_named(name, home):
        folder = found
    elif all_subjects or model != "recommended":
        raise InputError(f"--all-subjects and --model need a study, and {name} is a model's folder. Leave them out.")
    else:
        return _submit_folder(Path(name).expanduser(), out, max_false_alarms, trust_code)
    check_budget(max_false_alarms)
    check_model_folder(out)
    with folder.locked():
        result, record = folder.finished_result(), folder.record()
        role = result.role(model)
        saved = read_model(folder.model_of(role), trust_code=True)  # the study has run this code already
        point = saved.operating_point
        if szcore:
            check_suits_szcore(saved)
        if all_subjects and not point.has_rates and (point.curve or not point.events):
            within_budget(saved, max_false_alarms)  # which refuses, before any long work
        # A nested study's models have seen everyone. Those of earlier releases were refitted, under a fold's threshold.
        is_refit = result.protocol.nested and len(saved.members[0].fits) == len(saved.members[0].subjects)
        if (data or annotations) and not all_subjects:
            say("The tested model is copied, so no recording is read. --all-subjects would train it again.")
        if all_subjects and (is_refit or not result.protocol.nested):
            cluster = with_study_storage(cluster, record.storage)
            inputs.check_cluster_options(cluster)
            study_data = read_data_again(record, {"data": data, "annotations": annotations}, home)
            for warning in study_data.signal_warnings:
                warn(warning)
            saved = _fit_on_everyone(home, folder, _trials_of(folder, result, role), saved, study_data, cluster)
    saved, is_tested = within_budget(saved, max_false_alarms), not (all_subjects or result.protocol.nested)
    stale = [OLD_THRESHOLD] * (is_refit and not all_subjects)
    leak = [leak_note(record.settings.split)] * record.settings.leaky
    notes = [
        TESTED if is_tested else NO_TEST_FIGURE,
        *stale,
        *saved.operating_point.budget_warnings(),
        *[SIMULATED_NOTE] * record.simulated,
        *leak,
        NOTICE,
    ]
    description = {"format": STUDY_FORMAT, "study": folder.name, "model": role, "tested": is_tested}
    description |= {"people": result.dataset.subjects, "recordings": result.dataset.recordings, "notes": notes}
    return _write(out, saved, description, szcore)
