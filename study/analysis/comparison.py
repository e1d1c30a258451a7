"""Finished studies compared subject by subject."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pipelines.errors import InputError, unknown_name
from pipelines.metrics.curve import BY_SUBJECT_METRICS, RANKING_METRICS
from pipelines.metrics.scores import THRESHOLD_METRICS
from study.analysis.by_subject import own_metric, scores_by_subject
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import SIMULATED_NOTE, WITHIN_SUBJECT_NOTE, count, leak_note, metric_name, number, value_text
from study.analysis.paired import (
    DIGITS,
    SIGNIFICANCE,
    difference_interval,
    fewest_for_significance,
    holm,
    signed_rank_p_value,
)
from study.records.comparison import ComparedStudy, Comparison, PairedDifference
from study.records.result import SplitBySubject

COMPARABLE_METRICS = (*RANKING_METRICS, *BY_SUBJECT_METRICS, *THRESHOLD_METRICS, "event_f1", "event_sensitivity")
# Studies that differ in these are still tested on the same examples.
NOTED_SETTINGS = {
    "background_minutes": "minutes of background",
    "folds": "numbers of folds",
    "max_false_alarms": "limits on false alarms",
}


def _must_match(study: FinishedStudy, other_data: bool) -> list[dict[str, Any]]:
    """What must be equal, from causes to their consequences, so that a refusal names the cause."""
    settings, protocol, dataset = study.settings, study.result.protocol, study.result.dataset
    return [
        {"the dataset": dataset.name if other_data else None, "--task": study.result.task, "--split": protocol.split}
        | {
            "--gap-hours": protocol.gap_hours,
            "--nested": protocol.nested,
            "the prediction times": settings.to_dict().get("prediction_seconds"),
        },
        {
            "the subjects": dataset.subjects,
            "the recordings": dataset.recordings,
            "the channels": dataset.channels,
        },
        {"the data's fingerprint": dataset.fingerprint, "--seed": protocol.seed if protocol.scattered else None},
        {"the test set": protocol.test},
        {"the folds": protocol.folds, "the number of --folds": len(protocol.folds)},
    ]


def _check_comparable(studies: Sequence[FinishedStudy]) -> None:
    first = studies[0]
    for other in studies[1:]:
        other_data = first.result.dataset.fingerprint != other.result.dataset.fingerprint
        for ours, theirs in zip(_must_match(first, other_data), _must_match(other, other_data), strict=True):
            found = [
                f"{name}: {ours[name]!s:.120} against {theirs[name]!s:.120}"
                for name in ours
                if ours[name] != theirs[name]
            ]
            if found:
                raise InputError(
                    f"{first.name!r} and {other.name!r} cannot be compared, because they differ in {'; '.join(found)}. "
                    "Launch them with the same data, --split, --folds, --nested and --seed; `--method a,b` does that."
                )
        if len(first.test_table) != len(other.test_table):
            older = min(first, other, key=lambda study: study.settings.rules_version)
            raise InputError(
                f"{first.name!r} and {other.name!r} were tested on different examples. If an earlier release began "
                f"{older.name!r}, it also scored seconds without signal: launch it again under a new --name."
            )


def _choose_metric(studies: Sequence[FinishedStudy], metric: str | None) -> str:
    if metric is not None and metric not in COMPARABLE_METRICS:
        raise unknown_name("--metric", metric, COMPARABLE_METRICS)
    if studies[0].one_class_files:
        if metric not in (None, "accuracy"):
            raise InputError(f"--metric {metric} is undefined for a file that holds one class. Use accuracy.")
        return "accuracy"
    objectives = {own_metric(study.metric) for study in studies}
    return own_metric(metric or (objectives.pop() if len(objectives) == 1 else "auroc"))


def _summary(study: FinishedStudy, metric: str, scores: Sequence[float]) -> ComparedStudy:
    result, honest = study.result, study.result.split_by_subject
    return ComparedStudy(
        study=study.name,
        method=result.method,
        mean=float(np.mean(scores)),
        pooled=study.model.test.get(metric),
        pooled_interval=study.model.test_intervals.get(metric),
        split_by_subject=honest.test.get(metric) if isinstance(honest, SplitBySubject) else None,
        trials=study.trial_count,
        fits=result.trials.fits,
        fitting_seconds=result.seconds.fitting,
        total_seconds=result.seconds.total,
        model_bytes=sum(path.stat().st_size for path in study.folder.model_of(study.role).rglob("*") if path.is_file()),
        model=study.role,
        interval_note=study.model.interval_note,
        clock_auroc=study.model.test.get("clock_auroc_by_person"),
    )


def paired_differences(scores: Mapping[str, Sequence[float]]) -> list[PairedDifference]:
    """Every pair of studies, the one with the higher mean first."""
    by_pair = {
        (first, second): np.round(np.subtract(scores[first], scores[second]), DIGITS)
        for first, second in itertools.combinations(sorted(scores, key=lambda name: -np.mean(scores[name])), 2)
    }
    p_values = [signed_rank_p_value(differences) for differences in by_pair.values()]
    return [
        PairedDifference(
            first=first,
            second=second,
            difference=float(differences.mean()),
            interval=difference_interval(differences),
            p_value=p_value,
            better=int(np.sum(differences > 0)),
            worse=int(np.sum(differences < 0)),
            p_holm=adjusted,
            significant=adjusted < SIGNIFICANCE,
            interval_note=(
                f"A paired 95% interval from {len(differences)} differences, not corrected for the number of pairs. "
                "It leaves out the luck of training."
            ),
        )
        for ((first, second), differences), p_value, adjusted in zip(
            by_pair.items(), p_values, holm(p_values), strict=True
        )
    ]


def _notes(
    studies: Sequence[FinishedStudy], metric: str, used: int, undefined: Sequence[str], tests: int
) -> Iterator[str]:
    first = studies[0]
    if first.result.dataset.simulated:
        yield SIMULATED_NOTE
    if first.result.protocol.leaky:
        yield leak_note(first.result.protocol.split)
    singles = [study.name for study in studies if study.role == "best"]
    if len(singles) == len(studies):
        yield "These are the best trials."
    else:
        yield "These are the studies' ensembles" + (
            f", and the best trial of {', '.join(singles)}." if singles else "."
        )
    if any(study.role == "best" != study.result.role("recommended") for study in studies):
        yield "`study compare --model recommended` compares the recommended models."
    if first.result.protocol.per_subject:
        yield WITHIN_SUBJECT_NOTE
    if (clock := first.model.test.get("clock_auroc_by_person")) is not None:
        yield f"A baseline that knows only the clock has a mean AUROC by subject of {number(clock)}."
    for study in studies:
        yield from (f"{study.name}: {fault}" for fault in study.faults)
    if used < (needed := fewest_for_significance(tests)):
        more = (
            f"Add {first.units[1]} to the data."
            if first.result.protocol.nested
            else "Use --nested to test every subject."
        )
        yield (
            f"With {count(used, *first.units)} in the test set, no difference can reach significance, however large: "
            f"the test needs at least {needed}. {more}"
        )
    if first.one_class_files:
        yield "A file holds one class, so the score is each file's share of seconds called rightly."
    if not first.subjects_known:
        yield "Subjects are not known. Their files are not independent, so intervals and p-values are too small."
    if metric in ("f1", "event_f1", "precision"):
        yield "A subject with no seizure and no alarm scores 1. One with seizures and no alarm scores 0."
    if undefined:
        yield f"Left out, because their {metric_name(metric)} is undefined: {', '.join(undefined)}."
    unequal: dict[str, list[Any]] = {
        "numbers of trials": [study.trial_count for study in studies],
        "search objectives": [study.metric for study in studies],
    }
    unequal |= {what: [getattr(study.settings, name) for study in studies] for name, what in NOTED_SETTINGS.items()}
    for what, values in unequal.items():
        if len(set(values)) > 1:
            yield f"The studies had different {what}: {', '.join(map(value_text, values))}."
    for study in studies:
        if (times := study.result.protocol.times_tested) > 1:
            yield f"{study.name} has been tested {times} times on this test set."
    yield (
        "p is from Wilcoxon's signed-rank test, with Holm's correction over all pairs. It holds for these fitted "
        "models, and leaves out the luck of training."
    )


def compare_studies(studies: Sequence[FinishedStudy], metric: str | None = None) -> Comparison:
    """Compare the studies' models on their common test subjects, or refuse if they have none in common."""
    _check_comparable(studies)
    metric = _choose_metric(studies, metric)
    by_study = {study.name: scores_by_subject(study.test_parts(study.role), metric) for study in studies}
    by_subject = {
        subject: {name: by_study[name][subject] for name in by_study} for subject in by_study[studies[0].name]
    }
    undefined = [subject for subject, row in by_subject.items() if None in row.values()]
    used = len(by_subject) - len(undefined)
    if not used:
        raise InputError(f"--metric {metric} is undefined for every test subject. Use --metric accuracy.")
    scores = {
        name: [value for subject, value in each.items() if value is not None and subject not in undefined]
        for name, each in by_study.items()
    }
    pairs, result = paired_differences(scores), studies[0].result
    return Comparison(
        metric=metric,
        dataset=result.dataset.name,
        simulated=result.dataset.simulated,
        leaky=result.protocol.leaky,
        marks=studies[0].marks,
        unit="person" if studies[0].subjects_known else "file",
        compared=used,
        studies=[_summary(study, metric, scores[study.name]) for study in studies],
        by_subject=by_subject,
        pairs=pairs,
        notes=list(_notes(studies, metric, used, undefined, len(pairs))),
    )
