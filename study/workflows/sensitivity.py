"""Varying one parameter at a time, on a finished study's own folds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pipelines.errors import InputError, unknown_name
from pipelines.methods.method import FitError
from pipelines.spaces.parameter import Params, Value
from pipelines.spaces.space import Space
from study.analysis.evidence import Evidence
from study.analysis.importance import importance
from study.analysis.markup import count
from study.analysis.report import write_report
from study.analysis.sensitivity import curve_of, store_curves, stored_curves, stored_file, widened
from study.analysis.sweeps import Centre, Sweep, plan_sweeps
from study.options import DEFAULT_WORKSPACE, Cluster, names
from study.search.assignment import Assignment
from study.search.journal import SENSITIVITY, open_journal
from study.search.ledger import Ledger
from study.search.runtime import Runtime
from study.terminal import say, warn
from study.tracking.client import check_tracking_uri
from study.tracking.runs import Ending
from study.tracking.tracker import Tracker
from study.workflows import inputs, provenance, record
from study.workflows.searching import make_course, run_owed
from study.workflows.setting import Setting, build_features, check_windows, make_setting, store_locations, uses_gpu
from study.workspace import StudyFolder, Workspace

CENTRES = ("best", "reference")


def _centre(result: Mapping[str, Any], around: str) -> Centre:
    if around not in CENTRES:
        raise unknown_name("--around", around, CENTRES)
    entry = result.get("outer_folds", [result])[0].get(around, result[around])
    if "error" in entry:
        raise InputError(f"--around {around} cannot be used: that trial failed ({entry['error']}). Use --around best.")
    return Centre(around, entry["trial"], entry["params"])


def _with_storage(cluster: Cluster, recorded: str | None) -> Cluster:
    """The folds that the search has fitted lie in the study's own storage, so no other will do."""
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


def _rebuilt_setting(stored: Mapping[str, Any], moved: Mapping[str, Any], home: Workspace) -> Setting:
    data, search = record.stored_options(stored)
    places: dict[str, Any] = {name: Path(path) for name, path in moved.items() if path is not None}
    data = replace(data, **places)
    for name in moved:
        if (path := inputs.absolute(getattr(data, name))) and not path.exists():
            raise InputError(f"The study's {name} cannot be found at {path}. Give the new place with --{name}.")
    storage = inputs.storage_location(stored["storage"])
    setting = make_setting(inputs.read_dataset(data, home), inputs.make_rules(data, search), home, storage)
    if setting.fingerprint != stored["settings"]["data_fingerprint"]:
        raise InputError(
            f"The recordings or labels at {data.data or 'the simulated cohort'} are not those that the study ran on "
            f"(fingerprint {setting.fingerprint}, was {stored['settings']['data_fingerprint']}). "
            "Name the original ones with --data, or launch a new study."
        )
    return setting


def _obstacle(space: Space, params: Params, setting: Setting) -> str | None:
    try:
        check_windows(space, [params], setting)
    except ValidationError as error:
        return f"{error.errors()[0]['msg']}."
    except (InputError, FitError) as error:
        return str(error)
    return None


def _feasible(sweep: Sweep, space: Space, setting: Setting, given: bool) -> Sweep:
    """A user's own value is refused; one from the method's grid that does not suit this study is passed over."""
    values = []
    for value in sweep.values:
        if not (obstacle := _obstacle(space, sweep.params(value), setting)):
            values.append(value)
        elif given:
            raise InputError(f"--values: {sweep.parameter} cannot be {value!r} in this study. {obstacle}")
        else:
            warn(f"{sweep.parameter}={value} is left out. {obstacle}")
    return replace(sweep, values=tuple(values))


def _run(
    home: Workspace, folder: StudyFolder, space: Space, setting: Setting, sweeps: Sequence[Sweep], cluster: Cluster
) -> dict[str, Any]:
    candidates = sweeps[0].candidates(sweeps[0].centre_value)
    candidates += [each for sweep in sweeps for value in sweep.all_values for each in sweep.candidates(value)]
    variants = [sweep.params(value) for sweep in sweeps for value in sweep.all_values]
    stored = record.update_record(folder, stores=[place.name for place in store_locations(space, setting, variants)])
    settings, simulated = stored["settings"], setting.dataset.simulated
    metric, course = settings["metric"], make_course(folder, stored, setting, setting.protocol.rounds[0])
    ledger = Ledger(open_journal(folder.journal), SENSITIVITY, metric, len(course.round.folds))
    ledger.plan(candidates)
    ledger.postpone_all_but(candidates)
    runtime = Runtime(cluster, inputs.storage_location(stored["storage"]), uses_gpu(space, variants, setting))
    assignment = Assignment(
        space, {SENSITIVITY: course}, metric, settings["max_false_alarms"], setting.rules.seed, runtime.on_cluster
    )
    report = [folder.path / "report.html", folder.path / "figures"]
    heading = provenance.heading(folder, stored, simulated, kind=SENSITIVITY)
    with Tracker(home, cluster.tracking_uri) as tracker:
        tracker.begin(heading, ledger.records)
        if ledger.owed:
            say(f"{count(len(sweeps), 'parameter')}: {count(ledger.owed, 'trial')} of {ledger.folds} folds to run")
            with runtime:
                build_features(space, variants, setting, home, runtime)
                run_owed("Values", runtime, assignment, [ledger], tracker)
        curves = [curve_of(sweep, ledger.records, metric, space.parameters[sweep.parameter].log) for sweep in sweeps]
        outcome = store_curves(folder, folder.finished_result(), curves)
        write_report(folder)
        tables = [stored_file(folder), stored_file(folder).with_suffix(".csv")]
        tracker.ending = Ending("FINISHED", artifacts=[*tables, *report])
    with Tracker(home, cluster.tracking_uri) as tracker:
        tracker.begin(provenance.heading(folder, stored, simulated))
        tracker.ending = Ending("FINISHED", artifacts=report)
    return outcome | {"importance": importance(Evidence(folder).searches, metric), "folder": str(folder.path)}


def sensitivity(
    name: str,
    *,
    param: str | Sequence[str] | None = None,
    around: str = "best",
    seeds: int = 3,
    values: str | Sequence[Value] | None = None,
    data: Path | str | None = None,
    annotations: Path | str | None = None,
    cluster: Cluster = Cluster(),
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Vary parameters one at a time, and return every curve that the study now has, with the search's importance."""
    inputs.at_least("seeds", seeds, 1)
    home = Workspace(workspace)
    folder = home.existing_study(name)
    with folder.locked():
        centre, stored = _centre(folder.finished_result(), around), folder.record() or {}
        cluster = _with_storage(cluster, stored["storage"])
        inputs.check_cluster_options(cluster)
        space = Space(**stored["space"])
        sweeps = plan_sweeps(space, centre, names(param), values, seeds)
        check_tracking_uri(cluster.tracking_uri)
        setting = _rebuilt_setting(stored, {"data": data, "annotations": annotations}, home)
        earlier = stored_curves(folder)
        sweeps = [widened(_feasible(sweep, space, setting, values is not None), earlier) for sweep in sweeps]
        return _run(home, folder, space, setting, sweeps, cluster)
