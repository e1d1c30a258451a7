"""Which parameters explain the scores of the trials that the search ran anyway."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pipelines.spaces.parameter import Parameter, Value
from study.analysis.markup import Table, count
from study.records.sensitivity import Importance, ParameterImportance
from study.search.axis import Axis
from study.search.journal import TrialRecord
from study.search.racing import estimated_scores
from study.search.surrogate import fitted_lengths, left_out_errors, length_loss

Array = NDArray[np.float64]
FEWEST_TRIALS = 12
TRIALS_A_PARAMETER = 2
MOST_TRIALS = 500
NOISE_LEVELS = (0.03, 0.1, 0.3, 1.0)  # as shares of the scores' variance
STANDARD_ERRORS = 1.64  # one-sided, 95%
LEAST_EXPLAINED = 0.1


def _coordinates(values: Sequence[Value]) -> Array:
    """(trials, columns) on an axis that spans the values tried: a logarithmic one if they span a factor of ten."""
    numbers = [float(value) for value in values if isinstance(value, int | float)]
    if len(numbers) < len(values):
        tried = Parameter(reference=None, choices=tuple(sorted(set(values), key=str)))
    else:
        log = min(numbers) > 0 and np.quantile(numbers, 0.95) > 10 * np.quantile(numbers, 0.05)
        tried = Parameter(reference=None, range=(min(numbers), max(numbers)), log=bool(log))
    return np.array(list(map(Axis(tried).coordinates, values)))


def _standardized(scores: Sequence[float]) -> Array:
    """The worst tenth is raised, so that a few collapsed trials do not decide everything."""
    bounded = np.maximum(scores, np.quantile(scores, 0.1))
    return (bounded - bounded.mean()) / max(bounded.std(), 1e-6)


def _squared_errors(columns: Sequence[Array], scores: Array) -> tuple[Array, list[Array]]:
    """Of each trial's score as predicted from the other trials: with every parameter, and without each in turn.

    Shuffling a parameter would not do: the sampler gathers good trials in every parameter, even one without effect.
    """
    points, ones = np.hstack(columns), np.ones(len(scores))
    fits = [(fitted_lengths(points, scores, level * ones), level * ones) for level in NOISE_LEVELS]
    lengths, noise = min(fits, key=lambda fit: length_loss(np.log(fit[0]), points, scores, fit[1])[0])
    owners = np.repeat(np.arange(len(columns)), [column.shape[1] for column in columns])
    return left_out_errors(points, scores, noise, lengths) ** 2, [
        left_out_errors(points, scores, noise, np.where(owners == index, np.inf, lengths)) ** 2
        for index in range(len(columns))
    ]


def importance(searches: Sequence[Sequence[TrialRecord]], metric: str) -> Importance:
    """Rank the parameters by how much worse the trials' scores are predicted without each."""
    by_search = [scored for trials in searches if (scored := estimated_scores(trials, metric))]
    by_search = [scored[: max(MOST_TRIALS // len(by_search), 1)] for scored in by_search]
    trials = [trial.configuration.params for scored in by_search for trial, _ in scored]
    varied = [name for name in (trials[0] if trials else ()) if any(each[name] != trials[0][name] for each in trials)]
    needed = max(FEWEST_TRIALS, TRIALS_A_PARAMETER * len(varied))
    if len(trials) < needed:
        scored_text = count(len(trials), "distinct configuration")
        reason = f"Too few trials to rank the parameters: {scored_text}, where {needed} are needed."
        return Importance(trials=len(trials), reason=reason)
    scores = np.concatenate([_standardized([score for _, score in each]) for each in by_search])
    if not varied or scores.var() < 1e-6:
        reason = "The trials do not differ in their scores or settings, so nothing can be ranked."
        return Importance(trials=len(trials), reason=reason)
    errors, without = _squared_errors([_coordinates([params[name] for params in trials]) for name in varied], scores)
    explained, gains = float(1 - errors.mean() / scores.var()), np.array(without) - errors
    own = np.maximum(gains.mean(axis=1), 0)
    if explained < LEAST_EXPLAINED or not own.any():
        reason = f"The settings of these {len(trials)} trials do not predict their scores. More trials may show more."
        return Importance(trials=len(trials), explained=explained, reason=reason)
    chance = STANDARD_ERRORS * gains.std(axis=1, ddof=1) / np.sqrt(len(trials))
    parameters = [
        ParameterImportance(parameter=name, share=float(gain / own.sum()), within_noise=bool(gain <= limit))
        for name, gain, limit in sorted(zip(varied, own, chance, strict=True), key=lambda row: -row[1])
    ]
    return Importance(trials=len(trials), explained=explained, parameters=parameters)


def importance_table(found: Importance) -> Table:
    rows = [
        [entry.parameter, f"{entry.share:.0%}", "within the noise" if entry.within_noise else "matters"]
        for entry in found.parameters
    ]
    return Table(f"Importance over {found.trials} trials of the search", ["Parameter", "Share", "Verdict"], rows)
