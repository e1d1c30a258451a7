"""The sentences, tables and report of a model's external validation."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pipelines.metrics.scores import Parts, episodes
from study.analysis import events
from study.analysis.calibration import calibration_sentences
from study.analysis.figures import outcome
from study.analysis.figures.canvas import BLUE, house_style
from study.analysis.figures.timeline import timelines
from study.analysis.markup import SIMULATED_NOTE, Table, capital, count, marks, metric_name, number, span
from study.analysis.page import Pictures, write_page
from study.analysis.report_tables import SUBJECT_METRICS, datasets_table, heading
from study.analysis.subgroups import subgroup_sentences, subgroups_table
from study.analysis.summary import missing_signal_sentence
from study.records.external_validation import ExternalValidation


def marks_of(result: ExternalValidation) -> list[str]:
    own = {"INCLUDES TRAINING DATA": result.trained_on, "INCLUDES UNANNOTATED RECORDINGS": result.unannotated}
    return marks(result.dataset.simulated, False) + [mark for mark, recordings in own.items() if recordings]


def title_of(result: ExternalValidation) -> str:
    return f"The {result.model.title} on {result.dataset.name}"


def sentences(result: ExternalValidation) -> Iterator[str]:
    """The first is the one to lead with."""
    dataset, metrics = result.dataset, result.metrics
    if lead := events.events_sentence(metrics, result.intervals):
        yield lead
    subjects = f" of {count(dataset.subjects, 'subject')}" if dataset.subjects else ""
    yield (
        f"It was given {count(dataset.recordings, 'recording')}{subjects}: {dataset.seconds / 3600:,.1f} hours with "
        f"{count(dataset.seizures, 'seizure')}."
    )
    if missing := missing_signal_sentence(dataset, result.model.task):
        yield missing
    for metric in ("auroc", "auroc_by_person"):
        if metrics[metric] is not None:
            interval = f" (95% interval {span(found)})" if (found := result.intervals.get(metric)) else ""
            yield f"{capital(metric_name(metric))} is {number(metrics[metric])}{interval}."
    rates = [
        f"{name} is {number(metrics[name])}" for name in ("sensitivity", "specificity") if metrics[name] is not None
    ]
    yield f"At the model's own threshold, {' and '.join(rates)}."
    if result.event_rule and not (result.operating_curve and result.operating_curve.test[0]["threshold"] is None):
        yield events.rule_sentence(result.event_rule, result.threshold)
    yield from subgroup_sentences(result.subgroups)
    if any(result.intervals.values()):
        yield result.interval_note
    if dataset.simulated:
        yield SIMULATED_NOTE


def tables(result: ExternalValidation) -> list[Table]:
    figures = {"All" if result.by_dataset else result.dataset.name: result.metrics}
    intervals = dict.fromkeys(figures, result.intervals) | (result.intervals_by_dataset or {})
    subjects = result.by_subject
    metrics = [
        name
        for name in SUBJECT_METRICS[result.model.task]
        if any(own.get(name) is not None for own in subjects.values())
    ]
    rows = [[subject, *(number(own.get(name)) for name in metrics)] for subject, own in subjects.items()]
    return [
        datasets_table(figures | (result.by_dataset or {}), intervals, "All scores, with 95% intervals"),
        Table("By subject", ["Subject", *map(heading, metrics)], rows),
    ]


def null_reasons(result: ExternalValidation) -> list[str]:
    return [f"No figure for {metric_name(metric)}: {reason}" for metric, reason in result.undefined.items()]


def write_report(folder: Path, result: ExternalValidation, parts: Parts, traces: Pictures | None) -> Path:
    kind, labels, found = result.model.kind, marks_of(result), episodes(parts)
    table = pd.concat([own for own, _ in parts]).rename(columns={"probability": kind})
    with house_style():
        pictures = {
            "operating": outcome.operating_curves(result.operating_curve, result.metrics, labels),
            "curves": outcome.ranking_curves(table, {kind: BLUE}, labels),
            "reliability": outcome.reliability_diagram(result.calibration, labels),
            "timeline": timelines(parts, found, "files" if result.dataset.subjects is None else "subjects", labels),
        }
    return write_page(
        folder,
        "evaluation.html",
        pictures,
        traces,
        found if result.event_rule else None,
        budgets=events.budgets_table(result.operating_curve),
        szcore=events.szcore_tables(result.szcore),
        calibration=calibration_sentences(result.calibration),
        subgroups=subgroups_table(result.subgroups),
        title=title_of(result),
        result=result,
        marks=labels,
        alerts=result.warnings,
        sentences=list(sentences(result)),
        tables=tables(result),
        null_reasons=null_reasons(result),
        data_notes=result.notes,
    )
