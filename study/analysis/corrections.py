"""What an earlier release's result gets wrong or lacks, and how it is to be shown. The file stays as it is."""

from collections.abc import Callable, Iterator

from pipelines.metrics.curve import BY_SUBJECT_METRICS
from pipelines.metrics.scores import Parts, score_test_set
from study.records.definition import StudyRecord
from study.records.result import Evaluation, OperatingCurves, StudyResult


def is_from_first_release(result: StudyResult) -> bool:
    return BY_SUBJECT_METRICS[0] not in result.best.test


def _scored_again(model: Evaluation, parts: Parts) -> Evaluation:
    test = score_test_set(parts, subjects_known=bool(model.by_subject))
    return model.model_copy(
        update={
            "validation": model.validation | ({"chance_p_value": None} if "chance_p_value" in test.metrics else {}),
            "test": test.metrics,
            "test_intervals": test.intervals,
            "interval_note": test.interval_note,
            "by_subject": {name: model.by_subject.get(name, {}) | own for name, own in test.by_subject.items()},
            "operating_curve": OperatingCurves.of(model.operating_point, parts),
        }
    )


def corrected(result: StudyResult, record: StudyRecord, test_parts: Callable[[str], Parts]) -> StudyResult:
    """With today's figures and intervals, computed from the stored test predictions."""
    if not is_from_first_release(result) and (result.best.operating_curve or result.best.event_rule is None):
        return result
    models = {
        role: _scored_again(model, test_parts(role))
        for role, model in result.models.items()
        if isinstance(model, Evaluation)
    }
    return result.model_copy(
        update={**models, "protocol": result.protocol.model_copy(update={"leaky": record.settings.leaky})}
    )


def known_faults(stored: StudyResult, record: StudyRecord) -> Iterator[str]:
    """What a reader of an old study must be told."""
    if is_from_first_release(stored):
        yield (
            "Release 0.1.0 stored this result. Its 95% intervals were too narrow, and its gain from tuning was pooled "
            "over subjects. Those shown here are computed anew from its test predictions. Do not quote the intervals "
            "in its result.json."
        )
        if stored.task == "prediction":
            yield "Its p-value against chance took neighbouring clips for independent. It was far too small."
    if record.settings.rules_version == 1 and stored.protocol.per_subject:
        yield (
            "Under release 0.1.0's rules, within-subject did not respect time, and all subjects' models shared one "
            "threshold. Launch it again under a new --name."
        )
    parameters = record.space.parameters
    if "lambda3" in parameters and "oversampling" in parameters and record.settings.rules_version == 1:
        yield "In release 0.1.0, lambda3 hardly acted, and the kinds of oversampling often gave one and the same model."
