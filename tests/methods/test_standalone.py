"""What was defined in Python becomes a file that works by itself."""

import functools
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import sklearn.svm
import torch
import torch.nn.functional as F
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch import nn

from pipelines.errors import InputError
from pipelines.spaces.loading import load_space
from pipelines.spaces.standalone import standalone
from study import api
from study.extend import Method, Settings, view
from study.launch.python_method import method_as_file, space_as_file
from study.workspace import Workspace
from tests.methods.cohort import cohort_of, fitted, reloaded

WIDTHS = {"hidden": (np.int64(3), 2), "kinds": {"b", "a"}}
SCALE, RHYTHM, DEVICE = np.array([1.5, 2], np.float32), view("rhythm"), torch.device("cpu")
GENERATOR = np.random.default_rng(0)
squash = functools.partial(F.hardtanh, min_val=-2.0)
double = lambda values: 2 * values  # noqa: E731


@dataclass
class Sizes:
    inputs: int = 2


@torch.no_grad()
def start(layer):
    layer.weight.fill_(float(SCALE.sum()))
    layer.bias.zero_()
    return layer


class Block(nn.Linear):
    pass


class Net(nn.Module):
    def __init__(self, sizes=Sizes(4)):  # noqa: B008
        super().__init__()
        self.layers = nn.ModuleList([start(Block(sizes.inputs, each)).to(DEVICE) for each in WIDTHS["hidden"]])

    @property
    def first(self):
        return self.layers[0]

    def forward(self, values):
        return squash(self.first(values)) * len(WIDTHS["kinds"])


class OwnSettings(Settings):
    c: float = 1.0


class Own(Method[OwnSettings]):
    settings_type = OwnSettings

    def views(self):
        return [RHYTHM]

    def rows(self, windows):
        return windows.take(RHYTHM, 2).mean(axis=(1, 2))

    def fit(self, windows, context):
        self.svm = sklearn.svm.SVC(C=self.settings.c).fit(self.rows(windows), windows.labels)

    def predict(self, windows):
        return 1 / (1 + np.exp(-self.svm.decision_function(self.rows(windows))))

    def state(self):
        return {"svm": self.svm}

    def restore(self, state):
        self.svm = state["svm"]


def signed_root(rows):
    return np.sign(rows) * np.sqrt(np.abs(rows))


def test_a_class_takes_along_what_it_uses_and_nothing_else():
    name, text = standalone(Net)
    script = f"{text}\nimport torch\nprint({name}()(torch.tensor([0.1, -0.2, 0, 0])).tolist())"
    done = subprocess.run([sys.executable, "-I", "-c", script], capture_output=True, text=True, cwd="/")
    assert done.stdout.strip() == str(Net()(torch.tensor([0.1, -0.2, 0, 0])).tolist()), done.stderr
    assert not re.search("sklearn|GENERATOR|tests", text)
    assert "['a', 'b']" in text  # a set's own order differs from run to run


def test_a_class_inside_a_function_keeps_its_closure():
    def make(width):
        class Inner(nn.Linear):
            def __init__(self):
                super().__init__(1, width)

        return Inner

    exec(standalone(make(7))[1], names := {})
    assert names["Inner"]().out_features == 7
    assert standalone(make(7)) == standalone(make(7)) != standalone(make(8))


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (Own, {"window_seconds": 2, "c": [1, 10]}),
        (LogisticRegression, {"C": {"range": (0.1, np.float64(10)), "log": True}}),
        (
            make_pipeline(FunctionTransformer(signed_root), PCA(5), RandomForestClassifier(10)),
            {"pca__n_components": range(3, 6)},
        ),
    ],
)
def test_each_kind_learns_repeats_and_reloads(model, space, tmp_path):
    home, cohort = Workspace(tmp_path), cohort_of(3, 128)
    path, search = Path(method_as_file(model, home)), space_as_file(api.Search(space=space), home)
    path.write_text(path.read_text() + search.space.read_text())
    method = fitted(str(path), cohort)
    said = method.predict(cohort.unseen)
    assert roc_auc_score(cohort.unseen_labels, said) > 0.9
    np.testing.assert_array_equal(fitted(str(path), cohort).predict(cohort.unseen), said)
    np.testing.assert_allclose(reloaded(method, None).predict(cohort.unseen), said)


def test_a_pipelines_own_values_are_the_reference_and_a_trial_changes_a_copy(tmp_path):
    home, pipeline = Workspace(tmp_path), make_pipeline(PCA(5), LogisticRegression(C=0.3))
    given = {"logisticregression__C": {"range": [0.1, 9]}, "pca__n_components": [2, 5]}
    space = load_space(method_as_file(pipeline, home), space=space_as_file(api.Search(space=given), home).space)
    assert space.reference() == {"logisticregression__C": 0.3, "pca__n_components": 5}
    method = space.build({"pca__n_components": 2}, cohort_of(3, 128).montage)
    assert (method.new_classifier().estimator[0].n_components, method.template[0].n_components) == (2, 5)


def test_an_estimators_values_do_not_narrow_its_space(tmp_path):
    home, given = Workspace(tmp_path), {"pca__n_components": [2, 3], "randomforestclassifier__max_depth": [4, None]}
    path = method_as_file(make_pipeline(PCA(0.95), RandomForestClassifier()), home)
    space = load_space(path, space=space_as_file(api.Search(space=given), home).space)
    assert list(space.reference().values()) == [0.95, None]
    assert repr(space.parameters["pca__n_components"].choices) == "(2, 3)"


def test_an_attribute_that_was_set_later_and_the_scripts_place_go_along():
    class Config:
        rate, depth = 1.0, 2

        def place(self):
            return __file__

    Config.rate, Config.sizes = 0.001, [1, 2]
    exec(standalone(Config)[1], names := {})
    copy = names["Config"]()
    assert (copy.rate, copy.depth, copy.sizes, copy.place()) == (0.001, 2, [1, 2], __file__)


def test_a_yaml_file_may_name_a_class_of_the_script(tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["__main__"], "Own", Own, raising=False)
    (tmp_path / "own.yaml").write_text("class: __main__:Own\nparameters: {window_seconds: 2}")
    assert "class Own(" in load_space(str(tmp_path / "own.yaml")).source


class Drawing(nn.Module):
    def forward(self, values):
        return values * GENERATOR.random()


@pytest.mark.parametrize(
    ("method", "space", "words"),
    [
        (Drawing, None, "uses `GENERATOR`.*Make it inside the class"),
        (make_pipeline(FunctionTransformer(double), LogisticRegression()), None, "a lambda"),
        (type("Made", (nn.Module,), {}), None, "code of Made cannot be found"),
        (Net(), None, "Give the class, Net"),
        (LogisticRegression, {"C": (0.1, 10)}, "a range or choices"),
        (LogisticRegression, {"C": [nn.ReLU]}, "C cannot be"),
        (LogisticRegression, {"c_": 1}, "c_"),
        (LogisticRegression, ["C"], "dictionary or a YAML file"),
    ],
)
def test_what_cannot_travel_is_named_before_any_work(method, space, words, tmp_path):
    with pytest.raises(InputError, match=words):
        api.launch(method, 1, search=api.Search(space=space), workspace=tmp_path)
    assert not (tmp_path / "data").exists()
