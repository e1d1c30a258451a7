"""The tables of the report."""

from collections import defaultdict
from collections.abc import Iterator

from pipelines.evaluation.metrics import PREDICTION_METRICS
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import MISSING, Table, capital, metric_name, number, value_text
from study.records.result import SplitByPerson

PERSON_METRICS = {
    "detection": (
        "auroc",
        "auprc",
        "sensitivity",
        "specificity",
        "event_f1",
        "event_sensitivity",
        "false_alarms_per_day",
        "latency_seconds",
        "detected_within_10_s",
    ),
    "prediction": PREDICTION_METRICS,
}
MOST_TRIALS_NAMED = 20


def _heading(metric: str) -> str:
    return metric_name(metric) if metric == "chance_p_value" else capital(metric_name(metric))


def scores_table(study: FinishedStudy) -> Table:
    models = {"Reference": study.reference} if study.reference else {}
    models["Best"] = study.result.best
    if isinstance(study.result.split_by_person, SplitByPerson):
        models[f"By {study.units[0]} (not leaky)"] = study.result.split_by_person
    columns = {
        f"{title}, {side}": figures
        for title, model in models.items()
        for side, figures in model.figures_by_side.items()
    }
    rows = [
        [_heading(metric), *(number(figures.get(metric)) for figures in columns.values())]
        for metric in study.result.best.test
        if any(figures.get(metric) is not None for figures in columns.values())
    ]
    return Table("All scores", ["", *columns], rows)


def null_reasons(study: FinishedStudy) -> Iterator[str]:
    undefined = study.result.best.undefined
    for side, reasons in (("test", undefined.test), ("validation", undefined.validation)):
        for metric, reason in reasons.items():
            if side == "test" or metric not in undefined.test:
                yield f"No {side} figure for {metric_name(metric)}: {reason}"


def settings_table(study: FinishedStudy) -> Table:
    best, reference = study.result.best, study.result.reference
    rows = [
        [
            name,
            parameter.describe(),
            value_text(reference.params.get(name)),
            value_text(best.params.get(name)) if parameter.applies(best.params) else "not used",
        ]
        for name, parameter in study.space.parameters.items()
    ]
    return Table("Settings", ["Parameter", "Searched", "Reference", f"Best (trial {best.trial})"], rows)


def outer_folds_table(study: FinishedStudy) -> Table:
    rows = [
        [
            str(index),
            ", ".join(fold.test) if len(fold.test) <= 8 else f"{len(fold.test)} groups",
            str(fold.best.trial),
            *(number(figures[study.metric]) for figures in fold.best.figures_by_side.values()),
            number(fold.reference.test[study.metric]) if fold.reference else MISSING,
        ]
        for index, fold in enumerate(study.result.outer_folds or [])
    ]
    columns = ["Outer fold", "Tested", "Best trial", "Validation", "Test", "Reference, test"]
    return Table(f"{capital(metric_name(study.metric))} by outer fold", columns, rows)


def people_table(study: FinishedStudy) -> Table:
    people, reference = study.result.best.by_person, study.reference.by_person if study.reference else {}
    wanted = dict.fromkeys((study.metric, *PERSON_METRICS[study.result.task]))
    metrics = [name for name in wanted if any(figures.get(name) is not None for figures in people.values())]
    rows = [
        [person, *(number(figures.get(name)) for name in metrics), number(reference.get(person, {}).get(study.metric))]
        for person, figures in people.items()
    ]
    columns = ["Person", *map(_heading, metrics), f"Reference {metric_name(study.metric)}"]
    return Table("The best model on each test person", columns, rows)


def failures_table(study: FinishedStudy) -> Table:
    by_reason = defaultdict(list)
    for index, trials in enumerate(study.searches):
        for trial in trials:
            if trial.state == "failed":
                place = f" (outer fold {index})" if len(study.searches) > 1 else ""
                by_reason[trial.error or "No reason was recorded."].append(f"{trial.number}{place}")
    rows = [
        [reason, str(len(trials)), ", ".join(trials[:MOST_TRIALS_NAMED]) + ", …" * (len(trials) > MOST_TRIALS_NAMED)]
        for reason, trials in sorted(by_reason.items(), key=lambda pair: -len(pair[1]))
    ]
    return Table("By reason", ["Reason", "Count", "Trials"], rows)


def explanation_tables(study: FinishedStudy) -> list[Table]:
    return [
        Table(
            f"{person}: {table.title}" if person else table.title,
            table.columns,
            [list(map(value_text, row)) for row in table.rows],
        )
        for person, table in study.explanations
    ]


def groups_table(study: FinishedStudy) -> Table:
    protocol = study.result.protocol
    kind = "Outer fold" if protocol.nested else "Fold"
    rows = [[f"{kind} {index}", ", ".join(groups)] for index, groups in enumerate(protocol.folds)]
    if not protocol.nested:
        rows.append(["Test", ", ".join(protocol.test)])
    return Table("Who was on which side", ["Side", f"Groups (by {protocol.group})"], rows)
