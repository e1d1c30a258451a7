"""Nothing that a study varies is without effect, and every method can learn."""

from functools import cache
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from pipelines.features.view import MARGIN_SECONDS
from pipelines.learning.method import FitContext, Montage
from pipelines.spaces.documents import built_in_methods
from pipelines.spaces.loading import built_in_documents, load_space
from pipelines.store.windows import Windows
from tests.features.signals import excerpt, noise
from tests.methods.cohort import frames_of, read_by, shortened, space_of

METHODS = [name for name in built_in_methods() if name != "auto"]
PARENTS = {name: parent for name in METHODS if (parent := built_in_documents(name)[name].get("extends"))}
SECONDS, RATE, CHANNELS = 32, 256, 4


@cache
def cohort(microvolts, recordings):
    """Every other recording holds a rhythm, each of its own frequency. The last quarter are not trained on."""
    random, excerpts = np.random.default_rng(0), []
    for number in range(recordings):
        samples = noise(CHANNELS, RATE, SECONDS, seed=number)
        times = np.arange(samples.shape[1]) / RATE - MARGIN_SECONDS
        rhythm = np.sin(2 * np.pi * random.uniform(5.1, 5.5) * times) * np.linspace(1, 0.3, CHANNELS)[:, None]
        excerpts.append(excerpt(samples + (microvolts * rhythm * (number % 2)).astype(np.float32), RATE))
    frames = frames_of(excerpts)
    centres = np.arange(recordings * SECONDS)
    firsts, labels = centres // SECONDS * SECONDS, centres // SECONDS % 2
    windows, trained = Windows(frames, centres, firsts, firsts + SECONDS, labels), centres < 0.75 * len(centres)
    return SimpleNamespace(training=windows[trained], unseen=windows[~trained])


def predictions(space, params, data):
    method = space.build(params, Montage(tuple(f"C{number}" for number in range(CHANNELS)), RATE))
    method.fit(read_by(method, data.training), FitContext(0))
    return method.predict(read_by(method, data.unseen))


def quick_predictions(space, params):
    """On a rhythm too faint to learn, so that no limit is slack."""
    data = cohort(1, 8)
    return predictions(space, params, SimpleNamespace(training=data.training, unseen=data.unseen[::8]))


def differ(first, second):
    return not np.allclose(first, second, rtol=0, atol=1e-7)


def without_effect(space):
    idle, reference = [], shortened(space.reference()) | ({"batch_size": 64} if space.name == "dcca" else {})
    unchanged = cache(lambda *changes: quick_predictions(space, reference | dict(changes)))
    for name, parameter in space.parameters.items():
        # Where another parameter that is searched switches this one off, it is switched on.
        needed = {
            other: values[0]
            for other, values in parameter.when.items()
            if reference[other] not in values and space.parameters[other].allows(values[0])
        }
        if parameter.searched and parameter.applies(reference | needed):
            others = (value for value in parameter.extremes() if value != reference[name])
            changed = (quick_predictions(space, reference | needed | {name: value}) for value in others)
            if not any(differ(each, unchanged(*needed.items())) for each in changed):
                idle.append(name)
    return idle


@pytest.mark.parametrize("name", METHODS)
def test_every_searched_parameter_changes_the_predictions(name):
    assert without_effect(space_of(name)) == []


@pytest.mark.parametrize(
    ("name", "settings"),
    [("multiview_tsk", ["networks=published", "views=frequency"]), ("multiview_cnn", ["depth=1"])],
)
def test_a_parameter_that_a_fixed_one_switches_off_is_not_searched(name, settings):
    assert without_effect(load_space(name, settings=settings)) == []


def test_that_check_catches_a_parameter_without_effect():
    assert without_effect(load_space("psvm", settings=["frame_seconds=1", "frame_seconds=[1,2]"])) == ["frame_seconds"]


@pytest.mark.parametrize("name", PARENTS)
def test_every_ablation_differs_from_its_parent(name):
    spaces = map(space_of, (name, PARENTS[name]))
    assert differ(*(quick_predictions(space, shortened(space.reference())) for space in spaces))


@pytest.mark.parametrize("max_rows", [100, 3000], ids=["both classes fill the cap", "neither does"])
def test_the_kinds_of_oversampling_differ(max_rows):
    space = space_of("multiview_tsk")
    params = shortened(space.reference()) | {"max_rows": max_rows}
    outputs = [quick_predictions(space, params | {"oversampling": kind}) for kind in ("sliding", "smote", "none")]
    assert all(differ(*pair) for pair in combinations(outputs, 2))


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_every_reference_learns_an_obvious_rhythm(name):
    space, data = space_of(name), cohort(150, 16)
    assert roc_auc_score(data.unseen.labels, predictions(space, space.reference(), data)) > 0.95
