"""Which parameters explain the scores of the trials that the search ran anyway."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from pipelines.spaces.parameter import Parameter, Value
from pipelines.spaces.space import Space
from study.analysis.markup import Table, count
from study.analysis.paired import SIGNIFICANCE
from study.records.sensitivity import Importance, ParameterImportance
from study.search.axis import Axis
from study.search.journal import TrialRecord
from study.search.racing import estimated_scores
from study.search.surrogate import Kernel, left_out_errors

Array = NDArray[np.float64]
FEWEST_TRIALS = 12
TRIALS_A_PARAMETER = 2
MOST_TRIALS = 500
KERNEL_FOLDS = 5
LEAST_EXPLAINED = 0.1
# A parameter was hardly varied if over half the trials lie within this share of its range, or over CROWD on one choice.
NARROW, CROWD = 0.1, 0.8


def _coordinates(values: Sequence[Value]) -> Array:
    """(trials, columns) on an axis that spans the values tried: a logarithmic one if they span a factor of ten."""
    numbers = [float(value) for value in values if isinstance(value, int | float)]
    if len(numbers) < len(values):
        tried = Parameter(reference=None, choices=tuple(sorted(set(values), key=str)))
    else:
        log = min(numbers) > 0 and np.quantile(numbers, 0.95) > 10 * np.quantile(numbers, 0.05)
        tried = Parameter(reference=None, range=(min(numbers), max(numbers)), log=bool(log))
    return np.array(list(map(Axis(tried).coordinates, values)))


def _hardly_varied(parameter: Parameter, values: Sequence[Value]) -> bool:
    low, high = parameter.range or (0, 0)
    if isinstance(low, int) and high - low <= 2:  # choices, or so few whole numbers that one of them may well hold half
        return max(map(values.count, values), default=0) >= CROWD * len(values)
    places = np.sort([Axis(parameter).coordinates(parameter.nearest(value))[0] for value in values])
    half = len(places) // 2
    return not half or bool(np.min(places[half:] - places[: len(places) - half]) <= NARROW)


def _standardized(scores: Sequence[float]) -> Array:
    """The worst tenth is raised, so that a few collapsed trials do not decide everything."""
    bounded = np.maximum(scores, np.quantile(scores, 0.1))
    return (bounded - bounded.mean()) / max(bounded.std(), 1e-6)


def _squared_errors(columns: Sequence[Array], scores: Array) -> Array:
    """Of each trial's score as predicted from the other trials: with every parameter, then without each in turn.

    A trial is predicted with a kernel that was fitted without it, or the kernel would find a pattern in any noise.
    Shuffling a parameter would not do: the sampler gathers good trials in every parameter, even one without effect.
    """
    points, errors = np.hstack(columns), np.empty((1 + len(columns), len(scores)))
    owners = np.repeat(np.arange(len(columns)), [column.shape[1] for column in columns])
    for fold in range(KERNEL_FOLDS):
        held_out = np.arange(len(scores)) % KERNEL_FOLDS == fold
        kernel = Kernel.fitted(points[~held_out], scores[~held_out], np.zeros(np.sum(~held_out)))
        noise = np.full(len(scores), kernel.noise / kernel.variance)
        for row, hidden in enumerate(range(-1, len(columns))):
            lengths = np.where(owners == hidden, np.inf, kernel.lengths)
            errors[row, held_out] = left_out_errors(points, scores, noise, lengths)[held_out] ** 2
    return errors


def _ranked(names: Sequence[str], gains: Array, hardly_varied: Sequence[str]) -> list[ParameterImportance]:
    """`gains` is (parameters, trials). The test is one-sided, with Bonferroni's correction for their number."""
    own, trials = np.maximum(gains.mean(axis=1), 0), gains.shape[1]
    chance = stdtrit(trials - 1, 1 - SIGNIFICANCE / len(names)) * gains.std(axis=1, ddof=1) / np.sqrt(trials)
    return [
        ParameterImportance(
            parameter=name,
            share=float(gain / own.sum()),
            within_noise=bool(gain <= limit),
            hardly_varied=bool(gain <= limit) and name in hardly_varied,
        )
        for name, gain, limit in sorted(zip(names, own, chance, strict=True), key=lambda row: -row[1])
    ]


def importance(searches: Sequence[Sequence[TrialRecord]], metric: str, space: Space) -> Importance:
    """Rank the parameters by how much worse the trials' scores are predicted without each."""
    by_search = [scored for trials in searches if (scored := estimated_scores(trials, metric))]
    by_search = [scored[: max(MOST_TRIALS // len(by_search), 1)] for scored in by_search]
    trials = [trial.configuration.params for scored in by_search for trial, _ in scored]
    varied = [name for name in (trials[0] if trials else ()) if any(each[name] != trials[0][name] for each in trials)]
    needed = max(FEWEST_TRIALS, TRIALS_A_PARAMETER * len(varied))
    if len(trials) < needed:
        scored_text = count(len(trials), "distinct configuration")
        reason = f"Too few trials to rank the hyperparameters: {scored_text}, where {needed} are needed."
        return Importance(trials=len(trials), reason=reason)
    narrow = [
        name
        for name, parameter in space.parameters.items()
        if parameter.searched and _hardly_varied(parameter, [each[name] for each in trials if parameter.applies(each)])
    ]
    scores = np.concatenate([_standardized([score for _, score in each]) for each in by_search])
    if not varied or scores.var() < 1e-6:
        reason = "The trials do not differ in their scores or settings, so nothing can be ranked."
        return Importance(trials=len(trials), reason=reason, hardly_varied=narrow)
    errors = _squared_errors([_coordinates([params[name] for params in trials]) for name in varied], scores)
    explained, gains = float(1 - errors[0].mean() / scores.var()), errors[1:] - errors[0]
    if explained < LEAST_EXPLAINED or gains.mean(axis=1).max() <= 0:
        reason = f"The settings of these {len(trials)} trials do not predict their scores. More trials may show more."
        return Importance(trials=len(trials), explained=explained, reason=reason, hardly_varied=narrow)
    parameters = _ranked(varied, gains, narrow)
    mattering = [entry.parameter for entry in parameters if not entry.within_noise]
    untested = [name for name in narrow if name not in mattering]
    return Importance(trials=len(trials), explained=explained, parameters=parameters, hardly_varied=untested)


def importance_verdict(entry: ParameterImportance) -> tuple[str, str]:
    """Its share, where that means anything, and the verdict."""
    if entry.hardly_varied:
        return "", "hardly varied: cannot tell"
    return f"{entry.share:.0%}", "within the noise" if entry.within_noise else "matters"


def untested_sentence(found: Importance) -> str | None:
    if not found.hardly_varied:
        return None
    return f"The trials cannot tell whether these matter, because they hardly varied: {', '.join(found.hardly_varied)}."


def importance_table(found: Importance) -> Table:
    rows = [[entry.parameter, *importance_verdict(entry)] for entry in found.parameters]
    return Table(f"Importance over {found.trials} trials of the search", ["Hyperparameter", "Share", "Verdict"], rows)
