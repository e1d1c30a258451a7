"""A comparison as tables, and as Markdown, LaTeX, CSV and JSON files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.ownership import OwnFolder
from study.analysis import markup
from study.analysis.markup import Table, capital, group_name, is_nil, marked, metric_name, number, p_value, span
from study.records.comparison import Comparison
from study.records.record import Record
from study.tables import csv_text


def _why_not(difference: float, interval: Sequence[float] | None) -> str:
    return "no difference" if is_nil(difference, interval) else "not shown"


def comparison_tables(comparison: Comparison) -> list[Table]:
    """Quality and cost, the paired differences, and the scores by subject."""
    metric, unit, studies = metric_name(comparison.metric), group_name(comparison.unit), comparison.studies
    has_clock = studies[0].clock_auroc is not None
    summary = [
        [study.study, number(study.mean), number(study.pooled), span(study.pooled_interval)]
        + [number(study.split_by_subject)] * comparison.leaky
        + [number(study.clock_auroc)] * has_clock
        + [number(study.trials), number(study.fits)]
        + [f"{study.fitting_seconds:,.1f}", f"{study.model_bytes / 1e6:,.2f}"]
        for study in studies
    ]
    pairs = [
        [
            pair.first,
            pair.second,
            number(pair.difference, "+"),
            span(pair.interval, "+"),
            f"{pair.better} of {comparison.compared}",
            p_value(pair.p_holm),
            "differs" if pair.significant else _why_not(pair.difference, pair.interval),
        ]
        for pair in comparison.pairs
    ]
    subjects = [[subject, *map(number, row.values())] for subject, row in comparison.by_subject.items()]
    quality = ["Study", f"Mean by {unit}", "Pooled", "95% interval", *[f"Split by {unit}"] * comparison.leaky]
    quality += ["Clock-only AUROC"] * has_clock
    return [
        Table(marked(title, comparison.marks), columns, rows, note or "")
        for title, columns, rows, note in (
            (
                f"Test {metric} and cost on {comparison.dataset}",
                [*quality, "Trials", "Fits", "Fitting (s)", "Model (MB)"],
                summary,
                studies[0].interval_note,
            ),
            (
                f"Paired differences in {metric}",
                ["Study", "Against", "Difference", "95% interval", "Higher in", "p (Holm)", "Verdict"],
                pairs,
                comparison.pairs[0].interval_note,
            ),
            (f"Test {metric} by {unit}", [capital(unit), *(study.study for study in studies)], subjects, ""),
        )
    ]


def _flat(entry: Record) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, value in entry.to_dict().items():
        if name.endswith("interval"):
            row[f"{name}_low"], row[f"{name}_high"] = value or (None, None)
        else:
            row[name] = value
    return row


def write_comparison(folder: Path, comparison: Comparison) -> None:
    tables, notes = comparison_tables(comparison), comparison.notes
    markdown = [*map(markup.markdown_table, tables), *(f"{markup.markdown_text(note)}\n" for note in notes)]
    latex = [*map(markup.latex_table, tables), *(f"{markup.latex_text(note)}\n" for note in notes)]
    files = {"comparison.md": "\n".join(markdown), "comparison.tex": "\n".join(latex)}
    subjects = [
        {comparison.unit: subject, "study": study, "score": score}
        for subject, row in comparison.by_subject.items()
        for study, score in row.items()
    ]
    labels = {"metric": comparison.metric, "simulated": comparison.simulated, "leaky": comparison.leaky}
    labels |= {"compared": comparison.compared, "notes": " ".join(notes)}
    studies, pairs = list(map(_flat, comparison.studies)), list(map(_flat, comparison.pairs))
    for name, rows in (("studies", studies), ("pairs", pairs), ("by_person", subjects)):
        files[f"{name}.csv"] = csv_text(pd.DataFrame([row | labels for row in rows]))
    OwnFolder(folder).write(files | {"comparison.json": comparison.to_json()})
