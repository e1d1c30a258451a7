"""The tables of the report."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from pipelines.metrics.scores import PREDICTION_METRICS
from pipelines.spaces.space import METHOD
from study.analysis.by_subject import own_metric
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import (
    MISSING,
    Table,
    capital,
    figure_text,
    group_name,
    interval_text,
    metric_name,
    number,
    settings_line,
    value_text,
)
from study.analysis.measures import defined_in, heading
from study.analysis.recommendation import model_title
from study.records.result import Evaluation, Figures, Intervals
from study.search.journal import distinct_folds, ranked_trials

SUBJECT_METRICS = {
    "detection": (
        *("seizures", "seizures_found", "false_alarms", "hours", "false_alarms_per_day", "median_delay_seconds"),
        *("auroc", "auprc", "sensitivity", "specificity"),
    ),
    "prediction": PREDICTION_METRICS,
}
MOST_TRIALS_NAMED = 20


def scores_table(study: FinishedStudy) -> Table:
    """The recommended model's test figures come first, since a phone shows little more."""
    result, own = study.result, study.role.capitalize()
    tested = {role.capitalize(): result.models.get(role) for role in (study.role, "best", "ensemble", "reference")}
    models = {**tested, f"By {study.units[0]} (not leaky)": result.split_by_subject}
    columns = {
        f"{title}, {side}": model.figures_by_side[side]
        for side in ("test", "validation")
        for title, model in models.items()
        if isinstance(model, Evaluation)
    }
    rows = []
    for metric in defined_in(columns.values()):
        first, *others = (figure_text(figures, metric) for figures in columns.values())
        rows.append(
            [
                heading(metric),
                first,
                interval_text(study.model.test, study.model.test_intervals.get(metric), metric),
                *others,
            ]
        )
    return Table("All scores", ["", f"{own}, test", "95% interval", *list(columns)[1:]], rows)


def null_reasons(study: FinishedStudy) -> Iterator[str]:
    undefined = study.model.undefined
    for side, reasons in (("test", undefined.test), ("validation", undefined.validation)):
        for metric, reason in reasons.items():
            if side == "test" or metric not in undefined.test:
                yield f"No {side} figure for {metric_name(metric)}: {reason}"


def repeats_table(study: FinishedStudy) -> Table:
    repeats = study.result.repeats or {}
    names = repeats[study.role].mean if repeats else ()
    rows = [
        [
            heading(name),
            *(f"{number(own.mean.get(name))} ± {number(own.deviation.get(name))}" for own in repeats.values()),
        ]
        for name in names
        if name not in ("seizures", "hours")
    ]
    seeds = len(repeats[study.role].runs) if repeats else 1
    return Table(
        f"Test figures over {seeds} training seeds: mean and deviation", ["", *map(str.capitalize, repeats)], rows
    )


def settings_table(study: FinishedStudy) -> Table:
    best = study.result.best
    space = study.space.method_space(best.params)
    starting = space.reference() if study.space.methods else study.result.reference.params
    rows = [
        [
            name,
            parameter.describe(),
            value_text(starting.get(name)),
            value_text(best.params.get(name)) if parameter.applies(best.params) else "not used",
        ]
        for name, parameter in space.parameters.items()
    ]
    title = f"Settings of {space.name}" if study.space.methods else "Settings"
    return Table(title, ["Hyperparameter", "Searched", "Reference", f"Best (trial {best.trial})"], rows)


def ensemble_table(study: FinishedStudy) -> Table:
    ensemble, rows = study.result.ensemble, []
    if ensemble:
        # In a nested study, the saved ensemble is that of one of the outer folds.
        members = [
            (each.trial, each.params, getattr(each, "weights", ())) for each in study.result.by_search("ensemble")
        ]
        trials = study.searches[members.index((ensemble.trial, ensemble.params, ensemble.weights))]
        by_number = {trial.number: trial for trial in trials}
        for member, weight in zip(ensemble.trials, ensemble.weights, strict=True):
            params = by_number[member].configuration.params
            space = study.space.method_space(params)
            searched = {name: params[name] for name, each in space.parameters.items() if each.searched}
            rows.append(
                [str(member), space.name, number(by_number[member].score), f"{weight:.0%}", settings_line(searched)]
            )
    columns = ["Trial", "Method", f"Validation {metric_name(study.metric)}", "Weight", "Settings"]
    return Table("The ensemble's members", columns, rows)


