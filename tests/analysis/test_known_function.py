"""Sensitivity and importance on a function whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from optuna.storages import InMemoryStorage

from pipelines.spaces.space import Space
from study.analysis.importance import importance, importance_table
from study.analysis.sensitivity import curve_of, ranked, scores_of_grid, widened
from study.analysis.sweeps import Centre, plan_grid, plan_sweeps
from study.search.journal import SENSITIVITY, Configuration, TrialRecord, open_journal
from study.search.racing import estimated_scores
from study.search.trial_queue import TrialQueue
from tests.analysis.constructed import FOLDS, SPACE, known_score, run_queue, search

CENTRE = Centre("reference", 0, SPACE.reference())


def configurations(sweeps):
    return [each for sweep in sweeps for value in sweep.all_values for each in sweep.configurations(value)]


def swept(parameters, seed=0, **options):
    sweeps = plan_sweeps(SPACE, CENTRE, parameters, None, 3)
    queue = TrialQueue(InMemoryStorage(), SENSITIVITY, "auprc", FOLDS)
    queue.enqueue(configurations(sweeps))
    return sweeps, run_queue(queue, seed, **options)


def curves(parameters, seed=0, **options):
    sweeps, trials = swept(parameters, seed, **options)
    return ranked([curve_of(sweep, trials, "auprc") for sweep in sweeps])


def test_sensitivity_ranks_the_parameter_that_matters_first_and_calls_the_dummy_noise():
    verdicts = [(curve.parameter, curve.within_noise) for curve in curves(list(SPACE.parameters))]
    assert verdicts == [("strong", False), ("weak", False), ("dummy", True)]


def test_intervals_cover_the_true_change_about_95_times_in_100():
    covered = [
        point.interval[0]
        <= known_score(CENTRE.params | {"strong": point.value}) - known_score(CENTRE.params)
        <= point.interval[1]
        for seed in range(40)
        for point in curves(["strong"], seed)[0].points
        if point.interval
    ]
    assert len(covered) == 200
    assert 0.9 <= np.mean(covered) < 1


def test_a_value_at_which_one_seed_fails_is_reported_and_not_averaged():
    (curve,) = curves(["weak"], fails=lambda number, params: "Training diverged." if number == 4 else None)
    assert [point.error for point in curve.points] == [None, "1 of 3 seeds failed: Training diverged.", None]
    assert [point.score is None for point in curve.points] == [False, True, False]


def test_a_fold_of_one_class_is_left_out_of_every_value():
    (sweep,), trials = swept(["strong"])
    trials = [replace(trial, folds=[replace(trial.folds[0], metrics={}), *trial.folds[1:]]) for trial in trials]
    curve = curve_of(sweep, trials, "auprc")
    assert (curve.folds, curve.within_noise) == (FOLDS - 1, False)


def test_a_grid_recovers_the_known_score_of_every_pair():
    grid = plan_grid(SPACE, CENTRE, ["strong", "weak"], None, 3)
    queue = TrialQueue(InMemoryStorage(), SENSITIVITY, "auprc", FOLDS)
    queue.enqueue([each for pair in grid.pairs for each in grid.configurations(pair)])
    found = scores_of_grid(grid, run_queue(queue), "auprc")
    expected = [[known_score({"strong": row, "weak": column}) for column in found.values[1]] for row in found.values[0]]
    assert (len(found.values[0]), found.values[1], found.within_noise) == (6, ["a", "b", "c"], False)
    np.testing.assert_allclose([[cell.score for cell in row] for row in found.cells], expected, atol=0.01)


def test_a_later_run_adds_to_a_curve_only_around_the_same_configuration():
    earlier = curves(["dummy"])
    (sweep,) = plan_sweeps(SPACE, CENTRE, ["dummy"], None, 1)
    sweep = replace(sweep, values=(0.1,))
    assert (widened(sweep, earlier).all_values, widened(sweep, earlier).seeds) == ([0, 0.1, 0.25, 0.5, 0.75, 1], 3)
    moved = replace(sweep, centre=replace(CENTRE, params=CENTRE.params | {"weak": "b"}))
    assert widened(moved, earlier) == moved


def test_an_interrupted_sweep_resumes_and_does_not_hold_up_another(tmp_path):
    long, short = (configurations(plan_sweeps(SPACE, CENTRE, [name], None, 1)) for name in ("strong", "weak"))

    def planned(wanted):
        queue = TrialQueue(open_journal(tmp_path / "journal"), SENSITIVITY, "auprc", FOLDS)
        queue.enqueue(wanted)
        queue.postpone_all_but(wanted)
        return queue

    planned(long).ask()
    assert {trial.configuration.key for trial in run_queue(planned(short))} == {each.key for each in short}
    assert sorted(trial.configuration.key for trial in run_queue(planned(long))) == sorted(
        {c.key for c in long + short}
    )


def test_the_seed_that_chose_the_best_trial_is_not_used_to_judge_it():
    assert list(replace(CENTRE, around="best").repeats(3)) == [1, 2, 3]
    assert list(CENTRE.repeats(3)) == [0, 1, 2]


@pytest.fixture(scope="module")
def searched():
    return search(InMemoryStorage(), 60)


def test_importance_ranks_the_parameter_that_matters_first_and_calls_the_dummy_noise():
    found = importance([search(InMemoryStorage(), 60, sampler="random")], "auprc", SPACE).parameters
    verdicts = {entry.parameter: entry.within_noise for entry in found}
    assert found[0].parameter == "strong"
    assert (verdicts["strong"], verdicts["dummy"]) == (False, True)


def test_importance_is_seldom_fooled_by_where_the_sampler_gathers_its_trials():
    found = [importance([search(InMemoryStorage(), 40, seed)], "auprc", SPACE).parameters for seed in range(12)]
    matter = [entry.parameter for entries in found for entry in entries if not entry.within_noise]
    assert matter.count("strong") >= 11
    assert matter.count("dummy") <= 1


def test_pruned_trials_are_estimated_without_the_bias_of_their_hard_first_fold(searched):
    pruned = [(trial, score) for trial, score in estimated_scores(searched, "auprc") if trial.state == "pruned"]
    pruned_early = [(trial, score) for trial, score in pruned if [fold.fold for fold in trial.folds] == [0]]
    raw = np.mean([trial.score - known_score(trial.configuration.params) for trial, _ in pruned_early])
    shifted = np.mean([score - known_score(trial.configuration.params) for trial, score in pruned_early])
    assert len(pruned) > 10
    assert raw < -0.04
    assert abs(shifted) < 0.01


def test_importance_says_when_it_cannot_tell(searched):
    assert "Too few trials" in importance([searched[:8]], "auprc", SPACE).reason
    flat = importance([search(InMemoryStorage(), 40, function=lambda params: 0.7)], "auprc", SPACE)
    assert flat.parameters == []
    assert "do not predict" in flat.reason


WIDE = Space(
    name="wide",
    target="pipelines.methods.band_boost:BandBoost",
    parameters={f"real{n}": {"reference": 0.5, "range": (0.0, 1.0)} for n in range(7)}
    | {f"choice{n}": {"reference": 1, "choices": (1, 2, 4)} for n in range(4)},
)


def drawn_trials(count, seed, effect=0.0, **held):
    """Complete trials of eleven parameters, whose scores are noise but for the `effect` of real0."""
    random, trials = np.random.default_rng(seed), []
    for number in range(count):
        params = {f"real{n}": random.random() for n in range(7)}
        params |= {f"choice{n}": int(random.choice([1, 2, 4])) for n in range(4)}
        params |= held if number % 10 else {}
        score = random.normal() + effect * params["real0"]
        trials.append(TrialRecord("search 0", number, "complete", Configuration(params), score, [], None, 0, 0))
    return trials


def mattering(trials):
    return [entry.parameter for entry in importance([trials], "auprc", WIDE).parameters if not entry.within_noise]


@pytest.mark.parametrize("count", [25, 60])
def test_importance_seldom_names_a_parameter_in_noise(count):
    assert np.mean([bool(mattering(drawn_trials(count, seed))) for seed in range(40)]) <= 0.1


def test_importance_finds_a_planted_parameter_among_eleven():
    assert sum(mattering(drawn_trials(50, seed, effect=6)) == ["real0"] for seed in range(20)) >= 17


def test_importance_says_which_parameters_the_trials_hardly_varied():
    found = importance([drawn_trials(80, 0, effect=6, real1=0.0, choice0=2)], "auprc", WIDE)
    assert found.hardly_varied == ["real1", "choice0"]
    assert ["real1", "", "hardly varied: cannot tell"] in importance_table(found).rows
