"""The table that ends a launch."""

from collections.abc import Iterator
from pathlib import Path

from pipelines.metrics.scores import PREDICTION_METRICS
from pipelines.models.cost import Cost
from study.analysis import summary
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import (
    WITHIN_SUBJECT_NOTE,
    count,
    figure_text,
    group_name,
    leak_note,
    metric_name,
    settings_line,
)
from study.analysis.recommendation import recommendation_sentences
from study.analysis.report_tables import heading, study_datasets_table
from study.analysis.subgroups import subgroup_sentences
from study.commands.tables import print_table
from study.records.result import Evaluation, FailedEvaluation, ProtocolSummary, SplitBySubject
from study.terminal import show
from study.workspace import StudyFolder, Workspace

GROUPS = {"person": "subjects", "file": "files", "seizure or hour": "seizures or hours"}
CAVEATS = {
    "file": " Subjects are not known, so one subject's files may be trained on and tested.",
    "seizure or hour": f" {WITHIN_SUBJECT_NOTE}",
}


def _protocol_line(protocol: ProtocolSummary) -> str:
    if protocol.leaky:
        return leak_note(protocol.split)
    test, group = protocol.test, protocol.group
    tested, caveat = count(len(test), group_name(group), GROUPS[group]), CAVEATS.get(group, "")
    if protocol.split == "dataset":
        return f"Each of {len(protocol.folds)} datasets was tested by a search that saw only the others.{caveat}"
    if protocol.nested:
        return f"Each of {tested} was tested once, by a search that never saw it.{caveat}"
    listed = f": {', '.join(test)}" if len(test) <= 8 else ""
    return f"Tested on {tested} that the search never saw{listed}.{caveat}"


def _test_sentences(study: FinishedStudy) -> Iterator[str]:
    model = study.model
    for metric in ("auroc", "auroc_by_person"):
        if model.test[metric] is not None:
            yield f"Its test {metric_name(metric)} is {summary.figure_with_interval(model, metric)}."
    yield from summary.clock_sentences(study)
    if model.interval_note:
        yield model.interval_note
    if study.gain and (study.gain.better or study.gain.worse):
        yield from summary.gain_sentences(study)


def _columns(study: FinishedStudy) -> dict[str, Evaluation | FailedEvaluation]:
    """The models that were tested, each once."""
    result = study.result
    models: dict[str, Evaluation | FailedEvaluation] = {"Reference": result.reference, "Best": result.best}
    if all(winner.trial == 0 for winner in result.by_search("best")):
        models = {"Reference": result.best}
    if result.ensemble and study.role == "ensemble":
        models["Ensemble"] = result.ensemble
    if isinstance(result.split_by_subject, SplitBySubject):
        models[f"By {study.units[0]}"] = result.split_by_subject
    return models


def _print_scores(study: FinishedStudy) -> None:
    models, subjects = _columns(study), study.model.by_subject
    headings = [each for title in models for each in (f"{title}\nvalid.", "\ntest")]
    columns = [figures for model in models.values() for figures in model.figures_by_side.values()]
    shown = [name for name in study.result.best.test if any(each.get(name) is not None for each in columns)]
    print_table(["", *headings], [[heading(name), *(figure_text(each, name) for each in columns)] for name in shown])
    if study.predicts:
        print()
        rows = [
            [subject, *(figure_text(row, name) for name in PREDICTION_METRICS)] for subject, row in subjects.items()
        ]
        print_table(["Test subject", *map(heading, PREDICTION_METRICS)], rows)
    if study.model.by_dataset:
        table = study_datasets_table(study)
        show("", table.title)
        print_table(table.columns, table.rows)


def print_closing(study_name: str, workspace: Path, briefly: bool = False) -> None:
    """Print a study's result, and then its figures with the caveats that they need."""
    study = FinishedStudy(Workspace(workspace).study(study_name), "recommended")
    result, model = study.result, study.model
    trials, best, protocol = result.trials, result.best, result.protocol
    show("", f"{result.method} on {result.dataset.name}, seizure {result.task}", *summary.headline(study))
    if briefly:
        show(*summary.false_alarm_caveat(study), *summary.budget_caveats(study))
        return
    print()
    _print_scores(study)
    states = f"{trials.complete} complete, {trials.pruned} pruned, {trials.failed} failed"
    ran = f"{count(trials.finished, 'trial')}: {states}."
    show("", ran, *filter(None, (_protocol_line(protocol), protocol.preset, *study.faults)))
    show(" ".join(recommendation_sentences(result)), " ".join(_test_sentences(study)))
    for sentence in (*summary.repeats_sentence(study), *subgroup_sentences(result.subgroups)):
        show(sentence)
    if protocol.limit and model.cost:
        show(f"It needs {Cost(**model.cost)}, and the limit is {protocol.limit}.")
    caveat = summary.false_alarm_caveat(study)
    for name, reason in model.undefined.test.items():
        if not (name == "false_alarms_per_day" and caveat):
            show(f"No test figure for {metric_name(name)}: {reason}")
    if protocol.times_tested > 1:
        show(f"This test set has now been used {protocol.times_tested} times.")
    folder = StudyFolder(workspace / "studies" / result.name)
    show(f"Best trial ({best.trial}): {settings_line(best.params)}", *caveat, *summary.budget_caveats(study), "")
    print(f"Model: {folder.model_of(study.role)}")
    print(f"Report: {folder.path / 'report.html'}")
