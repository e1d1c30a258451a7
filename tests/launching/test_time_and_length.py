"""A search that only its timeout ends, and training that grows with the data."""

import shlex

import pytest

from pipelines.spaces.loading import load_space
from study import api
from study.inputs import read_dataset
from study.launch import training_length
from study.launch.definition import record_launch
from study.launch.lookup import StudyFinder
from study.options import Cluster, Data, Search
from study.workspace import Workspace
from tests.running import run_json


@pytest.mark.slow
def test_a_timeout_alone_searches_until_no_configuration_is_left(cohort, tmp_path):
    (tmp_path / "guess.py").write_text(
        "from sklearn.dummy import DummyClassifier\n\nclass Guess(DummyClassifier): ...\n"
    )
    space = "class: guess.py:Guess\nparameters: {random_state: {reference: 1, range: [1, 5]}}\n"
    (tmp_path / "guess.yaml").write_text(space)
    options = ["--timeout", "9m", "--folds", 2, "--name", "a", "--data", cohort, "--workspace", tmp_path]
    result = run_json("launch", "--method", tmp_path / "guess.yaml", *options)
    assert sorted(api.trials("a", workspace=tmp_path)["params.random_state"]) == [1, 2, 3, 4, 5]
    assert "--trials" not in result["command"]
    (status,) = api.status("a", workspace=tmp_path)
    assert (status["state"], status["trials"]["target"]) == ("finished", 5)


@pytest.fixture
def find(cohort, tmp_path, monkeypatch):
    """The cohort counts as huge."""
    monkeypatch.setattr(training_length, "EXAMPLES_A_LENGTH", 1)
    monkeypatch.setattr(training_length, "trials_that_gpus_hold", list)
    (home := Workspace(tmp_path)).create()
    data = Data(data=cohort)
    dataset = read_dataset(data, home)

    def found(method="multiview_cnn", cluster=Cluster(parallel_trials=2), store=False, **options):
        finder = StudyFinder(home, dataset, data, Search(**options), cluster)
        study = finder.find(method, load_space(method), None)
        if store:
            study.folder.path.mkdir(parents=True)
            record_launch(study.folder, study.definition, 1, data, study.definition.search, Cluster())
        return study

    return found


def steps(study):
    return study.definition.space.reference()["steps"]


def test_training_grows_with_the_data_and_the_device_within_the_time(find, monkeypatch):
    assert [steps(find(timeout=each)) for each in (None, "5m", "1m")] == [800, 400, 200]
    assert [steps(find(set=("steps=50",))), steps(find(preset="paper")), steps(find("robust_sae"))] == [50, 200, 300]
    assert set(find("auto").definition.longer_training) == {
        *("invariant_cnn.steps=2400", "multiview_cnn.steps=800"),
        *("multiview_conva.steps=400", "multiview_ssda.steps=400"),
    }
    monkeypatch.setattr(training_length, "trials_that_gpus_hold", lambda: [8])
    assert [steps(find()), steps(find(cluster=Cluster(gpus_per_trial=0)))] == [3200, 800]


@pytest.mark.parametrize(("timeout", "kept"), [(None, 800), ("1m", 200)])
def test_a_stored_study_keeps_its_length_and_its_command_repeats_it(find, monkeypatch, timeout, kept):
    first = find(timeout=timeout, store=True)
    monkeypatch.setattr(training_length, "trials_that_gpus_hold", lambda: [8])
    again = find()
    assert (again.folder.name, steps(again), again.outdated) == (first.folder.name, kept, False)
    assert ("steps=800" in shlex.split(first.folder.record().command)) == (kept == 800)
    assert find(set=(f"steps={kept}",)).folder.name == first.folder.name
