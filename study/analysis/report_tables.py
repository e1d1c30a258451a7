"""The tables of the report."""

from collections import defaultdict
from collections.abc import Iterator

from pipelines.evaluation.metrics import PREDICTION_METRICS
from study.analysis.evidence import Evidence
from study.analysis.markup import MISSING, Table, capital, metric_name, number, setting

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


def scores_table(study: Evidence) -> Table:
    roles = {"Reference": study.result["reference"]} if study.has_reference else {}
    roles["Best"] = study.result["best"]
    columns = {f"{role}, {side}": entry[side] for role, entry in roles.items() for side in ("validation", "test")}
    honest = study.result.get("split_by_person", {})
    columns |= {
        f"By {study.units[0]} (not leaky), {side}": honest[side] for side in ("validation", "test") if side in honest
    }
    rows = [
        [_heading(metric), *(number(figures.get(metric)) for figures in columns.values())]
        for metric in study.result["best"]["test"]
        if any(figures.get(metric) is not None for figures in columns.values())
    ]
    return Table("All scores", ["", *columns], rows)


def null_reasons(study: Evidence) -> Iterator[str]:
    for side in ("test", "validation"):
        for metric, reason in study.result["best"]["undefined"][side].items():
            if side == "test" or metric not in study.result["best"]["undefined"]["test"]:
                yield f"No {side} figure for {metric_name(metric)}: {reason}"


def settings_table(study: Evidence) -> Table:
    best, reference = study.result["best"], study.result["reference"]
    rows = [
        [
            name,
            parameter.describe(),
            setting(reference["params"].get(name)),
            setting(best["params"].get(name)) if parameter.applies(best["params"]) else "not used",
        ]
        for name, parameter in study.space.parameters.items()
    ]
    return Table("Settings", ["Parameter", "Searched", "Reference", f"Best (trial {best['trial']})"], rows)


def outer_folds_table(study: Evidence) -> Table:
    rows = [
        [
            str(index),
            ", ".join(fold["test"]) if len(fold["test"]) <= 8 else f"{len(fold['test'])} groups",
            str(fold["best"]["trial"]),
            *(number(fold["best"][side][study.metric]) for side in ("validation", "test")),
            number(fold["reference"]["test"][study.metric]) if "reference" in fold else MISSING,
        ]
        for index, fold in enumerate(study.result.get("outer_folds", []))
    ]
    columns = ["Outer fold", "Tested", "Best trial", "Validation", "Test", "Reference, test"]
    return Table(f"{capital(metric_name(study.metric))} by outer fold", columns, rows)


def people_table(study: Evidence) -> Table:
    people, reference = study.result["best"]["by_person"], study.result["reference"].get("by_person", {})
    wanted = dict.fromkeys((study.metric, *PERSON_METRICS[study.result["task"]]))
    metrics = [name for name in wanted if any(figures.get(name) is not None for figures in people.values())]
    rows = [
        [person, *(number(figures.get(name)) for name in metrics), number(reference.get(person, {}).get(study.metric))]
        for person, figures in people.items()
    ]
    columns = ["Person", *map(_heading, metrics), f"Reference {metric_name(study.metric)}"]
    return Table("The best model on each test person", columns, rows)


def failures_table(study: Evidence) -> Table:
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


def explanation_tables(study: Evidence) -> list[Table]:
    return [
        Table(
            f"{member['person']}: {table['title']}" if member["person"] else table["title"],
            table["columns"],
            [list(map(setting, row)) for row in table["rows"]],
        )
        for member in study.members
        for table in member["explanations"]
    ]


def groups_table(study: Evidence) -> Table:
    protocol = study.result["protocol"]
    kind = "Outer fold" if protocol["nested"] else "Fold"
    rows = [[f"{kind} {index}", ", ".join(groups)] for index, groups in enumerate(protocol["folds"])]
    if not protocol["nested"]:
        rows.append(["Test", ", ".join(protocol["test"])])
    return Table("Who was on which side", ["Side", f"Groups (by {protocol['group']})"], rows)
