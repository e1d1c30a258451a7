"""No command removes or replaces a file that it did not write, or that someone has changed since."""

import hashlib
import json
import os
import random
import re
import shutil
import time
import unicodedata
from pathlib import Path

import pytest

from pipelines.errors import InputError
from pipelines.ownership import RECEIPT, OwnFolder
from study import api
from study.workspace import Workspace
from tests.datasets.layouts import write_edf

RELEASE = Path(__file__).parents[1] / "releases" / "0.2.0"
HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"


@pytest.fixture
def home(finished_study, tmp_path):
    return shutil.copytree(finished_study.workspace, tmp_path / "workspace")


def plant(path, content=b"mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_stores_leaves_a_folder_that_is_no_workspace_as_it_was(tmp_path, capsys):
    for name in ("raw_eeg/a.edf", "raw_eeg/store.json", "notes.txt", "parts/list.txt", "bands-0123456789abcdef/a.edf"):
        plant(tmp_path / "stores" / name)
    before = files_in(tmp_path)
    assert api.stores(remove_unused=True, workspace=tmp_path) == []
    assert files_in(tmp_path) == before
    assert "raw_eeg/a.edf" in capsys.readouterr().err


def test_workspaces_that_share_their_stores_remove_only_what_neither_uses(home, cohort, tmp_path):
    (other := tmp_path / "other").mkdir()
    (other / "stores").symlink_to(home / "stores")
    before = files_in(home / "stores")
    assert [each["studies"] for each in api.stores(remove_unused=True, workspace=other)] == [
        [str(home / "studies/first")]
    ] * 4
    shutil.copytree(home / "studies", other / "studies")
    api.prepare("multiview_cnn", data=cohort, search=api.Search(folds=3), workspace=other)
    api.delete("first", workspace=home)
    assert not any(each["removed"] for each in api.stores(remove_unused=True, workspace=home))
    assert set(before) <= set(files_in(home / "stores"))
    api.delete("first", workspace=other)
    assert [each["removed"] for each in api.stores(remove_unused=True, workspace=other)] == [True] * 4
    assert not set(before) & set(files_in(home / "stores"))


def test_the_name_of_a_deleted_study_never_stands_for_another(home):
    shutil.copytree(home / "studies/first", home / "studies/first2")
    assert api.delete("first", workspace=home)["kept"] == []
    for command in (api.delete, api.report, api.load_model):
        with pytest.raises(InputError, match="'first' has been deleted"):
            command("first", workspace=home)
    assert api.status("fir", workspace=home)[0]["name"] == "first2"
    shutil.copytree(home / "studies/first2", home / "studies/first")
    assert api.status("first", workspace=home)[0]["name"] == "first"


def test_deleting_a_link_leaves_the_original_and_says_so(home, tmp_path, capsys):
    (tmp_path / "other/studies").mkdir(parents=True)
    (tmp_path / "other/studies/first").symlink_to(home / "studies/first")
    before = files_in(home)
    api.delete("first", workspace=tmp_path / "other")
    assert (files_in(home), list((tmp_path / "other/studies").iterdir())) == (before, [])
    assert f"stays in {home / 'studies/first'}" in capsys.readouterr().err


def test_deleting_keeps_and_names_what_a_user_added_or_changed(home):
    folder, (copy,) = home / "studies/first", home.glob("mlflow-artifacts/*/artifacts/trials.csv")
    mine = [plant(path) for path in (copy, folder / "figures/mine.svg", folder / "state/a.edf", folder / "trials.csv")]
    assert api.delete("first", workspace=home)["kept"] == list(map(str, mine))
    assert files_in(folder) == ["figures/mine.svg", "state/a.edf", "trials.csv"]
    assert all(path.read_bytes() == b"mine" for path in mine)


def test_an_edited_output_stops_a_launch_before_its_trials_but_an_edited_config_does_not(home, finished_study):
    folder = Workspace(home).study("first")
    folder.config_file.write_text(edited := folder.config_file.read_text().replace("trials = 8", "trials = 9  # more"))
    plant(folder.path / "predictions.csv")
    with pytest.raises(InputError, match=r"predictions\.csv has been changed since it was written"):
        api.launch(**api.read_config(folder.config_file))
    assert (len(api.trials("first", workspace=home)), folder.config_file.read_text()) == (8, edited)


def test_what_a_release_wrote_without_a_receipt_is_known_by_name_unless_it_is_newer(tmp_path):
    home = shutil.copytree(RELEASE / "stored", tmp_path / "stored", copy_function=shutil.copy)
    edited, added = home / "studies/old/trials.csv", plant(home / "studies/old/figures/mine.svg")
    for later, path in enumerate((edited, added, added.parent), 1):
        os.utime(path, (time.time() + 600 * later,) * 2)
    assert api.delete("old", workspace=home)["kept"] == [str(added), str(edited)]
    api.stores(remove_unused=True, workspace=home)
    assert files_in(home / "stores") == []


@pytest.fixture
def nights(cohort, tmp_path):
    """Two patients, each with a night1.edf."""
    sources = sorted(cohort.rglob("*.edf"))
    return [
        plant(tmp_path / f"ward/{name}/night1.edf", path.read_bytes())
        for name, path in zip("ab", sources, strict=False)
    ]


def test_one_patients_output_is_not_replaced_by_anothers_and_says_where_it_came_from(finished_study, nights, tmp_path):
    out, model = tmp_path / "out", finished_study.folder
    notice = plant(out / "NOTICE.txt")
    api.predict(model, nights[0], out, model="ensemble")
    result = api.predict(model, nights[0], out, model="best")
    written = {path: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(InputError, match=r"night1_probabilities\.csv holds the output for another recording"):
        api.predict(model, nights[1], out)
    assert written == {path: path.read_bytes() for path in out.iterdir()}
    assert notice.read_bytes() == b"mine"
    line = json.loads((out / RECEIPT).read_text().splitlines()[-1])
    assert line["recordings"] == {"night1.edf": hashlib.sha256(nights[0].read_bytes()).hexdigest()}
    assert (line["file"], line["model"], line["model"]["name"]) == ("night1_events.tsv", result["model"], "first")
    assert len({each["events"] for each in api.predict(model, nights, out)["recordings"]}) == 2


def test_predict_refuses_to_replace_annotations_even_beside_probabilities(finished_study, nights, tmp_path):
    mine = [plant(tmp_path / "out/night1_events.tsv"), plant(tmp_path / "out/night1_probabilities.csv")]
    with pytest.raises(InputError, match=r"night1_events\.tsv is not known to be"):
        api.predict(finished_study.folder, nights[0], tmp_path / "out")
    assert [path.read_bytes() for path in mine] == [b"mine"] * 2


def test_detections_become_labels_only_by_being_corrected(finished_study, nights, tmp_path):
    folder, events = nights[0].parent, nights[0].with_name("night1_events.tsv")

    def seizures():
        found = api.describe(folder, workspace=tmp_path)
        return found["by_recording"]["night1.edf"]["seizures"], " ".join(found["warnings"])

    model = shutil.copytree(finished_study.folder / "model", tmp_path / "model")
    saved = json.loads((model / "model.json").read_text())
    saved["decision"]["events"]["threshold"] = 0
    (model / "model.json").write_text(json.dumps(saved))
    assert api.predict(model, folder, folder)["recordings"][0]["seizures"] == 1
    detected = events.read_text()
    events.with_name("night1_probabilities.csv").unlink()
    for text in (detected, detected.replace(".00", "").replace("\n", "\r\n")):
        events.write_text(text)
        assert seizures()[0] == []
        assert "detections are not read as labels: night1_events.tsv" in seizures()[1]

    events.write_text(re.sub(r"sz\t[\d.]+", "sz\tn/a", detected))
    assert seizures()[0] == [[0, 240]]
    api.predict(model, shutil.copy(nights[1], folder / "night2.edf"), folder)
    with pytest.raises(InputError, match=r"night2_events\.tsv holds detections that nobody has checked"):
        seizures()
    for path in folder.glob("night2*"):
        path.unlink()

    events.write_text(corrected := detected.replace("0.00\t240.00\tsz", "10.00\t20.00\tsz"))
    assert seizures()[0] == [[10, 30]]
    with pytest.raises(InputError, match=r"night1_events\.tsv has been changed"):
        api.predict(model, folder, folder)
    assert events.read_text() == corrected

    (folder / RECEIPT).unlink()
    for text in (detected, f"{HEADER}0.00\t240.00\tbckg\t0.98\tn/a\tn/a\t240.00\n"):
        events.write_text(text)
        with pytest.raises(InputError, match="looks like a model's detections"):
            seizures()
    events.write_text(f"{HEADER}10.00\t20.00\tsz\tn/a\tn/a\tn/a\t240.00\n")
    assert seizures()[0] == [[10, 30]]


def test_an_export_keeps_links_and_fills_its_folder_in_place(home, cohort, tmp_path):
    (out := tmp_path / "out").mkdir()
    for target in (cohort / "sim01", tmp_path / "not mounted.edf"):
        (out / "link").symlink_to(target)
        with pytest.raises(InputError, match="holds other files, such as link"):
            api.export("first", out, workspace=home)
        (out / "link").unlink()
    # A mount point can be neither removed nor renamed.
    shutil.copytree(RELEASE / "final-model", out, dirs_exist_ok=True, copy_function=shutil.copy)
    (out / "lost+found").mkdir()
    before = out.stat().st_ino
    api.export("first", out, model="best", workspace=home)
    assert (out.stat().st_ino, (out / "lost+found").is_dir(), (out / "member-0").exists()) == (before, True, False)
    assert len(api.load_model(out).predict(cohort / "sim01")) == 240
    plant(out / "NOTICE.txt")
    with pytest.raises(InputError, match=r"NOTICE\.txt has been changed"):
        api.export("first", out, workspace=home)


def test_a_receipt_that_was_cut_short_loses_only_its_last_line(tmp_path):
    OwnFolder(tmp_path).write({"a": "1", "b": "2"})
    plant(tmp_path / RECEIPT, (tmp_path / RECEIPT).read_bytes()[:-20])
    OwnFolder(tmp_path).write({"c": "3"})
    assert OwnFolder(tmp_path).foreign() == ["b"]


def test_a_dataset_is_called_after_its_folder_and_an_accent_may_be_written_apart(tmp_path):
    folder = write_edf(tmp_path / unicodedata.normalize("NFD", "Zürich (2024)") / "anna/a.edf").parents[1]
    assert api.describe(folder, workspace=tmp_path)["name"] == "Zürich _2024_"
    named = api.Data(data=folder, dataset_name=unicodedata.normalize("NFD", "Genève"))
    assert api.describe(named, workspace=tmp_path)["name"] == "Genève"


def test_a_study_is_found_under_the_name_that_its_dataset_had(home, cohort, finished_study):
    folder = Workspace(home).study("first")
    folder.update_record(settings=folder.record().settings.model_copy(update={"dataset": "files"}))
    assert api.launch(**api.read_config(folder.config_file)) == finished_study.result


NAMES = ("notes.txt", "a.edf", "NOTICE.txt", "model.json", "report.html", "pairs.csv", "fingerprints.json", "ui.log")
NAMES += ("sim01_01_events.tsv", "sensitivity.csv", "progress.svg", "figures", "member-9", ".unfinished-mine")


@pytest.mark.parametrize("seed", range(3))
def test_every_planted_byte_survives_any_commands(home, cohort, tmp_path, seed):
    chance, out, elsewhere = random.Random(seed), tmp_path / "out", tmp_path / "elsewhere"
    shutil.copytree(home / "studies/first", home / "studies/first2")
    options, planted, links, done = {"workspace": home}, {}, {}, []
    config = api.read_config(home / "studies/first/study.toml")
    commands = {
        "predict": lambda: api.predict("first", cohort / "sim01", out / "scored", **options),
        "compare": lambda: api.compare(["first", "first2"], out=chance.choice([None, out / "scored"]), **options),
        "report": lambda: api.report("first", **options),
        "evaluate": lambda: api.evaluate("first", api.Data(data=cohort, subjects="sim01"), **options),
        "annotations": lambda: api.annotations(cohort, out / "scored/pairs.csv", **options),
        "stores": lambda: api.stores(remove_unused=True, **options),
        "prepare": lambda: api.prepare("band_boost", data=cohort, **options),
    }
    slow = {
        "launch": lambda: api.launch(**config | {"trials": 9}),
        "export": lambda: api.export("first", out / "model", model="best", **options),
        "sensitivity": lambda: api.sensitivity("first", param="batch_size", values="16", seeds=1, **options),
    }
    order = [*commands.items(), *commands.items(), *slow.items()]
    chance.shuffle(order)
    order += [(name, lambda name=name: api.delete(name, **options)) for name in ("first", "first", "first2")]
    for folder in (out / "scored", out / "model"):
        folder.mkdir(parents=True)

    def plant_something():
        content, paths = chance.randbytes(20), sorted(path for root in (home, out) for path in root.rglob("*"))
        paths = [path for path in paths if not path.is_symlink()]
        if (kind := chance.choice(["file", "file", "link", "edit"])) == "edit":
            outputs = {".csv", ".tsv", ".txt", ".svg", ".html", ".md", ".tex", ".toml"}
            path = chance.choice([each for each in paths if each.suffix in outputs and each.is_file()])
            planted[path] = plant(path, path.read_bytes() + content).read_bytes()
            return
        # Most folders are those of stores and of MLflow, so each depth gets the same chance.
        folders = [home, *(each for each in paths if each.is_dir())]
        depth = chance.choice(sorted({len(each.parts) for each in folders}))
        path = chance.choice([each for each in folders if len(each.parts) == depth]) / chance.choice(NAMES)
        if not os.path.lexists(path):
            target = plant(path if kind == "file" else elsewhere / content.hex() / "progress.svg", content)
            planted[target] = content
            if kind == "link":
                path.symlink_to(links.setdefault(path, chance.choice([target, target.parent])))

    for name, command in [*order, ("stores", commands["stores"])]:
        for _ in range(3):
            plant_something()
        try:
            command()
            done.append(name)
        except InputError as refusal:
            causes = ["has been deleted", "exists, and may hold", *(path.name for path in (*planted, *links))]
            assert any(cause in str(refusal) for cause in causes), refusal
        assert {path: path.read_bytes() for path in planted} == planted, name
        assert {path: path.readlink() for path in links} == links, name
    assert done[-3:] == ["first", "first2", "stores"]
    assert Workspace(home).studies() == []
