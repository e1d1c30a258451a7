"""The opening of a study's report: its large figures, and how they were measured."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipelines.spaces.parameter import Params
from study.analysis import headline
from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import NO_GAP_NOTE, capital, count, is_nil, metric_name, number, span
from study.records.result import DatasetSummary, FailedEvaluation

MOST_NAMED = 8


@dataclass(frozen=True)
class Finding:
    """One of the large figures at the top of the report, with its explanation."""

    title: str
    figure: str
    sentences: list[str]


def _test_figure(study: FinishedStudy) -> Finding:
    model, metric = study.model, study.metric
    title = f"Test {metric_name(metric)}"
    if model.test[metric] is None:
        reasons = model.undefined.test
        return Finding(
            title, "undefined", [reasons.get(metric) or reasons.get("auroc") or reasons.get("auroc_by_person", "")]
        )
    sentences = [f"95% interval {span(interval)}."] if (interval := model.test_intervals.get(metric)) else []
    if (chance := headline.chance_level(study, metric)) is not None:
        sentences.append(f"Guessing would score {number(chance)}.")
    if (clock := model.test.get(f"clock_{metric}")) is not None:
        sentences.append(f"A baseline that knows only the clock scores {number(clock)}.")
    return Finding(title, number(model.test[metric]), sentences)


def _gain(study: FinishedStudy) -> Finding:
    (figure, sentence), reference, gain = headline.tuning(study), study.result.reference, study.gain
    sentences = [sentence]
    if isinstance(reference, FailedEvaluation):
        sentences.append(reference.error)
    elif gain and figure != "none":
        sentences.append(f"It is higher than the reference's for {gain.better}, and lower for {gain.worse}.")
    return Finding("Gain from tuning", figure, sentences)


def _optimism(study: FinishedStudy) -> Finding:
    metric, title = study.metric, "Validation minus test"
    validation, test = study.model.validation[metric], study.model.test[metric]
    if validation is None or test is None:
        return Finding(title, "unknown", [f"One of the two has no {metric_name(metric)}."])
    sentences = [
        f"Validation gave {number(validation)}.",
        "The gap mixes the luck of picking the best trials with how hard the test set happens to be.",
    ]
    return Finding(title, "none" if is_nil(validation - test) else number(validation - test, "+"), sentences)


def findings(study: FinishedStudy) -> list[Finding]:
    return [_test_figure(study), _gain(study), _optimism(study)]


def _split_sentence(study: FinishedStudy) -> str:
    protocol, (_, units) = study.result.protocol, study.units
    test, folds = protocol.test, len(protocol.folds)
    if protocol.scattered:
        held_out = "Windows were split at random, so nearly identical neighbours are trained on and tested."
    elif protocol.per_subject:
        held_out = (
            "Each subject has a model of their own, tested on whole seizures or hours that it never saw "
            f"({len(test)} in all)."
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
