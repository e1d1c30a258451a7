"""The report's opening, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from pipelines.metrics.curve import BY_SUBJECT, RANKING_METRICS
from pipelines.metrics.events import LATENCY_LIMIT_SECONDS
from pipelines.spaces.parameter import Params
from study.analysis.by_subject import own_metric
from study.analysis.events import events_sentence, over_budget
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import (
    NO_GAP_NOTE,
    SIMULATED_NOTE,
    capital,
    count,
    leak_note,
    metric_name,
    number,
    p_value,
    span,
)
from study.analysis.paired import SIGNIFICANCE
from study.analysis.recommendation import model_title
from study.analysis.subgroups import subgroup_sentences
from study.records.result import DatasetSummary, Evaluation, FailedEvaluation, SplitBySubject

MOST_NAMED = 8


@dataclass(frozen=True)
class Finding:
    """One of the large figures at the top of the report, with its explanation."""

    title: str
    figure: str
    sentences: list[str]


def figure_with_interval(model: Evaluation, metric: str) -> str:
    interval = model.test_intervals.get(metric)
    return number(model.test[metric]) + (f" (95% interval {span(interval)})" if interval else "")


def headline(study: FinishedStudy) -> list[str]:
    """The result in a few sentences: the seizures found, the model's test figures, and what tuning gained."""
    model, result = study.model, study.result
    figures = [
        f"{metric_name(metric)} {number(model.test[metric])}"
        for metric in dict.fromkeys((study.metric, "auroc"))
        if model.test[metric] is not None
    ]
    scores = f"scores {' and '.join(figures)}" if figures else f"has no {metric_name(study.metric)}"
    tested = count(study.tested_units, *(f"test {unit}" for unit in study.units))
    first = f"{capital(model_title(result, study.role))} {scores} on {tested}"
    second = _gain(study).sentences[0]
    if (gain := study.gain) and (gain.better or gain.worse):
        interval = f" (95% interval {span(gain.interval, '+')})" if gain.interval else ""
        second = f"Gain from tuning, by {study.units[0]}: {number(gain.mean, '+')}{interval}."
    lines = list(filter(None, (events_sentence(model.test, model.test_intervals), f"{first}.", second)))
    return [f"{', '.join(study.marks)}. {lines[0]}", *lines[1:]] if study.marks else lines


def false_alarm_caveat(study: FinishedStudy) -> list[str]:
    undefined = study.model.undefined
    if not all("false_alarms_per_day" in reasons for reasons in (undefined.validation, undefined.test)):
        return []
    return [
        "This study cannot know its false alarms, because its background is short clips or too little. Add hours of "
        "seizure-free recordings: to the subjects' folders, or as another --data whose seizures.csv lists none."
    ]


def budget_caveats(study: FinishedStudy) -> list[str]:
    if (budget := study.settings.max_false_alarms) is None:
        return []
    curves = study.model.operating_curve
    point = replace(study.model.operating_point, curve=curves.validation if curves else (), max_false_alarms=budget)
    return [*point.budget_warnings(), *over_budget(study.model.test, budget)]


def subjects_sentence(study: FinishedStudy) -> str | None:
    metric = own_metric(study.metric)
    scores = sorted(
        (score, subject) for subject, own in study.model.by_subject.items() if (score := own.get(metric)) is not None
    )
    if not scores:
        return None
    named = scores if len(scores) <= MOST_NAMED else [scores[0], scores[-1]]
    listed = (", " if named is scores else " to ").join(f"{subject} {number(score)}" for score, subject in named)
    return f"{capital(metric_name(metric))} by subject: {listed}."


def importance_sentence(study: FinishedStudy) -> str:
    if mattering := [entry.parameter for entry in study.importance.parameters if not entry.within_noise]:
        return f"Hyperparameters that matter: {', '.join(mattering)}."
    return "No hyperparameter is shown to matter."


def _test_sentences(study: FinishedStudy) -> Iterator[str]:
    model, metric = study.model, study.metric
    test, intervals = model.test, model.test_intervals
    if test[metric] is None:
        reasons = model.undefined.test
        yield f"It is undefined. {reasons.get(metric) or reasons.get('auroc') or reasons.get('auroc_by_person', '')}"
    if intervals.get(metric):
        yield f"95% interval {span(intervals[metric])}."
    if metric in RANKING_METRICS and test[metric] is not None:
        yield f"Guessing would score {number(0.5 if metric == 'auroc' else study.positive_share)}."
    for other in dict.fromkeys((own_metric(metric), own_metric(metric) + BY_SUBJECT, "auroc", "auroc_by_person")):
        if other != metric and test.get(other) is not None:
            yield f"{capital(metric_name(other))} is {figure_with_interval(model, other)}."
    yield from clock_sentences(study)
    if model.interval_note and (study.tested_units == 1 or any(intervals.values())):
        yield model.interval_note


def clock_sentences(study: FinishedStudy) -> Iterator[str]:
    test = study.model.test
    if test.get("clock_auroc") is not None:
        yield (
            f"A baseline that knows only the clock has AUROC {number(test['clock_auroc'])}, and "
            f"{number(test['clock_auroc_by_person'])} by subject."
        )


