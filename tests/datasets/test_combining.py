"""Several datasets in one study."""

import shutil
from collections import Counter

import pytest

from pipelines.errors import InputError
from pipelines.protocol.rules import Rules, make_protocol
from pipelines.protocol.splits import make_outer_splits
from study import api
from study.inputs import read_dataset
from study.launch.study_data import make_study_data
from study.workspace import Workspace
from tests.datasets.layouts import write_edf
from tests.running import run_json


@pytest.fixture(scope="module")
def hospitals(tmp_path_factory):
    """The same names of subjects in two layouts, and at two rates."""
    folder = tmp_path_factory.mktemp("hospitals")
    for name, rate, subjects in (("north", 128, 4), ("south", 64, 3)):
        rows = ["file,onset,duration"]
        for number in range(subjects):
            marks = [(5, 4, "seizure")] if name == "north" else []
            write_edf(folder / name / f"p{number}/r{number}.edf", rate=rate, seconds=20 + number, annotations=marks)
            rows.append(f"r{number}.edf,2,3")
        if name == "south":
            (folder / name / "seizures.csv").write_text("\n".join(rows))
    return [folder / "north", folder / "south"]


def test_each_is_read_its_own_way_and_subjects_stay_apart(hospitals, tmp_path):
    found = run_json("describe", "--data", hospitals[0], "--data", hospitals[1], "--workspace", tmp_path)
    assert (found["name"], found["subjects"], found["sampling_rate"]) == ("north+south", 7, 64)
    assert found["by_recording"]["north/r0.edf"] | {"start": 0} == {
        "person": "north/p0",
        "start": 0,
        "seizures": [[5, 9]],
    }
    assert found["by_recording"]["south/r0.edf"]["seizures"] == [[2, 5]]
    named = api.describe(api.Data(data=hospitals, dataset_name="A,B", subjects="p0,B/p1"), workspace=tmp_path)
    assert (named["name"], list(named["people"])) == ("A+B", ["A/p0", "B/p0", "B/p1"])
    assert api.describe(api.Data(data=hospitals[0], dataset_name="Our lab"), workspace=tmp_path)["name"] == "Our lab"


def test_a_table_belongs_to_the_dataset_that_it_lies_in_or_stands_beside(hospitals, tmp_path):
    (other := tmp_path / "other.csv").write_text("file,onset,duration\n" + "".join(f"r{n}.edf,1,1\n" for n in range(4)))
    own = hospitals[1] / "seizures.csv"
    for tables, first in (([own], [[5, 9]]), ([other, own], [[1, 2]])):
        found = api.describe(api.Data(data=hospitals, annotations=tables), workspace=tmp_path)["by_recording"]
        assert (found["north/r0.edf"]["seizures"], found["south/r0.edf"]["seizures"]) == (first, [[2, 5]])
    with pytest.raises(InputError, match="whose --annotations"):
        api.describe(api.Data(data=hospitals, annotations=other), workspace=tmp_path)


def test_a_dataset_is_held_out_whole(hospitals, tmp_path):
    dataset = read_dataset(api.Data(data=hospitals), Workspace(tmp_path))
    north, south = make_protocol(dataset, Rules(split="dataset", nested=True)).outer_splits
    assert (set(north.test), set(south.test)) == (set(south.development), set(north.development))
    assert {subject.split("/")[0] for subject in north.test} == {"north"}
    with pytest.raises(InputError, match="needs several"):
        make_protocol(read_dataset(api.Data(data=hospitals[0]), Workspace(tmp_path)), Rules(split="dataset"))


@pytest.mark.parametrize("seed", range(20))
def test_every_fold_and_test_set_has_its_share_of_each_dataset(seed):
    origins = {f"{name}/{number}": name for name, size in (("a", 15), ("b", 8), ("c", 12)) for number in range(size)}
    positive = {subject: name != "c" for subject, name in origins.items()}
    (single,) = make_outer_splits([positive], 5, seed, (), False, False, origins)
    assert Counter(map(origins.get, single.test)) == {"a": 3, "b": 2, "c": 2}
    tests = [split.test for split in make_outer_splits([positive], 5, seed, (), True, False, origins)]
    for hands in (single.folds, tests):
        for name in "abc":
            counts = [sum(origins[subject] == name for subject in hand) for hand in hands]
            assert 0 < max(counts) <= min(counts) + 1


def test_a_recording_in_two_datasets_is_refused(hospitals, tmp_path):
    copy, home = shutil.copytree(hospitals[0], tmp_path / "copy"), Workspace(tmp_path)
    with pytest.raises(InputError, match="are the same recording"):
        make_study_data(read_dataset(api.Data(data=[hospitals[0], copy]), home), Rules(), home, None)
    with pytest.raises(InputError, match="--dataset-name"):
        api.describe([hospitals[0], hospitals[0]], workspace=tmp_path)


def test_a_parent_folder_of_different_layouts_names_the_command(hospitals, cohort, tmp_path):
    shutil.copytree(hospitals[1], tmp_path / "all/south")
    shutil.copytree(cohort, tmp_path / "all/simulated")
    with pytest.raises(InputError, match=r"different layouts.* --data .* --data "):
        api.describe(tmp_path / "all", workspace=tmp_path)


@pytest.mark.parametrize(
    "call",
    [
        lambda: api.describe(3),
        lambda: api.describe({"data": "eeg"}),
        lambda: api.Data(data=3),
        lambda: api.Data(annotations=[1.5]),
        lambda: api.launch("band_boost", "eeg"),
        lambda: api.launch("band_boost", search={"seed": 1}),
        lambda: api.prepare("band_boost", cluster="auto"),
        lambda: api.load_model(None),
    ],
)
def test_a_wrong_type_is_an_input_error(call):
    with pytest.raises(InputError, match="must be"):
        call()
