"""A methods paragraph for a paper, made from what a study did. Each of its numbers is in result.json."""

import re
from collections.abc import Iterator
from dataclasses import astuple

from study.analysis.finished_study import FinishedStudy
from study.analysis.markup import NOT_MINED_NOTE, count, latex_text, metric_name
from study.analysis.references import REFERENCES

FILES = ("methods.txt", "methods.tex", "references.bib")
CITATION = re.compile("\0(\\w+)\0")  # no user's text can hold that character
# A layout says nothing of whose data it holds, but these names do.
PUBLIC_DATA = {"chbmit": ("CHB-MIT", r"\bchb\d\d\b"), "siena": ("Siena", r"\bPN\d\d\b")}
SAMPLERS = {"default": "a Gaussian-process sampler", "tpe": "TPESampler", "gp": "GPSampler", "random": "RandomSampler"}


def _cite(key: str) -> str:
    return f" \0{key}\0"


def _source(study: FinishedStudy) -> str:
    dataset, protocol = study.result.dataset, study.result.protocol
    if dataset.simulated:
        return "simulated EEG"
    if dataset.name == "bonn":
        return f"the Bonn EEG dataset{_cite('bonn')}"
    groups = " ".join([*protocol.test, *(group for fold in protocol.folds for group in fold)])
    public = [
        f"the {name} Scalp EEG Database{_cite(key)}"
        for key, (name, own) in PUBLIC_DATA.items()
        if re.search(own, groups)
    ]
    return f"the dataset {dataset.name}" + f", which holds recordings of {' and '.join(public)}" * bool(public)


def _data(study: FinishedStudy) -> Iterator[str]:
    dataset, protocol = study.result.dataset, study.result.protocol
    subjects = f" of {count(dataset.subjects, 'subject')}" if dataset.subjects else ""
    rate = f" at {dataset.sampling_rate:g} Hz" if dataset.sampling_rate else ""
    seizures = f", {count(dataset.seizures, 'seizure')}" * bool(dataset.seizures)
    yield f"We studied seizure {study.result.task} on {_source(study)}."
    yield (
        f"The data were {count(dataset.recordings, 'recording')}{subjects} ({dataset.seconds / 3600:,.1f} hours"
        f"{seizures}), read in {count(len(dataset.channels), 'channel')}{rate}."
    )
    if dataset.seconds_without_signal:
        yield f"We left out {dataset.seconds_without_signal:,} s without usable signal."
    if protocol.left_out:
        yield f"We left out {count(len(protocol.left_out), 'subject')} whose data did not allow this protocol."
    if times := protocol.prediction_seconds:
        preictal, horizon, interictal, clip = astuple(times)
        yield (
            f"Clips of {clip / 60:g} min were pre-ictal within the {preictal / 60:g} min that end {horizon / 60:g} min "
            f"before an onset, and inter-ictal at {interictal / 3600:g} h or more from any seizure."
        )


def _split(study: FinishedStudy) -> Iterator[str]:
    result, units = study.result, study.units
    protocol, folds = result.protocol, len(result.protocol.folds)
    if protocol.per_subject:
        yield "Each subject had a model of their own, so the results do not speak for new subjects."
    if protocol.scattered:
        held_out = "a random share of the windows"
    elif protocol.per_subject:
        gap = f", {protocol.gap_hours:g} h or more from the training data" if protocol.gap_hours else ""
        held_out = f"whole seizures or hours of each subject{gap}" + " where their times allowed it" * bool(
            gap and protocol.without_gap
        )
    elif protocol.split == "dataset":
        held_out = "one dataset"
    else:
        held_out = f"whole {units[1]}" if protocol.nested else count(len(protocol.test), *units)
    if result.outer_folds:
        inner = " or ".join(map(str, sorted({len(each.folds) for each in result.outer_folds})))
        yield (
            f"We used nested cross-validation. Each of {folds} outer folds held out {held_out}, the search was "
            f"repeated on the rest with {inner} inner folds, and the test predictions were pooled."
        )
    else:
        yield f"We held out {held_out} for testing, and scored trials by {folds}-fold cross-validation on the rest."
    if protocol.leaky:
        yield "This split is leaky: neighbouring signal was trained on and tested, which inflates the results."
    if not study.subjects_known:
        yield "Subjects were not known, so one subject's files may lie on both sides."


