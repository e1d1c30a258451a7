"""A study's report."""

from collections.abc import Sequence
from pathlib import Path

from pipelines.metrics.events import Episode
from pipelines.metrics.scores import episodes
from pipelines.models.cost import Cost
from study.analysis import caveats, events, headline, report_tables, sensitivity, sensitivity_tables, summary
from study.analysis.calibration import calibration_sentences
from study.analysis.corrections import is_from_first_release
from study.analysis.figures import outcome, parameters, search
from study.analysis.figures.canvas import BLUE, GREY, INK, ORANGE, Picture, house_style
from study.analysis.figures.timeline import timelines
from study.analysis.finished_study import FinishedStudy
from study.analysis.importance import untested_sentence
from study.analysis.markup import Table
from study.analysis.measures import meanings_table
from study.analysis.methods_text import methods_files
from study.analysis.page import write_page
from study.analysis.recommendation import model_title, validation_sentence
from study.analysis.subgroups import subgroups_table
from study.records.sensitivity import Importance, SensitivityCurve, SensitivityGrid
from study.workspace import StudyFolder


def _pictures(
    study: FinishedStudy,
    ranking: Importance,
    curves: Sequence[SensitivityCurve],
    grids: Sequence[SensitivityGrid],
    found: Sequence[Episode],
) -> dict[str, list[Picture]]:
    labels, colours = study.marks, ({"reference": ORANGE} if study.reference else {}) | {"best": GREY, study.role: BLUE}
    colours |= {"clock": INK} if study.model.test.get("clock_auroc") is not None else {}
    with house_style():
        return {
            "progress": [search.progress(study.searches, study.metric, labels)],
            "importance": [search.importance_bars(ranking, labels)] if ranking.parameters else [],
            "sensitivity": search.sensitivity_curves(curves, study.metric, labels),
            "grids": [parameters.heat_map(grid, study.metric, labels) for grid in grids],
            "slices": parameters.slices(study.own_searches, study.own_space, study.metric, labels),
            "operating": outcome.operating_curves(study.model.operating_curve, study.model.test, labels),
            "curves": outcome.ranking_curves(study.test_table, colours, labels),
            "cost": search.quality_against_cost(study.searches, study.metric, study.settings.limit, labels),
            "reliability": outcome.reliability_diagram(study.model.calibration, labels),
            "timeline": timelines(study.test_parts(study.role), found, study.units[1], labels),
        }


def _tables(study: FinishedStudy, curves: Sequence[SensitivityCurve]) -> dict[str, Table]:
    return {
        "budgets": events.budgets_table(study.model.operating_curve),
        "windows": events.windows_table(study.result.by_window),
        "scores": report_tables.scores_table(study),
        "repeats": report_tables.repeats_table(study),
        "outer_folds": report_tables.outer_folds_table(study),
        "datasets": report_tables.study_datasets_table(study),
        "ensemble": report_tables.ensemble_table(study),
        "methods": report_tables.methods_table(study),
        "settings": report_tables.settings_table(study),
        "verdicts": sensitivity_tables.verdict_table(curves, study.metric),
        "points": sensitivity_tables.points_table(curves, study.metric),
        "subjects": report_tables.subjects_table(study),
        "failures": report_tables.failures_table(study),
        "groups": report_tables.groups_table(study),
    }


def write_report(folder: StudyFolder, traces: str = "") -> Path:
    """Write the report from the study's folder alone: neither the recordings nor the method's code is needed."""
    return _write(FinishedStudy(folder, "recommended"), traces)


def ensure_report(folder: StudyFolder, traces: str = "") -> FinishedStudy:
    """The study's recommended model, after its report has been written if that is missing or is release 0.1.0's."""
    study = FinishedStudy(folder, "recommended")
    if is_from_first_release(folder.finished_result()) or not (folder.path / "report.html").exists():
        _write(study, traces)
    return study


def _write(study: FinishedStudy, traces: str) -> Path:
    folder = study.folder
    result, curves, ranking = study.result, sensitivity.stored_curves(folder), study.importance
    grids = sensitivity.stored_grids(folder)
    found, model = episodes(study.test_parts(study.role)), study.model
    pictures = _pictures(study, ranking, curves, grids, found)
    best = result.by_search("best")[0]
    varied: list[SensitivityCurve | SensitivityGrid] = [*curves, *grids]
    left_out = [f"{subject} is left out: {reason}." for subject, reason in result.protocol.left_out.items()]
    methods, example = methods_files(study), "clip" if study.predicts else "second"
    # A user may keep a file of such a name here, or have edited ours.
    folder.files.write({name: text for name, text in methods.items() if not folder.files.objection(name)})
    return write_page(
        folder.path,
        "report.html",
        pictures,
        traces,
        found if model.event_rule else None,
        lead=headline.seizures_sentence(study),
        repeats=headline.repeats_sentence(study),
        tested_on=headline.tested_on(study),
        rule=events.rule_sentence(model.event_rule, model.threshold, example),
        szcore=events.szcore_tables(model.szcore),
        calibration=calibration_sentences(model.calibration),
        subgroups=subgroups_table(result.subgroups),
        methods=methods["methods.txt"],
        cost=Cost(**model.cost) if model.cost else None,
        title=study.name,
        study=study,
        result=result,
        marks=study.marks,
        alerts=list(caveats.alerts(study)),
        limits=list(caveats.limits(study)),
        validation=validation_sentence(result),
        model_title=model_title(result, study.role),
        findings=summary.findings(study),
        meanings=meanings_table(model.figures_by_side.values(), example),
        example=example,
        protocol=list(summary.protocol_sentences(study)),
        null_reasons=list(report_tables.null_reasons(study)),
        importance=ranking,
        untested=untested_sentence(ranking),
        sensitivity_notes=sensitivity.notes(result),
        outdated=any(each.around == "best" and each.params != best.params for each in varied),
        tables=_tables(study, curves),
        explanations=report_tables.explanation_tables(study),
        data_notes=[*left_out, *result.warnings],
    )