def gain_sentences(study: FinishedStudy) -> Iterator[str]:
    if (gain := study.gain) is None:
        return
    yield (
        f"The tuned model's {metric_name(gain.metric)} is higher than the reference's for {gain.better} of "
        f"{count(gain.compared, *study.units)} and lower for {gain.worse}, by {number(gain.mean, '+')} on average."
    )
    if gain.interval:
        doubt = ", so it may be chance" if gain.interval[0] <= 0 <= gain.interval[1] else ""
        yield f"The 95% interval of that mean is {span(gain.interval, '+')}{doubt}."


def _gain(study: FinishedStudy) -> Finding:
    reference, metric = study.result.reference, study.metric
    title = "Gain from tuning"
    if isinstance(reference, FailedEvaluation):
        return Finding(
            title, "unknown", [f"The reference failed, so there is nothing to compare with: {reference.error}"]
        )
    if study.role == "best" and all(winner.trial == 0 for winner in study.result.by_search("best")):
        ran_alone = study.trial_count == len(study.searches)
        why = (
            "Only the reference was run. Tuning needs more trials."
            if ran_alone
            else "No trial beat the reference in validation."
        )
        return Finding(title, "none", [why])
    if study.gain is None:
        return Finding(title, "unknown", [f"The {metric_name(metric)} of single {study.units[1]} is undefined."])
    pooled = f"Over the whole test set, the reference's {metric_name(metric)} is {number(reference.test[metric])}."
    return Finding(f"{title}, by {study.units[0]}", number(study.gain.mean, "+"), [*gain_sentences(study), pooled])


def _optimism(study: FinishedStudy) -> Finding:
    validation, test = study.model.validation, study.model.test
    metric, title = study.metric, "Validation minus test"
    validation_score, test_score = validation[metric], test[metric]
    if validation_score is None or test_score is None:
        return Finding(title, "unknown", [f"One of the two has no {metric_name(metric)}."])
    gap = validation_score - test_score
    verdict = (
        f"overstated the test figure by {number(gap)}" if round(gap, 3) > 0 else "did not overstate the test figure"
    )
    sentences = [f"Validation gave {number(validation[metric])}, so it {verdict}."]
    sentences.append("The gap mixes the luck of picking the best trial with how hard the test set happens to be.")
    if metric != "auroc" and None not in (validation["auroc"], test["auroc"]):
        sentences.append(
            "In AUROC, which does not move with the share of seizures, validation gave "
            f"{number(validation['auroc'])} and the test {number(test['auroc'])}."
        )
    return Finding(title, number(gap, "+"), sentences)


def findings(study: FinishedStudy) -> list[Finding]:
    value = study.model.test[study.metric]
    figure = "undefined" if value is None else number(value)
    return [
        Finding(f"Test {metric_name(study.metric)}", figure, list(_test_sentences(study))),
        _gain(study),
        _optimism(study),
    ]


def alerts(study: FinishedStudy) -> Iterator[str]:
    """What a reader must know before any figure."""
    result, leaky = study.result, study.result.best.test
    if result.dataset.simulated:
        yield f"SIMULATED DATA. {SIMULATED_NOTE}"
    if result.protocol.leaky and result.protocol.split != "random-windows":
        yield leak_note(result.protocol.split).replace("LEAKY:", "LEAKY SPLIT:")
    elif result.protocol.leaky:
        honest = result.split_by_subject
        if not isinstance(honest, SplitBySubject):
            beside = f"The same configuration could not be split by subject: {honest and honest.error}"
        else:
            falls = [
                f"{metric_name(metric)} is {number(honest.test[metric])} instead of {number(leaky[metric])}"
                for metric in dict.fromkeys((study.metric, "auroc", "accuracy"))
            ]
            beside = f"With the best trial's configuration split by {study.units[0]}, the test {', '.join(falls)}."
        yield f"LEAKY SPLIT. The same {study.units[1]} are trained on and tested, which inflates the figures. {beside}"
    yield from study.faults
    yield from budget_caveats(study)
    if (times := result.protocol.times_tested) > 1:
        yield f"This test set has been used {times} times. Extending a study until it tests well inflates the figures."


def repeats_sentence(study: FinishedStudy) -> list[str]:
    if (own := (study.result.repeats or {}).get(study.role)) is None:
        return []
    if all(run == own.runs[0] for run in own.runs):
        return [f"All {len(own.runs)} seeds gave the same figures. This training is not random, or sets its own seed."]
    names = [name for name in (study.metric, "seizures_found", "false_alarms") if name in own.mean]
    figures = ", ".join(
        f"{metric_name(name)} {number(own.mean[name])} ± {number(own.deviation[name])}" for name in names
    )
    return [f"Over {len(own.runs)} training seeds, as mean and deviation: {figures}."] * bool(names)


