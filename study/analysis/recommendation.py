"""Which of a study's models to use. Nothing here is given a test prediction."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from pipelines.metrics.operating_point import OperatingPoint
from study.analysis.by_subject import differences, own_metric, scores_by_subject
from study.analysis.markup import count, is_nil, metric_name, number
from study.analysis.paired import difference_interval
from study.records.result import Recommendation, StudyResult
from study.search.selection import Selection

Models = Mapping[str, tuple[Selection, OperatingPoint]]  # of one search, by role


def recommended_role(ensembles: Sequence[Selection]) -> str:
    """The ensemble, unless no trial could join the best one: on a dozen subjects, a single winner is largely luck."""
    return "ensemble" if any(len(ensemble.trials) > 1 for ensemble in ensembles) else "best"


def _scores_by(unit: str, model: Selection, operating_point: OperatingPoint, metric: str) -> dict[str, float | None]:
    table = model.out_of_fold
    return scores_by_subject([(table.assign(subject=table[unit]), operating_point)], own_metric(metric))


def recommend(searches: Sequence[Models], metric: str, subjects_known: bool) -> Recommendation:
    """Choose a model, and compare it with the reference on each validation subject (or fold, if none is known)."""
    role, unit = (
        recommended_role([models["ensemble"][0] for models in searches]),
        "subject" if subjects_known else "fold",
    )
    by_unit = defaultdict(list)
    for models in searches:
        if "reference" in models:
            ours, theirs = (_scores_by(unit, *models[each], metric) for each in (role, "reference"))
            for name, difference in differences(ours, theirs).items():
                by_unit[name].append(difference)
    gains = [float(np.mean(each)) for each in by_unit.values()]
    interval = difference_interval(gains)
    return Recommendation(
        model=role,
        validation_gain=float(np.mean(gains)) if gains else None,
        compared=len(gains),
        differs_from_reference=interval is not None and not interval[0] <= 0 <= interval[1],
    )


def model_title(result: StudyResult, role: str) -> str:
    """A model as a sentence names it."""
    if role == "ensemble" and result.ensemble:
        return "the ensemble" + ("" if result.protocol.nested else f" of {count(len(result.ensemble.trials), 'trial')}")
    return "the best trial" + ("" if result.protocol.nested else f" (number {result.best.trial})")


def validation_sentence(result: StudyResult) -> str | None:
    """How the recommended model compares with the reference on the subjects that chose it."""
    found = result.recommended
    if found is None or found.validation_gain is None:
        return None
    if is_nil(found.validation_gain):
        return "In validation, the recommended model and the reference do equally well on average."
    units = count(found.compared, "subject" if result.best.by_subject else "fold")
    gain = f"{metric_name(own_metric(result.metric))} by {number(found.validation_gain, '+')} on average over {units}"
    if not found.differs_from_reference:
        return f"In validation, tuning changed {gain}, which may be chance."
    return f"In validation, tuning changed {gain}." + " They chose the model, which flatters it." * (
        found.validation_gain > 0
    )
