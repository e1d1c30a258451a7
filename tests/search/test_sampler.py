import numpy as np
import optuna
import pytest
from optuna.storages import InMemoryStorage
from scipy import integrate, optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from pipelines.spaces.documents import built_in_methods
from pipelines.spaces.loading import load_space
from pipelines.spaces.parameter import Parameter
from study.search.axis import Axes, Axis, count_configurations
from study.search.journal import FoldReport, best_trial
from study.search.search_queue import SearchPolicy, SearchQueue
from study.search.surrogate import (
    GaussianProcess,
    Kernel,
    expected_improvement,
    kernel_loss,
    left_out_errors,
)


def searched(score, trials=40, seconds=lambda params: 1.0, space=None, seed=0, time_pressure=0, target=0, **policy):
    space = space or load_space("multiview_cnn").model_copy(update={"starts": ()})
    queue = SearchQueue(InMemoryStorage(), "s", "auroc", 1, space, seed, SearchPolicy(**policy))
    queue.target = target or trials
    for _ in range(trials):
        number, candidate = queue.ask(time_pressure)
        if (value := score(candidate.params)) is None:
            queue.fail(number, "Training diverged.")
        else:
            metrics = {"auroc": value}
            queue.report(number, FoldReport(0, metrics, metrics, seconds(candidate.params), 1, "node", "cpu"))
    return queue


def hill(params):
    distance = (np.log10(params["learning_rate"]) + 3) ** 2 + 4 * (params["dropout"] - 0.5) ** 2
    return -distance - 0.3 * (params["optimizer"] != "momentum")


def test_left_out_errors_equal_scikit_learns_prediction_from_the_others():
    random = np.random.default_rng(0)
    points, values = random.random((20, 3)), random.normal(size=20)
    noise, lengths = random.uniform(0.1, 0.5, 20), np.array([0.3, 1, 2])
    others = GaussianProcessRegressor(Matern(lengths, nu=2.5), alpha=noise[1:], optimizer=None)
    (predicted,) = others.fit(points[1:], values[1:]).predict(points[:1])
    assert left_out_errors(points, values, noise, lengths)[0] == pytest.approx(values[0] - predicted)


def test_the_process_with_a_fitted_kernel_equals_scikit_learns():
    random = np.random.default_rng(0)
    points, wanted, extra = random.random((20, 3)), random.random((5, 3)), random.uniform(0, 0.3, 20)
    values = np.sin(5 * points[:, 0]) + random.normal(0, 0.1, 20)
    kernel = Kernel.fitted(points, values, extra)
    assert kernel.lengths[0] < kernel.lengths[1:].min() / 2
    theirs = kernel.variance * Matern(kernel.lengths, nu=2.5)
    reference = GaussianProcessRegressor(theirs, alpha=kernel.noise + extra, optimizer=None).fit(points, values)
    np.testing.assert_allclose(
        GaussianProcess(kernel, points, values, extra).predict(wanted), reference.predict(wanted, True)
    )
    at = random.normal(size=5)
    numeric = optimize.approx_fprime(at, lambda each: kernel_loss(each, points, values, extra)[0])
    np.testing.assert_allclose(kernel_loss(at, points, values, extra)[1], numeric, atol=1e-4)


def test_expected_improvement_is_its_integral():
    expected, _ = integrate.quad(lambda score: (score - 1) * stats.norm.pdf(score, 0.4, 0.7), 1, np.inf)
    assert expected_improvement(np.array([0.4]), np.array([0.7]), 1) == pytest.approx([expected])


def test_forty_trials_climb_a_hill_that_random_ones_rarely_would():
    # One random configuration in 340 is this near the top.
    assert np.median([best_trial(searched(hill, seed=seed).finished).score for seed in range(7)]) > -0.01


def test_of_equally_good_configurations_the_quick_ones_are_tried_when_time_is_short():
    def spent(time_pressure):
        options = {"seconds": lambda params: params["batch_size"] / 32, "time_pressure": time_pressure}
        queues = (searched(hill, seed=seed, **options) for seed in range(3))
        return sum(trial.folds[0].seconds for queue in queues for trial in queue.finished[10:])

    assert spent(1) < 0.7 * spent(0)


def test_a_long_search_weighs_time_as_one_that_is_short_of_time_does():
    def tried(**options):
        queue = searched(hill, 16, lambda params: params["depth"] ** 2, **options)
        return [trial.configuration for trial in queue.finished]

    assert tried(target=200) == tried(time_pressure=1) != tried()
    assert tried(target=200, may_weigh_time=False) == tried()


def test_time_plays_no_part_in_a_short_search():
    first, second = (searched(hill, 16, lambda params, power=power: params["depth"] ** power) for power in (0, 2))
    assert [trial.configuration for trial in first.finished] == [trial.configuration for trial in second.finished]


def test_without_time_a_search_repeats():
    first, second = (
        searched(
            hill,
            16,
            lambda params, power=power: params["depth"] ** power,
            time_pressure=1,
            may_weigh_time=False,
        )
        for power in (0, 2)
    )
    assert [trial.configuration for trial in first.finished] == [trial.configuration for trial in second.finished]


