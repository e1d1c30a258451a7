"""The report's opening, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipelines.evaluation.events import LATENCY_LIMIT_SECONDS
from pipelines.evaluation.intervals import FEW_PEOPLE, percentile_interval, resampled_ranking
from pipelines.evaluation.metrics import RANKING_METRICS
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import SIMULATED_NOTE, capital, count, metric_name, number, p_value, span
from study.analysis.paired import SIGNIFICANCE
from study.records.result import FailedEvaluation, SplitByPerson

MOST_NAMED = 8


@dataclass(frozen=True)
class Finding:
    """One of the large figures at the top of the report, with its explanation."""

    title: str
    figure: str
    sentences: list[str]


def _test_sentences(study: FinishedStudy) -> Iterator[str]:
    model, metric, tested = study.model, study.metric, count(study.tested_units, *study.units)
    test, intervals = model.test, model.test_intervals
    if test[metric] is None:
        reasons = model.undefined.test
        yield f"It is undefined. {reasons.get(metric) or reasons.get('auroc', '')}"
    if intervals.get(metric):
        yield f"95% interval {span(intervals[metric])}, from resampling the {tested} tested."
    if metric in RANKING_METRICS and test[metric] is not None:
        yield f"Guessing would score {number(0.5 if metric == 'auroc' else study.positive_share)}."
    if metric != "auroc" and test["auroc"] is not None:
        interval = f" (95% interval {span(intervals['auroc'])})" if intervals["auroc"] else ""
        yield f"AUROC is {number(test['auroc'])}{interval}."
    if study.tested_units == 1:
        yield f"There is no interval, because only {tested} was tested."
    elif study.tested_units < FEW_PEOPLE and any(intervals.values()):
        advice = (
            ""
            if study.result.protocol.nested or study.result.protocol.split != "subject"
            else "; --nested tests everyone"
        )
        yield f"An interval from so few {study.units[1]} is rough, and likely too narrow{advice}."


def _gain(study: FinishedStudy) -> Finding:
    model, reference, metric = study.model, study.result.reference, study.metric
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
    tuned_score, reference_score = model.test[metric], reference.test[metric]
    if tuned_score is None or reference_score is None:
        return Finding(title, "unknown", [f"The test {metric_name(metric)} is undefined."])
    gain = tuned_score - reference_score
    lost = ", so tuning did not help here" if gain <= 0 else ""
    sentences = [f"The reference scores {number(reference.test[metric])} on the same test side{lost}."]
    if metric in RANKING_METRICS and study.tested_units > 1:
        tuned, untuned = (resampled_ranking(study.test_table, role)[metric] for role in (study.role, "reference"))
        if interval := percentile_interval(tuned - untuned):
            doubt = ", so it may be chance" if interval[0] <= 0 <= interval[1] else ""
            rough = "rough " if study.tested_units < FEW_PEOPLE else ""
            sentences.append(f"The gain's {rough}95% interval is {span(interval, '+')}{doubt}.")
    pairs = [(row[metric], reference.by_person[person][metric]) for person, row in model.by_person.items()]
    if better := [ours > theirs for ours, theirs in pairs if ours is not None and theirs is not None]:
        sentences.append(f"The tuned model is better for {sum(better)} of {count(len(better), *study.units)}.")
    return Finding(title, number(gain, "+"), sentences)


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
    sentences.append("The gap mixes the luck of picking a winner with how hard the test side happens to be.")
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
    if result.protocol.leaky:
        honest = result.split_by_person
        if not isinstance(honest, SplitByPerson):
            beside = f"The same configuration could not be split by person: {honest and honest.error}"
        else:
            falls = [
                f"{metric_name(metric)} is {number(honest.test[metric])} instead of {number(leaky[metric])}"
                for metric in dict.fromkeys((study.metric, "auroc", "accuracy"))
            ]
            beside = f"With the best trial's configuration split by {study.units[0]}, the test {', '.join(falls)}."
        yield f"LEAKY SPLIT. The same {study.units[1]} are on both sides, which inflates the figures. {beside}"
    if (times := result.protocol.times_tested) > 1:
        yield f"This test side has been used {times} times. Extending a study until it tests well inflates the figures."


def practical_sentences(study: FinishedStudy) -> Iterator[str]:
    """What the figures mean in seizures and alarms."""
    test = study.model.test
    if study.predicts and (seizures := test.get("seizures")) and (chance := test["chance_p_value"]) is not None:
        verdict = "better than chance" if chance < SIGNIFICANCE else "not shown to beat chance, by a cautious test"
        yield (
            f"The model warned of {test['seizures_warned']} of {count(int(seizures), 'test seizure')}, and was in "
            f"warning for {test['time_in_warning']:.0%} of the tested time. "
            f"That is {verdict} (p-value {p_value(chance)})."
        )
    elif test.get("event_sensitivity") is not None:
        rate = test["false_alarms_per_day"]
        alarms = (
            "; there is too little background for a rate of false alarms"
            if rate is None
            else f", with {rate:.1f} false alarms a day"
        )
        found = f"{test['event_sensitivity']:.0%} of the seizures"
        yield f"Averaged over {study.units[1]}, the model found {found}{alarms}."
        if test.get("latency_seconds") is not None:
            yield (
                f"Of the seizures whose onset can be timed, it flagged {test['detected_within_10_s']:.0%} within "
                f"{LATENCY_LIMIT_SECONDS} s. The latency of {test['latency_seconds']:.1f} s is the mean of those "
                "alone, and is not that of a live alarm, because windows and smoothing look ahead."
            )


def _split_sentence(study: FinishedStudy) -> str:
    protocol, (_, units) = study.result.protocol, study.units
    test, folds = protocol.test, len(protocol.folds)
    if protocol.leaky:
        held_out = "Windows were dealt at random, so nearly identical neighbours are trained on and tested."
    elif protocol.split == "within-subject":
        held_out = (
            "Each person has a model of their own, tested on whole seizures or hours that it never saw "
            f"({len(test)} in all). This says nothing about new people."
        )
    elif protocol.nested:
        held_out = f"Each of the {len(test)} {units} was tested once, by a search that never saw them."
    else:
        named = f" ({', '.join(test)})" if len(test) <= MOST_NAMED else ""
        held_out = f"The search never saw the {count(len(test), *study.units)} on the test side{named}."
    if protocol.nested:
        return f"{held_out} The search was repeated in {folds} outer folds, and their test predictions are pooled."
    return f"{held_out} Trials were scored by {folds}-fold cross-validation on the rest."


def protocol_sentences(study: FinishedStudy) -> Iterator[str]:
    result, dataset, trials = study.result, study.result.dataset, study.result.trials
    people = f" of {count(dataset.subjects or 0, *study.units)}" if study.people_known else ""
    seizures = f", with {count(dataset.seizures, 'seizure')}" if dataset.seizures else ""
    examples = "clips" if study.predicts else "seconds"
    yield (
        f"{capital(result.task)} on {count(dataset.recordings, 'recording')}{people}: "
        f"{dataset.seconds / 3600:,.1f} hours{seizures}. Of the {len(study.test_table):,} tested {examples}, "
        f"{100 * study.positive_share:.3g}% are {'pre-ictal' if study.predicts else 'seizure'}."
    )
    yield _split_sentence(study)
    if not study.people_known:
        yield "People are not known, so one person's files may be on both sides, which flatters the figures."
    tested = "the best trial, the reference and the ensemble" if result.ensemble else "the winner and the reference"
    searches = "searches together" if result.protocol.nested else "search"
    yield (
        f"The {searches} ran {count(study.trial_count, 'trial')} for the highest {metric_name(study.metric)}: "
        f"{trials.complete} complete, {trials.pruned} stopped early, {trials.failed} failed. "
        f"Only {tested} were refitted and tested, with thresholds chosen in validation."
    )
    lengths = [f"{name} = {value}" for name, value in result.reference.params.items() if name.endswith("steps")]
    length = f" ({', '.join(lengths)})" if lengths else ""
    yield (
        f"The reference is trial 0: the method's starting values{length}. The built-in networks start with a short "
        "training length, so that a CPU can afford it, and a gain over them is not a gain over a published result."
    )
    if result.protocol.background_sampled:
        yield "The search read a weighted sample of the background. The test read all of it."
    if left_out := result.protocol.left_out:
        yield f"{count(len(left_out), 'person was', 'people were')} left out; the notes on the data say why."