def methods_table(study: FinishedStudy) -> Table:
    """How a search over several methods spent its trials."""
    trials, rows = [trial for search in study.searches for trial in search], []
    for method in study.space.methods:
        own = [trial for trial in trials if trial.configuration.params[METHOD] == method]
        complete, seconds = ranked_trials(own), sum(fold.seconds for fold in distinct_folds(own))
        highest = number(complete[0].score) if complete else MISSING
        rows.append(
            [method, str(len(own)), str(sum(trial.state == "complete" for trial in own)), f"{seconds:,.0f}", highest]
        )
    columns = ["Method", "Trials", "Complete", "Fitting (s)", f"Best validation {metric_name(study.metric)}"]
    return Table("By method", columns, rows)


def outer_folds_table(study: FinishedStudy) -> Table:
    rows = [
        [
            str(index),
            ", ".join(fold.test) if len(fold.test) <= 8 else f"{len(fold.test)} groups",
            str(fold.best.trial),
            *(number(figures[study.metric]) for figures in fold.best.figures_by_side.values()),
            number(fold.reference.test[study.metric]) if fold.reference else MISSING,
            number(fold.ensemble.test[study.metric]) if fold.ensemble else MISSING,
        ]
        for index, fold in enumerate(study.result.outer_folds or [])
    ]
    columns = ["Outer fold", "Tested", "Best trial", "Validation", "Test", "Reference, test", "Ensemble, test"]
    return Table(f"{capital(metric_name(study.metric))} by outer fold", columns, rows)


def subjects_table(study: FinishedStudy) -> Table:
    subjects, reference = study.model.by_subject, study.reference.by_subject if study.reference else {}
    metric = own_metric(study.metric)
    wanted = dict.fromkeys((*SUBJECT_METRICS[study.result.task], metric, "threshold"))
    metrics = [name for name in wanted if any(figures.get(name) is not None for figures in subjects.values())]
    rows = [
        [subject, *(figure_text(figures, name) for name in metrics), number(reference.get(subject, {}).get(metric))]
        for subject, figures in subjects.items()
    ]
    columns = ["Subject", *map(heading, metrics), f"Reference {metric_name(metric)}"]
    return Table(f"{capital(model_title(study.result, study.role))} on each test subject", columns, rows)


def datasets_table(figures: Mapping[str, Figures], intervals: Mapping[str, Intervals], title: str) -> Table:
    """A column for each dataset."""

    def cell(dataset: str, metric: str) -> str:
        interval = intervals[dataset].get(metric)
        return figure_text(figures[dataset], metric) + (
            f" ({interval_text(figures[dataset], interval, metric)})" if interval else ""
        )

    rows = [
        [heading(metric), *(cell(dataset, metric) for dataset in figures)] for metric in defined_in(figures.values())
    ]
    return Table(title, ["", *figures], rows)


def study_datasets_table(study: FinishedStudy) -> Table:
    title = f"{capital(model_title(study.result, study.role))} on each dataset's test subjects, with 95% intervals"
    return datasets_table(study.model.by_dataset or {}, study.model.intervals_by_dataset or {}, title)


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
            f"{subject}: {table.title}" if subject else table.title,
            table.columns,
            [list(map(value_text, row)) for row in table.rows],
        )
        for subject, table in study.explanations
    ]


def groups_table(study: FinishedStudy) -> Table:
    protocol = study.result.protocol
    kind = "Outer fold" if protocol.nested else "Fold"
    rows = [[f"{kind} {index}", ", ".join(groups)] for index, groups in enumerate(protocol.folds)]
    if not protocol.nested:
        rows.append(["Test", ", ".join(protocol.test)])
    return Table("The folds and the test set", ["Set", f"Groups (by {group_name(protocol.group)})"], rows)
