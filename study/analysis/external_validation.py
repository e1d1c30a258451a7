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
from study.analysis.headline import figure_sentence
from study.analysis.markup import SIMULATED_NOTE, Table, count, figure_text, marks, metric_name, number
from study.analysis.measures import heading, meanings_table
from study.analysis.page import write_page
from study.analysis.report_tables import SUBJECT_METRICS, datasets_table
from study.analysis.subgroups import subgroup_sentences, subgroups_table
from study.analysis.summary import missing_signal_sentence
from study.records.external_validation import ExternalValidation


def marks_of(result: ExternalValidation) -> list[str]:
    own = {"INCLUDES TRAINING DATA": result.trained_on, "INCLUDES UNANNOTATED RECORDINGS": result.unannotated}
    return marks(result.dataset.simulated, False) + [mark for mark, recordings in own.items() if recordings]


def title_of(result: ExternalValidation) -> str:
    return f"The {result.model.title} on {result.dataset.name}"


def headline(result: ExternalValidation) -> Iterator[str]:
    """The first is the one to lead with."""
    metrics, intervals = result.metrics, result.intervals
    if lead := events.events_sentence(metrics, intervals, result.event_rule) or events.warnings_sentence(metrics):
        yield lead
    if metrics["auroc"] is not None:
        yield figure_sentence(metrics, intervals, "auroc", 0.5)
    rates = [
        f"{name} is {number(metrics[name])}" for name in ("sensitivity", "specificity") if metrics[name] is not None
    ]
    yield f"{_example(result).capitalize()} by {_example(result)}, at the model's own threshold, {' and '.join(rates)}."
    for name, own in (result.by_dataset or {}).items():
        if sentence := events.events_sentence(own, (result.intervals_by_dataset or {}).get(name, {})):
            yield f"{name}: {sentence}"
    yield from subgroup_sentences(result.subgroups)


def data_sentence(result: ExternalValidation) -> str:
    dataset = result.dataset
    subjects = f" of {count(dataset.subjects, 'subject')}" if dataset.subjects else ""
    return (
        f"It was given {count(dataset.recordings, 'recording')}{subjects}: {dataset.seconds / 3600:,.1f} hours with "
        f"{count(dataset.seizures, 'seizure')}."
    )


def _example(result: ExternalValidation) -> str:
    return "clip" if result.model.task == "prediction" else "second"


def _protocol(result: ExternalValidation) -> Iterator[str]:
    yield data_sentence(result)
    yield "Nothing was fitted or chosen on these data."
    if missing := missing_signal_sentence(result.dataset, result.model.task):
        yield missing
    if result.event_rule and not (result.operating_curve and result.operating_curve.test[0]["threshold"] is None):
        yield events.rule_sentence(result.event_rule, result.threshold)
    if any(result.intervals.values()):
        yield result.interval_note


def _tables(result: ExternalValidation) -> list[Table]:
    figures = {"All" if result.by_dataset else result.dataset.name: result.metrics}
    intervals = dict.fromkeys(figures, result.intervals) | (result.intervals_by_dataset or {})
    subjects = result.by_subject
    metrics = [
        name
        for name in SUBJECT_METRICS[result.model.task]
        if any(own.get(name) is not None for own in subjects.values())
    ]
    rows = [[subject, *(figure_text(own, name) for name in metrics)] for subject, own in subjects.items()]
    return [
        datasets_table(figures | (result.by_dataset or {}), intervals, "All scores, with 95% intervals"),
        Table("By subject", ["Subject", *map(heading, metrics)], rows),
    ]


def write_report(folder: Path, result: ExternalValidation, parts: Parts, traces: str) -> Path:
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
        alerts=[*[SIMULATED_NOTE] * result.dataset.simulated, *result.warnings],
        headline=list(headline(result)),
        protocol=list(_protocol(result)),
        tables=_tables(result),
        null_reasons=[f"No figure for {metric_name(metric)}: {reason}" for metric, reason in result.undefined.items()],
        meanings=meanings_table([result.metrics], _example(result)),
        data_notes=result.notes,
    )