def _model(study: FinishedStudy) -> Iterator[str]:
    result, space = study.result, study.own_space
    key = space.paper.lower().replace(" ", "")
    source = f", reimplemented from its paper{_cite(key)}" if key in REFERENCES and space.is_built_in else ""
    if study.space.methods:
        yield f"The search chose among {', '.join(study.space.methods)}. Its best trial used {space.name}{source}."
    else:
        yield f"The method was {space.name}{source}."
    if result.baselines:
        yield "Features could be read against a baseline, which each subject's own recordings gave without labels."


def _search(study: FinishedStudy) -> Iterator[str]:
    result, settings, trials = study.result, study.settings, study.result.trials
    if trials.finished == len(study.result.by_search("best")):
        yield "Its hyperparameters were fixed in advance."
    else:
        sampler = SAMPLERS.get(name := settings.sampler if settings.rules_version > 1 else "tpe", name)
        yield (
            f"We ran {count(trials.finished, 'trial')}{' in all' * result.protocol.nested} with Optuna"
            f"{_cite('optuna')} and Ray Tune{_cite('tune')}, using {sampler} to maximise the validation "
            f"{metric_name(result.metric)}; {trials.complete} completed, {trials.pruned} were pruned and "
            f"{trials.failed} failed."
        )
    if limit := result.protocol.limit:
        yield f"Models were limited to {limit}."
    if result.protocol.background_sampled:
        yield "Training read a sample of the background, and the test all of it."
        never_mines = settings.no_mining or study.predicts or result.protocol.preset or result.protocol.scattered
        kept_out = any(NOT_MINED_NOTE in each for each in result.warnings)
        if settings.rules_version >= 3 and not (never_mines or kept_out):
            yield "The rest of the training background was searched for false alarms to train on."
    folds = "as many fold models as the limit allowed" if result.protocol.limit else "fold models"
    averaged = f", averaged over {folds}" * (settings.rules_version >= 3)
    if study.role == "ensemble" and result.ensemble:
        size = "" if result.protocol.nested else f"{len(result.ensemble.trials)} "
        yield f"The tested model was an ensemble of {size}leading trials, weighted in validation{averaged}."
    else:
        yield f"The tested model was the best trial{averaged}."


def _operating_point(study: FinishedStudy) -> Iterator[str]:
    model, protocol = study.model, study.result.protocol
    budget = protocol.max_false_alarms
    aim = "" if budget is None else f", for a budget of {budget:g} false alarms a day"
    whose = " for each subject" if model.operating_points_by_subject else " in each outer fold" * protocol.nested
    yield f"Thresholds were chosen{whose} on out-of-fold predictions alone{aim}."
    if (rule := model.event_rule) and not whose:
        yield (
            f"A detection was {rule.shortest_seconds} s or more in which the probability, averaged over "
            f"{rule.smoothing_seconds} s, was at least {rule.threshold:.4g}."
        )
    elif not whose:
        yield f"An example was called positive from a probability of {model.threshold:.4g}."
    if rule and rule.lag_seconds is not None:
        yield f"The model was causal, with a lag of {rule.lag_seconds} s."
    if rule:
        yield f"Events were scored by the rules of SzCORE{_cite('szcore')}."


def _reproduction(study: FinishedStudy) -> Iterator[str]:
    result, versions = study.result, study.result.versions
    if result.repeats:
        yield f"The final training was run with {len(result.repeats[study.role].runs)} seeds, on the same splits."
    if result.protocol.times_tested > 1:
        yield f"The test set was used {result.protocol.times_tested} times, as the search was extended."
    names = ("seizure-study", "python", "torch", "scikit-learn", "optuna", "ray")
    used = ", ".join(f"{name} {versions[name]}" for name in names if name in versions)
    yield f"The seed was {result.protocol.seed}, and the software was {used}."


def methods_files(study: FinishedStudy) -> dict[str, str]:
    """The content of FILES."""
    parts = (_data, _split, _model, _search, _operating_point, _reproduction)
    text = " ".join(sentence for part in parts for sentence in part(study))
    plain = CITATION.sub(lambda found: f"({REFERENCES[found[1]].short})", text)
    pieces = CITATION.split(text)
    latex = "".join(rf"\cite{{{each}}}" if index % 2 else latex_text(each) for index, each in enumerate(pieces))
    entries = "\n".join(REFERENCES[key].entry(key) for key in dict.fromkeys(pieces[1::2]))
    return dict(zip(FILES, (plain + "\n", latex + "\n", entries), strict=True))
