import json
import shutil
from pathlib import Path

import pytest

from pipelines.datasets.simulated import Cohort, write_cohort
from pipelines.errors import InputError
from study import api
from study.cli import app
from study.inputs import read_dataset
from study.launch.definition import record_launch, stored_options
from study.launch.lookup import StudyFinder
from study.options import Cluster, Data, Search
from study.workspace import Workspace
from tests.running import run_json

EXAMPLE = Path(__file__).parents[2] / "examples" / "study.toml"


def parsed(*words):
    return app.parse_args(list(map(str, words)), exit_on_error=False, print_error=False)[1].arguments


def written(folder, text):
    folder.mkdir(exist_ok=True)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def test_the_command_line_and_python_read_a_file_alike():
    given, read = parsed("launch", "--config", EXAMPLE), api.read_config(EXAMPLE)
    assert given["search"] == read["search"] == Search(nested=True, set=("filters=[16,32]", "window_seconds=11..31"))
    assert given["workspace"] == read["workspace"] == EXAMPLE.parents[1] / "workspace"
    for data in (given["data_options"], read["data"]):
        assert list(map(Path, data.data)) == [EXAMPLE.parent / "eeg/chbmit", EXAMPLE.parent / "eeg/clinic"]
        assert f"clinic.annotations={EXAMPLE.parent / 'tables/clinic.xlsx'}" in data.dataset_option


def test_flags_override_the_file_and_settings_follow_its_own():
    flags = ["--trials", 3, "--nested=false", "--set", "filters=8", "--data", "other"]
    given = parsed("launch", "--config", EXAMPLE, *flags)
    assert (given["method"], given["trials"], given["search"].nested) == ("invariant_cnn", 3, False)
    assert given["search"].set[-2:] == ("window_seconds=11..31", "filters=8")
    assert (str(given["data_options"].data), given["data_options"].dataset_option) == ("other", ())


def test_a_file_as_windows_saves_it_with_keys_spelt_as_flags(tmp_path):
    text = "\ufeffmethod = 'my.yaml'\r\ntest-subjects = [1, 2]\r\ntimeout = 90\r\nset = 'steps=5'\r\ndata = 'été'\r\n"
    (tmp_path / "study.toml").write_bytes(text.encode())
    read = api.read_config(tmp_path / "study.toml")
    assert (read["method"], Path(read["data"].data)) == (str(tmp_path / "my.yaml"), tmp_path / "été")
    assert read["search"] == Search(test_subjects="1,2", timeout="90", set=("steps=5",))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("trails = 5", "Did you mean 'trials'"),
        ("trials = 'many'", "`trials` is 'many'"),
        ("folds = true", "it takes a value"),
        ("split = 'people'", "'subject', 'dataset'"),
        ("method = multiview_cnn", "Text needs quotes"),
        ("folds = 3\ntrials\u00a0= 5", "Line 2 holds an invisible character (U+00A0 no-break space)"),
        ("trials = 5\u200b", "Line 1 holds an invisible character (U+200B zero width space)"),
        ("nested = tr\u00adue", "(U+00AD soft hyphen)"),
        ("data = 'a\u00a0b'\nmethod = multiview_cnn # c\u00a0d", "Text needs quotes"),
        ("[search]\nfolds = 3", "is not a section"),
        ("format = 2", "Upgrade it"),
        ("[[datasets]]\ndata = 'a'\ntrials = 3", "go above the first"),
        ("[[datasets]]\ndata = 'a'\n[[datasets]]\ndata = 'b'", "also a `name`"),
        ("data = 'a'\n[[datasets]]\ndata = 'b'", "given both at the top"),
    ],
)
def test_a_mistake_names_the_file(tmp_path, text, words):
    with pytest.raises(InputError, match=r"study\.toml") as refusal:
        parsed("launch", "--config", written(tmp_path, text))
    assert words in str(refusal.value)


def test_each_dataset_is_read_with_its_own_options_and_the_written_file_repeats_them(tmp_path, cohort):
    own = write_cohort(tmp_path / "lab" / "own", Cohort(people=4, recordings=1, seconds=60, channels=4, seed=5))
    rows = "".join(f"{path.name},{path.parent.name},10,5,fit\n" for path in sorted(own.rglob("*.edf")))
    (tmp_path / "lab" / "marks.csv").write_text(f"file,subject,onset,duration,label\n{rows}")
    text = f"""
        method = "band_boost"
        [[datasets]]
        name = "first"
        data = '{cohort}'
        subjects = ["sim01", "sim02", "sim03"]
        [[datasets]]
        name = "second"
        data = "own"
        annotations = "marks.csv"
        seizure_labels = ["fit"]
    """
    read, home = api.read_config(written(tmp_path / "lab", text)), Workspace(tmp_path / "workspace")
    home.create()
    dataset = read_dataset(read["data"], home)
    assert list(dataset.origins.values()) == ["first"] * 3 + ["second"] * 4
    assert {tuple(each.seizures[0]) for each in dataset.recordings if each.subject.startswith("second")} == {(10, 15)}

    found = StudyFinder(home, dataset, read["data"], Search(folds=2), Cluster()).find("band_boost", None, "two")
    record = record_launch(found.folder, found.definition, 1, read["data"], Search(folds=2), Cluster())
    for data in (api.read_config(found.folder.config_file)["data"], stored_options(record)[0]):
        again = StudyFinder(home, read_dataset(data, home), data, Search(folds=2), Cluster()).find(
            "band_boost", None, "two"
        )
        assert again.definition.settings == record.settings
    with pytest.raises(InputError, match="Did you mean 'own'"):
        read_dataset(Data(data=[cohort, own], dataset_option="onw.skip_bad=true"), home)


def test_a_studys_written_config_resumes_it_from_another_folder_and_in_a_copy(finished_study, tmp_path):
    folder = shutil.copytree(finished_study.workspace, tmp_path / "copy") / "studies" / "first"
    (tmp_path / "elsewhere").mkdir()
    resumed = run_json("launch", "--config", "../copy/studies/first/study.toml", cwd=tmp_path / "elsewhere")
    assert resumed == finished_study.result == json.loads((folder / "result.json").read_text())
    assert list((tmp_path / "elsewhere").iterdir()) == []
    assert api.read_config(folder / "study.toml")["workspace"] == tmp_path / "copy"