def test_a_region_that_fails_is_left():
    def score(params):
        return None if params["learning_rate"] > 0.011 else params["dropout"]

    def failures(sampler):
        later = [trial for seed in range(4) for trial in searched(score, seed=seed, sampler=sampler).finished[10:]]
        return sum(trial.state == "failed" for trial in later)

    assert failures("default") <= failures("random") / 2


def small_space(method, *searched):
    fixed = [
        f"{name}={value}"
        for name, each in load_space(method).all_parameters().items()
        if each.searched and name != "method"
        for value in [each.reference]
    ]
    return load_space(method, settings=[*fixed, *searched])


@pytest.mark.parametrize(
    ("method", "searched", "count"),
    [
        ("multiview_cnn", ["filters=[8,16,32,64]", "batch_size=[32,64,128]", "optimizer=[sgd,adam]"], 24),
        ("multiview_cnn", ["depth=1..3", "dropout=[0.1,0.3,0.5]"], 1 + 1 + 2 * 3),  # one layer has no dropout
        ("auto", ["method=[invariant_cnn,multiview_cnn]", "multiview_cnn.depth=1..5"], 1 + 5),
    ],
)
def test_no_configuration_is_repeated_while_another_is_untried(method, searched, count):
    space, random = small_space(method, *searched), np.random.default_rng(0)
    assert count_configurations(space, 1000) == count
    keys = [trial.configuration.key for trial in searched_at_random(space, count + 1, random)]
    assert len(set(keys[:count])) == len(set(keys)) == count


def searched_at_random(space, trials, random):
    return searched(lambda params: random.random(), trials, space=space).finished


def test_a_range_of_floats_never_runs_out():
    assert count_configurations(load_space("multiview_cnn"), 1000) == 1000


def test_parallel_suggestions_differ():
    queue = searched(hill, 12)
    assert len({queue.ask()[1].key for _ in range(20)}) == 20


@pytest.mark.parametrize("name", built_in_methods())
def test_every_suggestion_lies_in_its_space(name):
    space, random = load_space(name), np.random.default_rng(0)
    for trial in searched(lambda params: random.random(), 13, space=space).finished[1:]:
        params = trial.configuration.params
        assert set(space.method_params(params)) == set(space.method_space(params).parameters)
        for key, parameter in space.method_space(params).parameters.items():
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


@pytest.mark.parametrize("name", ["multiview_cnn", "multiview_tsk", "invariant_cnn"])
def test_many_places_give_the_points_of_their_configurations(name):
    axes = Axes(load_space(name))
    places = np.vstack([np.random.default_rng(0).random((200, len(axes))), np.zeros(len(axes)), np.ones(len(axes))])
    np.testing.assert_allclose(axes.points_at(places), axes.points(list(map(axes.configuration, places))))


def test_the_starts_follow_the_reference_within_the_users_ranges():
    space = load_space("multiview_cnn", settings=["window_seconds=2..3", "filters=8"])
    assert len(space.starts) == 4
    params = [trial.configuration.params for trial in searched(hill, 5, space=space).finished]
    assert params == [space.reference(), *space.starts]
    assert {(each["window_seconds"], each["filters"]) for each in params[1:]} == {(3, 8)}


@pytest.mark.parametrize(("name", "sampler"), [("tpe", "TPESampler"), ("gp", "GPSampler"), ("random", "RandomSampler")])
def test_optunas_own_samplers_search_after_the_reference(name, sampler):
    queue = searched(hill, 12, sampler=name)
    assert type(queue.study.sampler) is getattr(optuna.samplers, sampler)
    assert queue.finished[0].configuration.params == queue.space.reference()
    assert len({trial.configuration.key for trial in queue.finished}) == 12


@pytest.mark.parametrize("seed", range(3))
def test_auto_tries_every_method_and_moves_to_the_best(seed):
    space, random = load_space("auto"), np.random.default_rng(seed)

    def score(params):
        if params["method"] == "multiview_tsk":
            return None
        return 0.8 + 0.1 * (params["method"] == "robust_sae") + random.normal(0, 0.02)

    methods = [trial.configuration.params["method"] for trial in searched(score, 50, space=space, seed=seed).finished]
    assert methods[: len(space.methods)] == list(space.methods)
    assert methods.count("robust_sae") > 30
    assert methods.count("multiview_tsk") == 1


def test_optunas_tpe_searches_auto_too():
    queue = searched(lambda params: params["window_seconds"] / 60, 20, space=load_space("auto"), sampler="tpe")
    assert len({trial.configuration.params["method"] for trial in queue.finished}) > 3


@pytest.mark.parametrize(("name", "fewest"), [("context_fusion", 5), ("multiview_tsk", 5), ("robust_sae", 3)])
def test_some_trials_keep_the_slow_stages_of_an_earlier_one(name, fewest):
    space = load_space(name)
    trials = searched(
        lambda params: -np.abs(np.subtract(Axes(space).places(params), 0.3)).sum(), trials=24, space=space
    ).finished
    later = space.method_type.later_parameters
    early = [{key: value for key, value in trial.configuration.params.items() if key not in later} for trial in trials]
    assert sum(each in early[:place] for place, each in enumerate(early)) >= fewest
    assert len({trial.configuration.key for trial in trials}) == 24
