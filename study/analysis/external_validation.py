"""The sentences, tables and report of a model's external validation."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from study.analysis.by_subject import all_of_one_class
from study.analysis.figures import outcome
from study.analysis.figures.canvas import BLUE, house_style
from study.analysis.markup import SIMULATED_NOTE, Table, capital, count, marks, metric_name, number, span
from study.analysis.page import Pictures, write_page
from study.analysis.report_tables import SUBJECT_METRICS, datasets_table, heading
from study.analysis.summary import missing_signal_sentence
from study.records.external_validation import ExternalValidation


def marks_of(result: ExternalValidation) -> list[str]:
    return marks(result.dataset.simulated, False) + ["INCLUDES TRAINING DATA"] * bool(result.trained_on)


def title_of(result: ExternalValidation) -> str:
    return f"The {result.model.title} on {result.dataset.name}"


def sentences(result: ExternalValidation) -> Iterator[str]:
    dataset, metrics = result.dataset, result.metrics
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
    if metrics["event_sensitivity"] is not None:
        yield f"By its own event rule it found {metrics['event_sensitivity']:.0%} of the seizures, on average."
    if metrics["false_alarms"] is not None:
        rate, limits = metrics["false_alarms_per_day"], result.intervals.get("false_alarms_per_day")
        alarms = count(int(metrics["false_alarms"]), "false alarm")
        daily = f": {number(rate)} a day (95% interval {span(limits)})" if rate is not None else ""
        yield f"It raised {alarms} in {metrics['hours'] or 0:,.1f} hours{daily}."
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


def write_report(folder: Path, result: ExternalValidation, table: pd.DataFrame, traces: Pictures | None) -> Path:
    """`table` has the examples, with their `probability` and `threshold`."""
    known, kind, labels = result.dataset.subjects is not None, result.model.kind, marks_of(result)
    tested = outcome.Plotted(
        table.assign(**{kind: table["probability"]}),
        {kind: BLUE},
        "subjects" if known else "files",
        not known and all_of_one_class(table),
        result.model.task == "prediction",
    )
    with house_style():
        pictures = {"curves": outcome.ranking_curves(tested, labels), "timeline": outcome.timelines(tested, labels)}
    return write_page(
        folder,
        "evaluation.html",
        pictures,
        traces,
        title=title_of(result),
        result=result,
        marks=labels,
        alerts=result.warnings,
        sentences=list(sentences(result)),
        tables=tables(result),
        null_reasons=null_reasons(result),
        data_notes=result.notes,
    )
