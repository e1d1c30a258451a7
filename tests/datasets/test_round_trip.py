"""The table that `study annotations` writes gives the same reading back, however a spreadsheet saves it."""

import csv
import io
import json
import shutil

import openpyxl
import pytest

from pipelines.errors import InputError
from study import api
from tests.datasets.layouts import write_edf, write_three_layouts
from tests.running import run_json, run_study

SAME = ("name", "subjects", "seizures", "seizure_seconds", "channels", "by_recording")


def described(data, workspace, **options):
    found = api.describe(api.Data(data=data, **options), workspace=workspace)
    return {key: found[key] for key in SAME}


def assert_round_trip(data, tmp_path, **options):
    table = api.annotations(api.Data(data=data, **options), tmp_path / "out.csv", workspace=tmp_path)["table"]
    assert described(data, tmp_path, **options | {"annotations": table}) == described(data, tmp_path, **options)


@pytest.mark.parametrize("layout", ["chbmit", "bids", "files"])
def test_each_layout_comes_back_exactly(tmp_path, layout):
    options = write_three_layouts(tmp_path, 2)[layout]
    assert_round_trip(options.data, tmp_path, annotations=options.annotations)


@pytest.mark.parametrize("name", ["chbmit-annotations", "chbmit-excerpts", "siena-excerpts", "bids-sidecars/seizeit2"])
def test_real_data_come_back_exactly(real_data, tmp_path, name):
    assert_round_trip(real_data / name, tmp_path)


@pytest.fixture
def lab(tmp_path):
    marks = [(1.234, 3, "Seizure, no response"), (12.5, 7.5, "seizure")]
    for name, own in {"007/Müller 1": marks, "=8/r": [(5, None, "sz onset"), (9, None, "sz end")], "=8/s": []}.items():
        write_edf(tmp_path / "eeg" / f"{name}.edf", annotations=own)
    api.annotations(api.Data(data=tmp_path / "eeg"), tmp_path / "out.csv", workspace=tmp_path)
    return list(csv.reader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig"))))


def as_number(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252", "mac-roman"])
@pytest.mark.parametrize(("separator", "mark"), [",.", ";,", ";.", "\t,", ",,"])
def test_saved_again_it_is_read_the_same_or_refused(lab, tmp_path, encoding, separator, mark):
    rows = [
        [f"{cell:g}".replace(".", mark) if isinstance(cell, float) else cell for cell in map(as_number, row)]
        for row in lab
    ]
    with (tmp_path / "saved.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows([rows[0], *rows[:0:-1]])
    if encoding == "mac-roman":
        with pytest.raises(InputError, match="save the table as UTF-8"):
            described(tmp_path / "eeg", tmp_path, annotations=tmp_path / "saved.csv")
    else:
        found = described(tmp_path / "eeg", tmp_path, annotations=tmp_path / "saved.csv")
        assert found == described(tmp_path / "eeg", tmp_path)


def test_saved_as_a_workbook_it_is_read_the_same(lab, tmp_path):
    book = openpyxl.Workbook()
    for row in lab:
        book.active.append(list(map(as_number, row)))
    book.save(tmp_path / "saved.xlsx")
    found = described(tmp_path / "eeg", tmp_path, annotations=tmp_path / "saved.xlsx")
    assert found == described(tmp_path / "eeg", tmp_path)


@pytest.mark.slow
def test_a_doubt_stops_a_study_is_flagged_in_the_table_and_is_settled_there(tmp_path):
    write_edf(tmp_path / "eeg/p/a.edf", annotations=[(3, 5, "seizure"), (100, 9, "possible sz")], seconds=120)
    data, table = ("--data", tmp_path / "eeg", "--workspace", tmp_path), tmp_path / "seizures.csv"
    assert "study annotations" in run_study("launch", "--method", "band_boost", *data, expect=2).stderr
    assert run_json("annotations", *data, "--out", table)["doubtful"] == 1
    assert "p,p/a.edf,100,109,doubtful,'possible sz' at 100 s," in table.read_text()
    with pytest.raises(InputError, match=r"line 3: .* Change it to seizure or to no seizure"):
        described(tmp_path / "eeg", tmp_path, annotations=table)
    written = table.read_text()
    for label, seizures in (("no seizure", [[3, 8]]), ("Seizure", [[3, 8], [100, 109]])):
        table.write_text(written.replace("doubtful", label))
        expected = {"a.edf": {"person": "p", "start": 0, "seizures": seizures}}
        assert described(tmp_path / "eeg", tmp_path, annotations=table)["by_recording"] == expected
    with pytest.raises(InputError, match="may hold your corrections"):
        api.annotations(api.Data(data=tmp_path / "eeg"), table, workspace=tmp_path)


def test_a_label_in_colour_is_read_and_a_mistyped_one_stops(lab, tmp_path):
    table, text = tmp_path / "edited.csv", (tmp_path / "out.csv").read_text("utf-8-sig")
    table.write_text(text.replace(",seizure,", ",\x1b[31mseizure\x1b[0m,", 1))
    assert described(tmp_path / "eeg", tmp_path, annotations=table) == described(tmp_path / "eeg", tmp_path)
    table.write_text(text.replace(",seizure,", ",sxizzre,", 1))
    with pytest.raises(InputError, match="'sxizzre' is a seizure"):
        described(tmp_path / "eeg", tmp_path, annotations=table)


def test_the_awkward_inputs_are_read_as_they_expect(real_data, tmp_path, monkeypatch):
    cases = sorted(real_data.glob("awkward-inputs*/*/expected.json"))
    assert len(cases) == 56
    refused = []
    for path in cases:
        expected = json.loads(path.read_text())
        monkeypatch.chdir(shutil.copytree(path.parent, tmp_path / path.parent.relative_to(real_data)))
        options = {flag[2:].replace("-", "_"): value for flag, value in zip(*[iter(expected["args"])] * 2, strict=True)}
        try:
            found = api.describe(api.Data(data=".", **options), workspace=tmp_path)
        except InputError as error:
            assert any(word in str(error) for word in expected.get("or_refusal", ())), (path, error)
            refused.append(path.parent.name)
            continue
        recordings = found["by_recording"]
        assert {key: found[key] for key in expected["expect"]} == expected["expect"], path
        assert {name: each["seizures"] for name, each in recordings.items() if each["seizures"]} == expected["onsets"]
        assert {name: recordings[name]["start"] for name in expected.get("starts", ())} == expected.get("starts", {})
        assert set(expected.get("channels", ())) <= set(found["channels"]), path
        assert all(word in " ".join(found["warnings"]) for word in expected.get("warns", ())), path
    assert refused == [
        *("kaggle-other-contest", "kaggle-other-contest", "marker-file-missing", "marks-past-cut-signal"),
        *("marks-seizure-unnamed", "marks-start-end-dropped"),
    ]
