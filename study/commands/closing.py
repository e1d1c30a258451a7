"""The table that ends a launch."""

from collections.abc import Iterator
from pathlib import Path

from pipelines.evaluation.metrics import PREDICTION_METRICS
from study.analysis import summary
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import WITHIN_SUBJECT_NOTE, count, figure_text, leak_note, metric_name, settings_line
from study.analysis.recommendation import recommendation_sentences
from study.analysis.report_tables import study_datasets_table
from study.commands.shared import print_table
from study.records.result import FailedEvaluation, ProtocolSummary, SplitByPerson
from study.workspace import StudyFolder, Workspace

GROUPS = {"person": "people", "file": "files", "seizure or hour": "seizures or hours"}
CAVEATS = {
    "file": " People are not known, so one person's files may be on both sides.",
    "seizure or hour": f" {WITHIN_SUBJECT_NOTE}",
}


def _protocol_line(protocol: ProtocolSummary) -> str:
    if protocol.leaky:
        return leak_note(protocol.split)
    test, group = protocol.test, protocol.group
    tested, caveat = count(len(test), group, GROUPS[group]), CAVEATS.get(group, "")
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
    if model.test["false_alarms"] is not None:
        yield summary.alarm_sentence(study)
    if model.interval_note:
        yield model.interval_note
    if study.gain and (study.gain.better or study.gain.worse):
        yield from summary.gain_sentences(study)


def print_closing(study_name: str, workspace: Path) -> None:
    """Print a study's figures, with the caveats that they need."""
    study = FinishedStudy(Workspace(workspace).study(study_name), "recommended")
    result, role, model = study.result, study.role, study.model
    dataset, trials, best, protocol = result.dataset, result.trials, result.best, result.protocol
    mark = " (simulated)" if dataset.simulated and dataset.name != "simulated" else ""
    print(f"\n{result.method} on {dataset.name} data{mark}, {result.task}")
    print(f"{trials.complete} trials complete, {trials.pruned} stopped early, {trials.failed} failed.")
    print(*filter(None, (_protocol_line(protocol), protocol.preset, *study.faults)), sep="\n", end="\n\n")
    models = {"Reference": result.reference, "Best": best} | ({"Ensemble": result.ensemble} if result.ensemble else {})
    if isinstance(result.split_by_person, SplitByPerson):
        models["Best, by person" if best.by_person else "Best, by file"] = result.split_by_person
    headings = [heading for title in models for heading in (f"{title}\nvalid.", "\ntest")]
    columns = [figures for model in models.values() for figures in model.figures_by_side.values()]
    shown = [name for name in best.test if any(figures.get(name) is not None for figures in columns)]
    print_table(["", *headings], [[name, *(figure_text(figures, name) for figures in columns)] for name in shown])
    print()
    if result.task == "prediction":
        print_table(
            ["test", *PREDICTION_METRICS],
            [
                [person, *(figure_text(row, name) for name in PREDICTION_METRICS)]
                for person, row in model.by_person.items()
            ],
        )
        print()
    if model.by_dataset:
        table = study_datasets_table(study)
        print(table.title)
        print_table(table.columns, table.rows)
        print()
    print(*recommendation_sentences(result), sep="\n")
    print(*_test_sentences(study), sep="\n")
    for name, reason in model.undefined.test.items():
        print(f"No test {name}: {reason}")
    if isinstance(result.reference, FailedEvaluation):
        print(f"The reference failed: {result.reference.error}")
    if protocol.times_tested > 1:
        print(f"This test side has now been used {protocol.times_tested} times.")
    print(f"Best trial ({best.trial}): {settings_line(best.params)}")
    folder = StudyFolder(workspace / "studies" / result.name)
    print(f"Model: {folder.model_of(role)}")
    print(f"Report: {folder.path / 'report.html'}")
