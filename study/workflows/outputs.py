"""result.json, trials.csv and predictions.csv."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from pipelines.evaluation.intervals import ranking_intervals
from pipelines.evaluation.metrics import EVENT_METRICS, RANKING_METRICS, THRESHOLD_METRICS, Metrics, ratio
from pipelines.evaluation.scoring import score
from pipelines.store.location import write_atomically
from study.search.journal import TrialRecord
from study.tables import write_csv
from study.workflows.setting import Setting
from study.workflows.testing import Tested
from study.workspace import StudyFolder

PREDICTION_COLUMNS = ["subject", "recording", "onset", "duration", "label", "probability"]
UNDEFINED: Metrics = dict.fromkeys((*RANKING_METRICS, *THRESHOLD_METRICS, *EVENT_METRICS))


def _mean_metrics(parts: Sequence[Metrics]) -> Metrics:
    known = {name: [value for part in parts if (value := part[name]) is not None] for name in parts[0]}
    return parts[0] if len(parts) == 1 else {name: ratio(sum(values), len(values)) for name, values in known.items()}


def leading(rounds: Sequence[Tested]) -> Tested:
    """Of the outer folds' winners, the one with the highest validation score."""
    return max(rounds, key=lambda tested: tested.trial.score or 0)


def _by_person(rounds: Sequence[Tested]) -> dict[str, Metrics]:
    parts: dict[str, list[Any]] = {}
    for tested in rounds:
        for person, table in tested.table.groupby("subject"):
            parts.setdefault(person, []).append((table, tested.decision))
    return {person: UNDEFINED | score(parts[person])[0] for person in sorted(parts)}


def judged_entry(rounds: Sequence[Tested], people_known: bool) -> dict[str, Any]:
    """`best` or `reference` of result.json. With several outer folds, the test figures are pooled."""
    lead = leading(rounds)
    test, undefined = score([(tested.table, tested.decision) for tested in rounds])
    return {
        "trial": lead.trial.number,
        "params": lead.trial.candidate.params,
        "validation": UNDEFINED | _mean_metrics([tested.validation for tested in rounds]),
        "test": UNDEFINED | test,
        "test_intervals": ranking_intervals(pd.concat([tested.table for tested in rounds])),
        "undefined": {"validation": lead.validation_undefined, "test": undefined},
        "threshold": lead.decision.threshold,
        "event_rule": asdict(lead.decision)["events"],
        "by_person": _by_person(rounds) if people_known else {},
    }


def failed_entry(trial: TrialRecord) -> dict[str, Any]:
    error = trial.error or "It failed when it was refitted."
    return {
        "trial": trial.number,
        "params": trial.candidate.params,
        "validation": UNDEFINED,
        "test": UNDEFINED,
        "error": error,
    }


def protocol_entry(setting: Setting, times_tested: int) -> dict[str, Any]:
    rules, rounds = setting.rules, setting.protocol.rounds
    kinds = {"within-subject": "seizure or hour", "random-windows": "random draw"}
    return {
        "split": rules.split,
        "folds": [list(round_.test) for round_ in rounds] if rules.nested else [list(fold) for fold in rounds[0].folds],
        "test": sorted(group for round_ in rounds for group in round_.test),
        "group": kinds.get(rules.split, "person" if setting.dataset.people_known else "file"),
        "leaky": rules.split == "random-windows",
        "nested": rules.nested,
        "seed": rules.seed,
        "times_tested": times_tested,
        "background_sampled": any(bool((cohort.examples["weight"] != 1).any()) for cohort in setting.cohorts),
        "left_out": setting.protocol.left_out,
    }


def outer_fold_entries(setting: Setting, judged: Sequence[Mapping[str, Tested]]) -> list[dict[str, Any]]:
    return [
        {"folds": [list(fold) for fold in round_.folds], "test": list(round_.test)}
        | {role: judged_entry([tested], people_known=False) for role, tested in roles.items()}
        for round_, roles in zip(setting.protocol.rounds, judged, strict=True)
    ]


def write_trials(folder: StudyFolder, searches: Sequence[Sequence[TrialRecord]]) -> None:
    rows = [
        {"trial": trial.number}
        | ({"outer_fold": index} if len(searches) > 1 else {})
        | {"state": trial.state, "score": trial.score, "folds": len(trial.folds)}
        | {name: trial.folds[-1].pooled.get(name) if trial.state == "complete" else None for name in RANKING_METRICS}
        | {"seconds": round(sum(fold.seconds for fold in trial.folds), 3), "error": trial.error}
        | {f"params.{name}": value for name, value in trial.candidate.params.items()}
        for index, trials in enumerate(searches)
        for trial in sorted(trials, key=lambda trial: trial.number)
    ]
    write_csv(folder.path / "trials.csv", pd.DataFrame(rows))


def write_predictions(folder: StudyFolder, judged: Sequence[Mapping[str, Tested]]) -> None:
    table = pd.concat(
        [
            roles["best"].table.assign(
                outer_fold=index, **{role: each.table["probability"] for role, each in roles.items()}
            )
            for index, roles in enumerate(judged)
        ],
        ignore_index=True,
    )
    write_csv(folder.path / "predictions.csv", table[PREDICTION_COLUMNS])
    content = io.BytesIO()
    table.drop(columns="probability").to_parquet(content, index=False)
    write_atomically(folder.test_table, content.getvalue())
