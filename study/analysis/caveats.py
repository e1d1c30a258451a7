"""What a reader of a study's figures must know, the gravest first."""

from collections.abc import Iterator
from dataclasses import replace

from study.analysis.events import over_budget
from study.analysis.finished_study import FinishedStudy
from study.analysis.headline import ENOUGH_SUBJECTS
from study.analysis.markup import SIMULATED_NOTE, WITHIN_SUBJECT_NOTE, count, leak_note, metric_name, number
from study.analysis.subgroups import subgroup_sentences
from study.records.result import SplitBySubject


def _leak(study: FinishedStudy) -> str:
    result, honest = study.result, study.result.split_by_subject
    if result.protocol.split != "random-windows":
        return leak_note(result.protocol.split).replace("LEAKY:", "LEAKY SPLIT:")
    if isinstance(honest, SplitBySubject):
        falls = [
            f"{metric_name(metric)} is {number(honest.test[metric])} instead of {number(result.best.test[metric])}"
            for metric in dict.fromkeys((study.metric, "auroc", "accuracy"))
        ]
        beside = f"With the best trial's configuration split by {study.units[0]}, the test {', '.join(falls)}."
    else:
        beside = f"The same configuration could not be split by subject: {honest and honest.error}"
    return f"LEAKY SPLIT. The same {study.units[1]} are trained on and tested, which inflates the figures. {beside}"


def alerts(study: FinishedStudy) -> Iterator[str]:
    """Why the figures may mislead, or the model may not do what was asked."""
    result, model = study.result, study.model
    if result.protocol.leaky:
        yield _leak(study)
    if result.dataset.simulated:
        yield SIMULATED_NOTE
    yield from study.faults
    if (budget := study.settings.max_false_alarms) is not None:
        yield from over_budget(model.test, budget)
        curve = model.operating_curve.validation if model.operating_curve else ()
        yield from replace(model.operating_point, curve=curve, max_false_alarms=budget).budget_warnings()
    if (times := result.protocol.times_tested) > 1:
        yield f"This test set has been used {times} times. Extending a study until it tests well inflates the figures."


def limits(study: FinishedStudy) -> Iterator[str]:
    """What the figures do not show. There is always something."""
    protocol, model = study.result.protocol, study.model
    yield from subgroup_sentences(study.result.subgroups)
    if not study.subjects_known:
        yield "Subjects are not known, so one subject's files may be trained on and tested, which flatters the figures."
    if protocol.per_subject:
        yield WITHIN_SUBJECT_NOTE
    if all("false_alarms_per_day" in reasons for reasons in (model.undefined.validation, model.undefined.test)):
        yield (
            "This study cannot know its false alarms a day, because its seizure-free signal is short clips or too "
            "little. Evaluate the model on long recordings, or launch again with some as another --data."
        )
    if study.tested_units < ENOUGH_SUBJECTS and not protocol.per_subject:
        cure = " --nested tests them all." * (protocol.split == "subject" and not protocol.nested)
        yield f"These figures rest on {count(study.tested_units, *study.units)}, and others may differ widely.{cure}"
    if model.by_dataset:
        yield f"These figures pool {len(model.by_dataset)} datasets, which can flatter them. The report has each."
    yield "Nothing here shows how the model does at a hospital that is not in these data."


def gravest(study: FinishedStudy) -> str:
    return next(alerts(study), None) or next(limits(study))
