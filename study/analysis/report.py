"""report.html: one file that opens offline, and its figures as SVG files."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from pipelines.evaluation.model import NOTICE
from pipelines.store.location import drafted_folder, write_atomically
from study.analysis import report_tables, sensitivity, sensitivity_tables, summary
from study.analysis.figures import outcome, search
from study.analysis.figures.canvas import Picture, house_style
from study.analysis.finished_study import FinishedStudy
from study.analysis.importance import untested_sentence
from study.analysis.markup import Table, duration, number
from study.analysis.recommendation import model_title, recommendation_sentences
from study.records.sensitivity import Importance, SensitivityCurve
from study.workspace import StudyFolder


def _pictures(
    study: FinishedStudy, ranking: Importance, curves: Sequence[SensitivityCurve]
) -> dict[str, list[Picture]]:
    labels = study.marks
    with house_style():
        return {
            "progress": [search.progress(study.searches, study.metric, labels)],
            "importance": [search.importance_bars(ranking, labels)] if ranking.parameters else [],
            "sensitivity": search.sensitivity_curves(curves, study.metric, labels),
            "curves": outcome.ranking_curves(study, labels),
            "timeline": outcome.timelines(study, labels),
        }


def _tables(study: FinishedStudy, curves: Sequence[SensitivityCurve]) -> dict[str, Table]:
    return {
        "scores": report_tables.scores_table(study),
        "outer_folds": report_tables.outer_folds_table(study),
        "ensemble": report_tables.ensemble_table(study),
        "methods": report_tables.methods_table(study),
        "settings": report_tables.settings_table(study),
        "verdicts": sensitivity_tables.verdict_table(curves, study.metric),
        "points": sensitivity_tables.points_table(curves, study.metric),
        "people": report_tables.people_table(study),
        "failures": report_tables.failures_table(study),
        "groups": report_tables.groups_table(study),
    }


def write_report(folder: StudyFolder) -> Path:
    """Write the report from the study's folder alone: neither the recordings nor the method's code is needed."""
    study = FinishedStudy(folder, "recommended")
    result, curves, ranking = study.result, sensitivity.stored_curves(folder), study.importance
    pictures = _pictures(study, ranking, curves)
    best = result.by_search("best")[0]
    left_out = [f"{person} is left out: {reason}." for person, reason in result.protocol.left_out.items()]
    environment = Environment(
        loader=PackageLoader("study.analysis"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"number": number, "quote": shlex.quote, "duration": duration}
    page = environment.get_template("report.html").render(
        study=study,
        result=result,
        marks=study.marks,
        alerts=list(summary.alerts(study)),
        recommendation=recommendation_sentences(result),
        model_title=model_title(result, study.role),
        findings=summary.findings(study),
        practical=list(summary.practical_sentences(study)),
        protocol=list(summary.protocol_sentences(study)),
        null_reasons=list(report_tables.null_reasons(study)),
        importance=ranking,
        untested=untested_sentence(ranking),
        sensitivity_notes=sensitivity.notes(result),
        outdated=any(curve.around == "best" and curve.params != best.params for curve in curves),
        pictures=pictures,
        tables=_tables(study, curves),
        explanations=report_tables.explanation_tables(study),
        data_notes=[*left_out, *result.warnings],
        notice=NOTICE,
    )
    with drafted_folder(folder.path / "figures") as draft:
        for group in pictures.values():
            for picture in group:
                (draft / f"{picture.name}.svg").write_bytes(picture.svg)
    path = folder.path / "report.html"
    # A file name that is not valid UTF-8 reaches Python as lone surrogates.
    write_atomically(path, page.lstrip().encode(errors="replace"))
    return path