def practical_sentences(study: FinishedStudy) -> Iterator[str]:
    """What the figures mean in seizures and alarms."""
    test = study.model.test
    yield from subgroup_sentences(study.result.subgroups)
    yield from repeats_sentence(study)
    if study.predicts and (seizures := test.get("seizures")):
        yield (
            f"The model warned of {test['seizures_warned']} of {count(int(seizures), 'test seizure')}, and was in "
            f"warning for {test['time_in_warning']:.0%} of the tested time."
        )
        if (chance := test["chance_p_value"]) is not None:
            verdict = "better than chance" if chance < SIGNIFICANCE else "not shown to beat chance"
            doubt = (
                " The split is leaky, so that need not come from the EEG before a seizure."
                * study.result.protocol.leaky
            )
            yield f"Its AUROC by subject is {verdict}: p-value {p_value(chance)} against shifted seizure times.{doubt}"
    elif test.get("latency_seconds") is not None:
        yield (
            f"By Tian's measure, it flagged {test['detected_within_10_s']:.0%} of the seizures within "
            f"{LATENCY_LIMIT_SECONDS} s, and those alone after {test['latency_seconds']:.1f} s on average."
        )


def _split_sentence(study: FinishedStudy) -> str:
    protocol, (_, units) = study.result.protocol, study.units
    test, folds = protocol.test, len(protocol.folds)
    if protocol.scattered:
        held_out = "Windows were split at random, so nearly identical neighbours are trained on and tested."
    elif protocol.per_subject:
        held_out = (
            "Each subject has a model of their own, tested on whole seizures or hours that it never saw "
            f"({len(test)} in all). This says nothing about new subjects."
        )
        if protocol.gap_hours is not None:
            held_out += (
                f" They lie at one end of the subject's timeline, {protocol.gap_hours:g} h or more from training."
            )
        if protocol.without_gap:
            held_out += f" {NO_GAP_NOTE}: {', '.join(protocol.without_gap)}."
    elif protocol.split == "dataset":
        held_out = f"Each of the {folds} datasets was tested by a search that saw only the others."
    elif protocol.nested:
        held_out = f"Each of the {len(test)} {units} was tested once, by a search that never saw them."
    else:
        named = f" ({', '.join(test)})" if len(test) <= MOST_NAMED else ""
        held_out = f"The search never saw the {count(len(test), *study.units)} in the test set{named}."
    if protocol.nested:
        return f"{held_out} The search was repeated in {folds} outer folds, and their test predictions are pooled."
    return f"{held_out} Trials were scored by {folds}-fold cross-validation on the rest."


def _reference_sentence(params: Params) -> str:
    lengths = [f"{name} = {value}" for name, value in params.items() if name.endswith(("steps", "epochs")) and value]
    length = f" ({', '.join(lengths)})" if lengths else ""
    return (
        f"The reference is trial 0: the method's starting values{length}. The built-in networks start with a short "
        "training length, so that a CPU can afford it, and a gain over them is not a gain over a published result."
    )


def missing_signal_sentence(dataset: DatasetSummary, task: str) -> str | None:
    if not dataset.seconds_without_signal:
        return None
    lost = sum(map(len, (dataset.unscorable_seizures or {}).values())) if task == "detection" else 0
    seizures = f", which makes {count(lost, 'seizure')} unscorable" if lost else ""
    return f"{dataset.seconds_without_signal:,} s of the recordings have no usable signal and are left out{seizures}."


def protocol_sentences(study: FinishedStudy) -> Iterator[str]:
    result, dataset, trials = study.result, study.result.dataset, study.result.trials
    subjects = f" of {count(dataset.subjects or 0, *study.units)}" if study.subjects_known else ""
    seizures = f", with {count(dataset.seizures, 'seizure')}" if dataset.seizures else ""
    examples = "clips" if study.predicts else "seconds"
    yield (
        f"{capital(result.task)} on {count(dataset.recordings, 'recording')}{subjects}: "
        f"{dataset.seconds / 3600:,.1f} hours{seizures}. Of the {len(study.test_table):,} tested {examples}, "
        f"{100 * study.positive_share:.3g}% are {'pre-ictal' if study.predicts else 'seizure'}."
    )
    if missing := missing_signal_sentence(dataset, result.task):
        yield missing
    yield _split_sentence(study)
    if not study.subjects_known:
        yield "Subjects are not known, so one subject's files may be trained on and tested, which flatters the figures."
    tested = "the best trial, the reference and the ensemble" if result.ensemble else "the best trial and the reference"
    searches = "searches together" if result.protocol.nested else "search"
    made = " Each averages its fold models." * bool(study.folder.finished_result().best.operating_curve)
    yield (
        f"The {searches} ran {count(study.trial_count, 'trial')} for the highest {metric_name(study.metric)}: "
        f"{trials.complete} complete, {trials.pruned} pruned, {trials.failed} failed. "
        f"Only {tested} were tested, with thresholds chosen in validation.{made}"
    )
    yield result.protocol.preset or _reference_sentence(result.reference.params)
    if result.protocol.background_sampled:
        yield "The search read a sample of the background. The test read all of it."
    if left_out := result.protocol.left_out:
        yield f"{count(len(left_out), 'subject was', 'subjects were')} left out; the notes on the data say why."
