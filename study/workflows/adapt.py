"""Fitting a saved model to a hospital's or a patient's recordings."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipelines.datasets.annotations.reading_table import reading_rows
from pipelines.datasets.findings import Doubt, listed
from pipelines.datasets.load import read_entries
from pipelines.datasets.recording import Dataset
from pipelines.errors import InputError, StudyError
from pipelines.learning.method import FitError
from pipelines.metrics.events import why_no_rate
from pipelines.metrics.operating_curve import operating_curve
from pipelines.metrics.operating_point import OperatingPoint, too_few_hours
from pipelines.metrics.scores import Parts, episodes, ruled, score_test_set
from pipelines.models.adaptation import (
    DEFAULT_BUDGET,
    Division,
    adapted_point,
    cross_checked,
    divide,
    is_better,
    is_better_by_rate,
)
from pipelines.models.calibration import blend
from pipelines.models.data_shift import TrainingData
from pipelines.models.fine_tuning import across_folds, fine_tuned, fine_tunes, frames_in_memory
from pipelines.models.mining import with_false_alarms
from pipelines.models.model import NOTICE, Model
from pipelines.models.predictor import Predictor
from pipelines.models.scoring import RestoredMembers
from pipelines.models.validation import out_of_fold, pieces_to_validate
from pipelines.ownership import OwnFolder
from pipelines.protocol.rules import EVERYONE, Rules, make_population
from pipelines.store.baseline import Baselines, doubts_about
from pipelines.store.fingerprints import fingerprint_files
from study import inputs
from study.analysis.markup import SIMULATED_NOTE, count
from study.launch.study_data import data_fingerprint, with_signals
from study.machines.examination import versions
from study.options import DEFAULT_WORKSPACE, Data, paths_in
from study.records.adaptation import Adaptation, Change, Checked
from study.records.external_validation import ModelSummary
from study.records.result import DatasetSummary
from study.terminal import bar, warn
from study.workflows.describe import table_content
from study.workflows.evaluate import options_for_model, read_for_model, trained_on, unannotated_warning
from study.workflows.export import check_model_folder
from study.workflows.load_model import check_budget, load_model
from study.workspace import Workspace

DESCRIPTION, REVIEW = "adaptation.json", "review.csv"
NOT_FLAGGED = "Nothing was flagged, but the model may miss a seizure. Add any, or change the label to unlabelled."
FEWEST_TO_REVIEW = 10  # a model that finds nothing still ranks its seizures first


class Candidate(NamedTuple):
    """A model, and the predictions by which it is judged."""

    model: Model
    checked: Parts


def _for_ward(model: Model, dataset: Dataset) -> Model:
    """A model for each subject is cut down to that of the one who is adapted to."""
    if model.members[0].subjects == [EVERYONE]:
        return model
    if len(dataset.subjects) > 1:
        raise InputError("Each subject has a model of their own here, so adapt one at a time, with --subjects.")
    (subject,) = dataset.subjects
    members = [replace(each, fits=each.fits_for(subject)) for each in model.members]
    alone = [each.of(subject) for each in model.member_points]
    return replace(model, members=members, operating_point=model.operating_point.of(subject), member_points=alone)


def _budget(model: Model, given: float | None, scored: pd.DataFrame) -> float | None:
    budget = model.operating_point.max_false_alarms if given is None else float(given)
    if not scored["label"].any():
        return DEFAULT_BUDGET if budget is None else budget
    if (reason := why_no_rate(scored)) and given is not None:
        needed = too_few_hours(given, len(scored) / 3600)
        raise InputError(f"--max-false-alarms cannot be judged on these data. {reason} {needed}")
    return None if reason else budget


def _candidate(
    model: Model, earlier: pd.DataFrame, later: pd.DataFrame, division: Division, budget: float | None
) -> Candidate:
    """`model` at the point that its predictions for the `earlier` seconds choose."""
    choose = partial(adapted_point, model.operating_point, budget=budget)
    point = choose(earlier)
    checked = [(later, point)] if division.later else cross_checked(earlier, division.folds, choose)
    return Candidate(replace(model, operating_point=point), checked)


def _fine_tuned(
    predictor: Predictor, dataset: Dataset, scored: pd.DataFrame, division: Division, budget: float | None
) -> Candidate:
    """Each fold's networks train on the other folds, with the old model's false alarms among the background."""
    model, compute, folds = predictor.model, predictor.compute, division.folds
    subject = model.members[0].subjects[0]
    population = make_population(subject, list(division.segments.values()), dataset, Rules(causal=model.causal))
    restored = RestoredMembers(model.members, subject)
    if population.unlike and not all(method.skips_flat_channels for method in restored.methods):
        raise InputError(f"{' and '.join(population.unlike)} differ in channels. Choose among them with --channels.")
    baselines = Baselines.on_demand(population.timelines, compute)
    population = with_false_alarms(population, scored[scored["group"].isin(division.adapted_on)], model.causal)
    frames = frames_in_memory(population, baselines, compute)
    with bar("Training", len(folds) * len(restored.methods)) as progress:
        by_fold = [
            [
                fine_tuned(each, population, frames, division.adapted_on - fold, progress.advance)
                for each in model.members
            ]
            for fold in folds
        ]
    tuned = replace(model, members=across_folds(by_fold), output_calibration=None)
    groups, members = [*folds, division.later], [*by_fold, tuned.members]
    with bar("Validating", pieces_to_validate([population], groups)) as progress:
        tables = out_of_fold([(population, baselines)], groups, members.__getitem__, compute, progress.advance)
    table = tables[0].assign(probability=blend(model.calibrations, [each["probability"] for each in tables]))
    is_later = table["fold"] == len(folds)
    return _candidate(tuned, table[~is_later], table[is_later], division, budget)


def _checked(candidate: Candidate) -> Checked:
    scores = score_test_set(candidate.checked, subjects_known=False)
    return Checked(
        metrics=scores.metrics, intervals=scores.intervals, event_rule=candidate.model.operating_point.events
    )


def _best(before: Checked, after: Mapping[Change, Checked], budget: float | None, checked: Parts) -> Change:
    if not before.metrics["seizures"]:
        new = after["threshold"]
        assert new.event_rule and before.event_rule and budget is not None
        is_lowered = new.event_rule.threshold < before.event_rule.threshold
        helps = new.event_rule != before.event_rule and is_better_by_rate(
            new.metrics, before.metrics, budget, is_lowered
        )
        # A fold has fewer hours than the whole, and may not have tried the lower threshold at all.
        tried = np.median([rule.threshold for _, rule in ruled(checked)]) < before.event_rule.threshold
        return "threshold" if helps and (tried or not is_lowered) else "none"
    change: Change = "none"
    for name, each in after.items():
        if is_better(each.metrics, after.get(change, before).metrics, budget):
            change = name
    return change


def _with_lineage(model: Model, parent: Predictor, ward: TrainingData) -> Model:
    record = model.members[0].fits[0].training
    entry = {"name": parent.name, "fingerprint": parent.model.fingerprint, "files": record.files if record else None}
    both = record.joined(ward) if record else ward
    members = [replace(each, fits=[replace(fit, training=both) for fit in each.fits]) for each in model.members]
    return replace(model, members=members, parents=[entry, *model.parents])


def _to_review(scored: pd.DataFrame, points: Sequence[OperatingPoint]) -> list[Doubt]:
    """What the old or the new threshold flags, and if that is little, the stretches that come nearest."""
    rule = min((each.events for each in points if each.events), key=lambda rule: rule.threshold)
    curve = operating_curve([(scored, rule)])
    enough = next((point for point in curve if point["false_alarms"] >= FEWEST_TO_REVIEW), curve[-1])
    lowered = OperatingPoint(0, replace(rule, threshold=min(rule.threshold, enough["threshold"])))
    return [
        Doubt(
            "Change the label to seizure, with its true times, or to no seizure.",
            *(each.recording, each.onset, each.end),
            f"{'flagged' if each.probability >= rule.threshold else 'below the threshold'}, at {each.probability:.4f}",
        )
        for each in episodes([(scored, lowered)])
    ]


def adapt_model(
    name: str | Path,
    data: Data,
    out: Path,
    model: str | None,
    max_false_alarms: float | None,
    fine_tune: bool,
    trust_code: bool,
    home: Workspace,
) -> Adaptation:
    """What `adapt` does, with a typed result."""
    check_budget(max_false_alarms)
    parent = load_model(name, model=model, trust_code=trust_code, workspace=home.path)
    if parent.model.operating_point.events is None:
        raise InputError("adapt sets the threshold of alarms, so it needs a detection model with an event rule.")
    if fine_tune and not any(map(fine_tunes, parent.model.members)):
        methods = listed(parent.summary["methods"])
        raise InputError(f"--fine-tune trains a network on, and {methods} does not end in one. Leave it out.")
    if len(paths_in(data.data, "data")) > 1:
        raise InputError("adapt takes one --data: the recordings of one hospital or patient.")
    options = inputs.data_options(data := options_for_model(data, None, parent))
    check_model_folder(out)
    dataset = with_signals(read_for_model(data, parent, home))[0]
    labelled = any(each.labelled and each.seizures for each in dataset.recordings)
    if fine_tune and not labelled:
        raise InputError(
            "--fine-tune needs labelled seizures, because training without them often harms a model. Run it without "
            f"--fine-tune, correct the {REVIEW} that it writes, and give that as --annotations."
        )
    used = [each for each in dataset.recordings if each.labelled or not labelled]
    predictor = Predictor(old := _for_ward(parent.model, dataset), parent.name, parent.compute, warn)
    division = divide(used if labelled else [replace(each, seizures=()) for each in used])
    if fine_tune and len(division.folds) < 2:
        raise InputError("--fine-tune needs two subjects with seizures, or three seizures of one. Add recordings.")
    baselines, tables = predictor.baselines(dataset.recordings), []
    with bar("Scoring", len(division.segments)) as progress:
        for subject, segments in division.segments.items():
            tables.append(predictor.score(subject, segments, baselines))
            progress.advance()
    scored = pd.concat(tables, ignore_index=True)
    earlier, later = (scored[scored["group"].isin(groups)] for groups in (division.adapted_on, division.later))
    budget = _budget(old, max_false_alarms, earlier)
    candidates: dict[Change, Candidate] = {"threshold": _candidate(old, earlier, later, division, budget)}
    if fine_tune:
        try:
            candidates["fine-tuned"] = _fine_tuned(predictor, dataset, scored, division, budget)
        except FitError as error:
            raise StudyError(f"Fine-tuning failed. {error} Run it without --fine-tune.") from error
    before = _checked(Candidate(old, [(later if division.later else earlier, old.operating_point)]))
    after = {change: _checked(each) for change, each in candidates.items()}
    change, files = (
        _best(before, after, budget, candidates["threshold"].checked),
        fingerprint_files(dataset.recordings, None),
    )
    adapted_on = [each for own in division.segments.values() for each in own if each.group in division.adapted_on]
    new = parent.model
    if change != "none":
        new = _with_lineage(candidates[change].model, parent, TrainingData.of(adapted_on, files))
    content, doubts = new.files(), None
    if not labelled:
        doubts = _to_review(scored, [old.operating_point, candidates["threshold"].model.operating_point])
        root, _, entries, _ = read_entries(options, home.scratch)
        rows = reading_rows(entries, root, doubts)
        content[REVIEW] = table_content([row if row.problem else row._replace(problem=NOT_FLAGGED) for row in rows])
    seen, left_out = trained_on(dataset, parent, files), [each.name for each in dataset.recordings if each not in used]
    result = Adaptation(
        parent=ModelSummary(**parent.summary),
        model=ModelSummary(**Predictor(new, out.name, parent.compute, warn).summary),
        dataset=DatasetSummary(**dataset.summary(), fingerprint=data_fingerprint(dataset, files)),
        labelled=labelled,
        max_false_alarms=budget,
        checked_on="later hours" if division.later else "other subjects",
        before=before,
        after=after,
        change=change,
        adapted_on=list(dict.fromkeys(each.recording.name for each in adapted_on)),
        to_review=None if doubts is None else len(doubts),
        warnings=[
            *candidates.get(change, candidates["threshold"]).model.operating_point.budget_warnings(),
            *[f"The model has been trained on these, which flatters it: {listed(seen)}."] * bool(seen),
            *[f"Left out, since {count(len(left_out), 'is', 'are')} unlabelled: {listed(left_out)}."] * bool(left_out),
            *(unannotated_warning(dataset) if labelled else ()),
            *doubts_about(baselines.timelines),
            *predictor.findings.warnings,
        ],
        versions=versions(),
        finished=time.time(),
    )
    for warning in result.warnings:
        warn(warning)
    notes = [*[SIMULATED_NOTE] * (new.simulated or dataset.simulated), NOTICE]
    content |= {"NOTICE.txt": "\n".join(notes) + "\n", DESCRIPTION: result.to_json()}
    OwnFolder(out).write(content, {"study": parent.name}, replacing="")
    return result


def adapt(
    name: str | Path,
    data: Data | Path | str,
    out: Path | str,
    *,
    model: str | None = None,
    max_false_alarms: float | None = None,
    fine_tune: bool = False,
    trust_code: bool = False,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Fit a model to other recordings, and write it to `out`. If that does not help, `out` gets the old model."""
    out, home = Path(out).expanduser().resolve(), Workspace(workspace)
    result = adapt_model(name, inputs.as_data(data), out, model, max_false_alarms, fine_tune, trust_code, home)
    return result.to_dict() | {"folder": str(out)}
