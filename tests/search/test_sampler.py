import numpy as np
import pytest
from optuna.storages import InMemoryStorage
from scipy import integrate, optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from pipelines.spaces.loading import built_in_methods, load_space
from pipelines.spaces.parameter import Parameter
from study.search.axis import Axis
from study.search.journal import FoldReport, best_trial
from study.search.surrogate import (
    LENGTH_SPREAD,
    USUAL_LENGTH,
    expected_improvement,
    left_out_errors,
    length_loss,
    posterior,
)
from study.search.trial_queue import SearchQueue


def searched(score, trials=40, seconds=lambda params: 1.0, space=None, seed=0, **options):
    queue = SearchQueue(InMemoryStorage(), "s", "auroc", 1, space or load_space("multiview_cnn"), seed, **options)
    queue.target = trials
    while queue.remaining:
        number, candidate = queue.ask()
        if (value := score(candidate.params)) is None:
            queue.fail(number, "Training diverged.")
        else:
            metrics = {"auroc": value}
            queue.report(number, FoldReport(0, metrics, metrics, seconds(candidate.params), 1, "node", "cpu"))
    return queue


def hill(params):
    distance = (np.log10(params["learning_rate"]) + 3) ** 2 + 4 * (params["dropout"] - 0.5) ** 2
    return -distance - 0.3 * (params["optimizer"] != "momentum")


def tried(queue, name):
    """By the 25 of 40 trials that are not random."""
    return [trial.configuration.params[name] for trial in queue.finished[10:] if trial.number % 6]


def test_the_process_equals_scikit_learns():
    random = np.random.default_rng(0)
    points, wanted, values = random.random((20, 3)), random.random((5, 3)), random.normal(size=20)
    noise, lengths = random.uniform(0.1, 0.5, 20), np.array([0.3, 1, 2])
    reference = GaussianProcessRegressor(Matern(lengths, nu=2.5), alpha=noise, optimizer=None).fit(points, values)
    np.testing.assert_allclose(posterior(points, values, noise, lengths, wanted), reference.predict(wanted, True))
    (predicted,), _ = posterior(points[1:], values[1:], noise[1:], lengths, points[:1])
    assert left_out_errors(points, values, noise, lengths)[0] == pytest.approx(values[0] - predicted)
    loss, gradient = length_loss(np.log(lengths), points, values, noise)
    prior = ((np.log(lengths / USUAL_LENGTH) / LENGTH_SPREAD) ** 2).sum() / 2
    assert loss - prior + 10 * np.log(2 * np.pi) == pytest.approx(-reference.log_marginal_likelihood())
    numeric = optimize.approx_fprime(np.log(lengths), lambda each: length_loss(each, points, values, noise)[0])
    np.testing.assert_allclose(gradient, numeric, atol=1e-4)


def test_expected_improvement_is_its_integral():
    expected, _ = integrate.quad(lambda score: (score - 1) * stats.norm.pdf(score, 0.4, 0.7), 1, np.inf)
    assert expected_improvement(np.array([0.4]), np.array([0.7]), 1) == pytest.approx([expected])


def test_forty_trials_climb_a_hill_that_random_ones_rarely_would():
    # One random configuration in 340 is this near the top.
    assert np.median([best_trial(searched(hill, seed=seed).finished).score for seed in range(7)]) > -0.01


def test_of_equally_good_configurations_the_quick_ones_are_tried():
    queue = searched(hill, seconds=lambda params: params["batch_size"] / 32)
    assert tried(queue, "batch_size").count(32) > 17


def test_without_time_a_search_repeats():
    first, second = (
        searched(hill, 16, lambda params, power=power: params["depth"] ** power, weighs_time=False) for power in (0, 2)
    )
    assert [trial.configuration for trial in first.finished] == [trial.configuration for trial in second.finished]


def test_a_region_that_fails_is_left():
    queue = searched(lambda params: None if params["learning_rate"] > 0.011 else params["dropout"])
    assert sum(rate > 0.011 for rate in tried(queue, "learning_rate")) < 5


def test_parallel_suggestions_differ():
    queue = searched(hill, 12)
    assert len({queue.ask()[1].key for _ in range(20)}) == 20


@pytest.mark.parametrize("name", built_in_methods())
def test_every_suggestion_lies_in_its_space(name):
    space, random = load_space(name), np.random.default_rng(0)
    for trial in searched(lambda params: random.random(), 13, space=space).finished[1:]:
        params = trial.configuration.params
        for key, parameter in space.parameters.items():
            free = parameter.searched and parameter.applies(params)
            assert parameter.allows(params[key]) if free else params[key] == parameter.reference


@pytest.mark.parametrize(
    "fields",
    [
        {"range": (1, 9), "log": True},
        {"range": (0, 3)},
        {"range": (1e-5, 0.1), "log": True},
        {"choices": (64, 8, 16)},
        {"choices": ("a", None, 3)},
        {"choices": (True, False)},
        {"choices": (5,)},
    ],
)
def test_an_axis_reaches_every_extreme_and_returns_to_it(fields):
    parameter = Parameter(reference=None, **fields)
    axis = Axis(parameter)
    for value in parameter.extremes():
        assert axis.value(axis.place(value)) == pytest.approx(value)
    assert all(parameter.allows(axis.value(place)) for place in np.linspace(0, 1, 21))
