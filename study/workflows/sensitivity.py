"""Varying one parameter at a time, on a finished study's own folds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pipelines.errors import InputError, unknown_name
from pipelines.learning.method import FitError
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from study import inputs
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import count
from study.analysis.page import stored_traces
from study.analysis.report import write_report
from study.analysis.sensitivity import curve_of, scores_of_grid, store_curves, stored_curves, stored_file, widened
from study.analysis.sweeps import Centre, Grid, Sweep, plan_grid, plan_sweeps
from study.launch import publishing
from study.launch.features import build_features, store_locations
from study.launch.lookup import read_data_again, with_study_storage
from study.launch.search import make_cross_validation, make_objective, run_remaining, start_workers
from study.launch.study_data import StudyData, check_windows, uses_gpu
from study.machines.runtime import Runtime
from study.options import DEFAULT_WORKSPACE, Cluster, Paths, names
from study.records.result import FailedEvaluation, StudyResult
from study.records.sensitivity import SensitivityResult
from study.search.journal import SENSITIVITY, open_journal
from study.search.trial_queue import TrialQueue
from study.terminal import say, warn
from study.tracking.checks import check_tracking_uri, check_tracking_writes
from study.tracking.runs import RunOutcome
from study.tracking.tracker import Tracker
from study.workspace import StudyFolder, Workspace

CENTRES = ("best", "reference")


def _centre(result: StudyResult, around: str) -> Centre:
    if around not in CENTRES:
        raise unknown_name("--around", around, CENTRES)
    first = result.outer_folds[0] if result.outer_folds else result
    entry = first.best if around == "best" else first.reference or result.reference
    if isinstance(entry, FailedEvaluation):
        raise InputError(f"--around {around} cannot be used: that trial failed ({entry.error}). Use --around best.")
    return Centre(around, entry.trial, entry.params)


def _obstacle(space: Space, params: Params, study_data: StudyData) -> str | None:
    try:
        check_windows(space, [params], study_data)
    except ValidationError as error:
        return f"{error.errors()[0]['msg']}."
    except (InputError, FitError) as error:
        return str(error)
    return None


def _feasible(sweep: Sweep, space: Space, study_data: StudyData, given: bool) -> Sweep:
    """The sweep without the grid's values that do not suit this study. A user's own value is refused instead."""
    values = []
    for value in sweep.values:
        if not (obstacle := _obstacle(space, sweep.params(value), study_data)):
            values.append(value)
        elif given:
            raise InputError(f"--values: {sweep.parameter} cannot be {value!r} in this study. {obstacle}")
        else:
            warn(f"{sweep.parameter}={value} is left out. {obstacle}")
    return replace(sweep, values=tuple(values))


def _feasible_grid(grid: Grid, space: Space, study_data: StudyData, given: bool) -> Grid:
    grid = Grid(*(_feasible(sweep, space, study_data, given) for sweep in (grid.rows, grid.columns)))
    for pair in grid.pairs:
        if obstacle := _obstacle(space, grid.params(pair), study_data):
            raise InputError(f"--grid: the values {pair} cannot go together. {obstacle} Give others with --values.")
    return grid


def _run(
    home: Workspace,
    folder: StudyFolder,
    study_data: StudyData,
    sweeps: Sequence[Sweep],
    grids: Sequence[Grid],
    cluster: Cluster,
) -> SensitivityResult:
    first, space = sweeps[0] if sweeps else grids[0].rows, folder.record().space
    others = [each for sweep in sweeps for value in sweep.all_values for each in sweep.configurations(value)]
    others += [each for grid in grids for pair in grid.pairs for each in grid.configurations(pair)]
    # Seed by seed after the centre, so that a trial finds the stages that it shares fitted, and not still being fitted.
    configurations = first.configurations(first.centre_value) + sorted(others, key=lambda each: each.repeat)
    variants = [each.params for each in configurations if each.repeat == configurations[0].repeat]
    stored = folder.update_record(stores=[place.name for place in store_locations(space, study_data, variants)])
    metric, cross_validation = (
        stored.settings.metric,
        make_cross_validation(folder, stored, study_data, study_data.protocol.outer_splits[0]),
    )
    queue = TrialQueue(open_journal(folder.journal), SENSITIVITY, metric, len(cross_validation.outer_split.folds))
    queue.enqueue(configurations)
    queue.postpone_all_but(configurations)
    runtime = Runtime(cluster, inputs.storage_location(stored.storage), uses_gpu(space, variants, study_data))
    objective = replace(make_objective(stored, {SENSITIVITY: cross_validation}, runtime), varies_few=True)
    report = [folder.path / "report.html", folder.path / "figures"]
    parent = publishing.parent_run(folder, stored, kind=SENSITIVITY)
    with Tracker(home, cluster.tracking_uri) as tracker:
        tracker.begin(parent, queue.finished)
        if queue.remaining:
            varied = count(len(sweeps) + 2 * len(grids), "hyperparameter")
            say(f"{varied}: {count(queue.remaining, 'trial')} of {queue.folds} folds to run")
            with runtime:
                start_workers(runtime, [queue])
                build_features(space, variants, study_data, home, runtime)
                run_remaining("Values", runtime, objective, [queue], tracker)
        parameters = space.method_space(first.centre.params).parameters
        curves = [curve_of(sweep, queue.finished, metric, parameters[sweep.parameter].log) for sweep in sweeps]
        scored = [scores_of_grid(grid, queue.finished, metric) for grid in grids]
        outcome = store_curves(folder, FinishedStudy(folder).result, curves, scored)
        write_report(folder, stored_traces(folder.path))
        tables = [stored_file(folder), stored_file(folder).with_suffix(".csv")]
        tracker.outcome = RunOutcome("FINISHED", artifacts=[*tables, *report])
    with Tracker(home, cluster.tracking_uri) as tracker:
        tracker.begin(publishing.parent_run(folder, stored))
        tracker.outcome = RunOutcome("FINISHED", artifacts=report)
    return SensitivityResult(
        **dict(outcome),
        importance=FinishedStudy(folder).importance,
        folder=str(folder.path),
    )


def sensitivity(
    name: str,
    *,
    param: str | Sequence[str] | None = None,
    grid: str | Sequence[str] | None = None,
    around: str = "best",
    seeds: int = 3,
    values: str | Sequence[Any] | None = None,
    data: Paths = None,
    annotations: Paths = None,
    cluster: Cluster = Cluster(),
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Vary parameters one at a time, and return every curve that the study now has, with the search's importance.

    `grid` names two parameters to vary together instead.
    """
    if grid is not None and param is not None:
        raise InputError("--grid and --param cannot be given together. Run the command once for each.")
    inputs.at_least("seeds", seeds, 1)
    home = Workspace(workspace)
    folder = home.existing_study(name)
    with folder.locked():
        centre, stored = _centre(folder.finished_result(), around), folder.record()
        folder.files.check_all(("sensitivity.json", "sensitivity.csv", "report.html", "figures"))
        cluster = with_study_storage(cluster, stored.storage)
        inputs.check_cluster_options(cluster)
        space = stored.space
        own_space, given = space.method_space(centre.params), values is not None
        sweeps = [] if grid is not None else plan_sweeps(own_space, centre, names(param), values, seeds)
        grids = [] if grid is None else [plan_grid(own_space, centre, names(grid), values, seeds)]
        if cluster.tracking_uri is None and stored.tracking_uri is not None:
            cluster = replace(cluster, tracking_uri=stored.tracking_uri)
            say(f"Runs go where the study's did, to {stored.tracking_uri}. --tracking-uri changes that.")
        check_tracking_uri(cluster.tracking_uri, home)
        check_tracking_writes(cluster.tracking_uri, home, folder.name)
        study_data = read_data_again(stored, {"data": data, "annotations": annotations}, home)
        earlier = stored_curves(folder)
        sweeps = [widened(_feasible(sweep, space, study_data, given), earlier) for sweep in sweeps]
        grids = [_feasible_grid(each, space, study_data, given) for each in grids]
        return _run(home, folder, study_data, sweeps, grids, cluster).to_dict()
