"""A study's answer in a few sentences, which the terminal, the report and the dashboard share."""

from pipelines.metrics.curve import BY_SUBJECT, RANKING_METRICS
from study.analysis.by_subject import own_metric
from study.analysis.events import events_sentence, warnings_sentence
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import capital, count, is_nil, metric_name, number, span
from study.analysis.paired import fewest_for_significance
from study.analysis.recommendation import model_title
from study.records.result import FailedEvaluation, Figures, Intervals

# With fewer subjects, no test of a difference could pass even if they all agreed.
ENOUGH_SUBJECTS = fewest_for_significance(1)


def figure_sentence(figures: Figures, intervals: Intervals, metric: str, chance: float | None = None) -> str:
    """A score with its interval, and what it takes no EEG to reach."""
    interval = f" (95% interval {span(found)})" if (found := intervals.get(metric)) else ""
    guessing = "" if chance is None else f", where guessing scores {number(chance)}"
    if (clock := figures.get(f"clock_{metric}")) is not None:
        guessing += f" and the clock alone {number(clock)}"
    return f"{capital(metric_name(metric))} is {number(figures[metric])}{interval}{guessing}."


def chance_level(study: FinishedStudy, metric: str) -> float | None:
    if own_metric(metric) == "auroc":
        return 0.5
    if metric == "auprc" + BY_SUBJECT:
        table = study.test_table.assign(positive=study.test_table.eval("label * weight"))
        shares = table.groupby("subject")[["positive", "weight"]].sum().eval("positive / weight")
        return float(shares[shares.between(0, 1, inclusive="neither")].mean())
    return study.positive_share if metric == "auprc" else None


def ranking_sentence(study: FinishedStudy) -> str:
    """The search's metric, and AUROC where that has no level of chance."""
    model, metric = study.model, study.metric
    # Pooled over each subject's own model, a score would also compare the models.
    suffix = BY_SUBJECT * study.result.protocol.per_subject
    metrics = [metric, f"auroc{suffix}"] if own_metric(metric) not in RANKING_METRICS else [metric]
    if metric in RANKING_METRICS and model.test.get(metric + suffix) is not None:
        metrics = [metric + suffix]
    sentences = [
        figure_sentence(model.test, model.test_intervals, name, chance_level(study, name))
        for name in metrics
        if model.test.get(name) is not None
    ]
    return " ".join(sentences) or f"{capital(metric_name(metric))} is undefined on this test set."


def tuning(study: FinishedStudy) -> tuple[str, str]:
    """Whether it helped: in a word or a figure, and in a sentence."""
    result, (unit, units) = study.result, study.units
    if isinstance(result.reference, FailedEvaluation):
        return "unknown", "Whether tuning helped is unknown, because the untuned reference failed."
    if study.trial_count == len(study.searches):
        return "none", "Nothing was tuned: only the reference was run."
    if study.role == "best" and all(winner.trial == 0 for winner in result.by_search("best")):
        return "none", "Tuning did not help: no trial beat the untuned reference in validation."
    if (gain := study.gain) is None:
        return "unknown", f"Whether tuning helped is unknown, because no single {unit} has a score."
    metric, compared = metric_name(gain.metric), count(gain.compared, unit, units)
    if is_nil(gain.mean, gain.interval):
        return "none", f"Tuning made no difference to {metric} on {compared}."
    change = "under 0.001" if is_nil(gain.mean) else number(gain.mean, "+")
    if gain.compared < ENOUGH_SUBJECTS or gain.interval is None:
        return "uncertain", (
            f"Whether tuning helped is uncertain: it changed {metric} by {change} on average, but on only {compared}."
        )
    low, high = gain.interval
    verdict = "helped" if low > 0 else "did harm" if high < 0 else "is not shown to help"
    return change, (
        f"Tuning {verdict}: it changed {metric} by {change} on average over {compared} "
        f"(95% interval {span(gain.interval, '+')})."
    )


def tested_on(study: FinishedStudy) -> str:
    protocol = study.result.protocol
    tested = count(study.tested_units, *study.units)
    if protocol.scattered:
        return "random windows of the recordings that it was trained on"
    if protocol.per_subject:
        return f"other hours of the {tested} that it was trained on"
    if protocol.split == "dataset":
        return f"{len(protocol.folds)} datasets, each tested by a search that saw only the others"
    if protocol.nested:
        return f"{tested}, each tested by a search that never saw them"
    return f"{tested} that the search never saw"


def repeats_sentence(study: FinishedStudy) -> str | None:
    if (own := (study.result.repeats or {}).get(study.role)) is None:
        return None
    if all(run == own.runs[0] for run in own.runs):
        return f"All {len(own.runs)} seeds gave the same figures. This training is not random, or sets its own seed."
    decimals = {"seizures_found": 1, "false_alarms": 1, study.metric: 3}
    figures = ", ".join(
        f"{metric_name(name)} {own.mean[name]:,.{places}f} ± {own.deviation[name]:,.{places}f}"
        for name, places in decimals.items()
        if name in own.mean
    )
    return f"Over {len(own.runs)} training seeds, as mean and deviation: {figures}." if figures else None


def seizures_sentence(study: FinishedStudy) -> str | None:
    model = study.model
    if study.predicts:
        return warnings_sentence(model.test)
    return events_sentence(model.test, model.test_intervals, model.event_rule)


def results(study: FinishedStudy) -> list[str]:
    """What the model finds, how it ranks, and what tuning did."""
    sentences = (seizures_sentence(study), ranking_sentence(study), tuning(study)[1], repeats_sentence(study))
    return list(filter(None, sentences))


def model_sentence(study: FinishedStudy) -> str:
    return f"Recommended: {model_title(study.result, study.role)}. On {tested_on(study)}:"
