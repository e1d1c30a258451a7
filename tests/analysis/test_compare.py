import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import average_precision_score

from pipelines.errors import InputError
from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_point import OperatingPoint
from study.analysis.by_subject import scores_by_subject
from study.analysis.markup import latex_text, markdown_text
from study.analysis.paired import difference_interval
from study.commands.analysis import print_comparison
from study.records.comparison import Comparison
from study.workflows.compare import compare
from tests.analysis.constructed import SUBJECTS, examples, make_study
from tests.running import run_json


def compared(workspace, **options):
    make_study(workspace, "poor", separation=1, **options)
    make_study(workspace, "good", separation=4, **options)
    return compare(["poor", "good"], workspace=workspace)


def test_differences_intervals_and_corrected_p_values_follow_from_the_predictions(tmp_path):
    scores = {}
    for name, separation in (("poor", 1), ("good", 4), ("twin", 4)):
        table = pd.read_csv(make_study(tmp_path, name, separation=separation).path / "predictions.csv")
        scores[name] = [
            average_precision_score(rows["label"], rows["probability"]) for _, rows in table.groupby("subject")
        ]
    comparison = run_json("compare", "poor", "good", "twin", "--workspace", tmp_path, "--out", tmp_path / "out")
    pairs = {(pair["first"], pair["second"]): pair for pair in comparison["pairs"]}
    pair = pairs["good", "poor"]
    assert pair["difference"] == pytest.approx(np.mean(scores["good"]) - np.mean(scores["poor"]))
    assert pair["interval"] == pytest.approx(difference_interval(np.subtract(scores["good"], scores["poor"])))
    assert pair["p_holm"] == pytest.approx(3 * stats.wilcoxon(scores["good"], scores["poor"]).pvalue)
    assert (pair["significant"], pairs["good", "twin"]["significant"]) == (True, False)
    assert not any("reach significance" in note for note in comparison["notes"])
    assert json.loads((tmp_path / "out" / "comparison.json").read_text())["pairs"] == comparison["pairs"]
    assert pd.read_csv(tmp_path / "out" / "studies.csv")["mean"][0] == pytest.approx(np.mean(scores["poor"]))


@pytest.mark.parametrize("subjects", [1, 3])
def test_with_few_subjects_it_says_that_no_test_can_succeed(tmp_path, capsys, subjects):
    comparison = compared(tmp_path, subjects=SUBJECTS[:subjects])
    print_comparison(Comparison(**comparison))
    printed = capsys.readouterr().out
    assert not comparison["pairs"][0]["significant"]
    assert "no difference can reach significance" in printed
    assert "--nested" in printed


def test_files_of_one_class_are_compared_by_accuracy_at_each_outer_folds_threshold(tmp_path):
    files = tuple(f"file{number}" for number in range(12))
    comparison = compared(tmp_path, subjects=files, one_class=files, subjects_known=False, nested=True)
    assert (comparison["metric"], comparison["unit"], comparison["compared"]) == ("accuracy", "file", 12)
    assert [study["mean"] for study in comparison["studies"]] == pytest.approx(
        [s["pooled"] for s in comparison["studies"]]
    )
    with pytest.raises(InputError, match="Use accuracy"):
        compare(["poor", "good"], metric="auroc", workspace=tmp_path)


def test_a_subject_without_seizures_is_left_out_by_name(tmp_path):
    comparison = compared(tmp_path, one_class=["p0"])
    assert comparison["compared"] == len(SUBJECTS) - 1
    assert any("undefined: p0" in note for note in comparison["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "random-windows"}, "--split: subject against random-windows"),
        ({"changes": {"dataset": {"fingerprint": "xyz"}}}, "fingerprint: abc against xyz"),
        ({"subjects": SUBJECTS[:2]}, r"the test set: .* against \['p0', 'p1'\]"),
        ({"changes": {"protocol": {"folds": [["x", "y"]]}}}, "the folds"),
    ],
)
def test_other_data_or_splits_are_refused_with_the_difference(tmp_path, options, message):
    make_study(tmp_path, "one")
    make_study(tmp_path, "other", **options)
    with pytest.raises(InputError, match=message):
        compare(["one", "other"], workspace=tmp_path)


def test_mistaken_arguments_are_refused(tmp_path):
    compared(tmp_path)
    (tmp_path / "file").touch()
    for names, options, message in (
        (["good", "good"], {}, "two different studies"),
        (["good", "por"], {}, "Did you mean 'poor'"),
        (["good", "poor"], {"metric": "auc"}, "Unknown --metric"),
        (["good", "poor"], {"out": tmp_path / "file"}, "--out"),
    ):
        with pytest.raises(InputError, match=message):
            compare(names, workspace=tmp_path, **options)


def test_every_file_carries_the_marks_and_keeps_names_as_text(tmp_path):
    subjects = ("=1+1", r"a_b&\c|<i>")
    folder = Path(compared(tmp_path, subjects=subjects, simulated=True, split="random-windows")["folder"])
    markdown, latex = ((folder / f"comparison.{suffix}").read_text() for suffix in ("md", "tex"))
    assert markdown.count("(SIMULATED DATA, LEAKY SPLIT)") == latex.count("(SIMULATED DATA, LEAKY SPLIT)") == 3
    assert r"| a\_b\&\\c\|\<i\> |" in markdown
    assert r"a\_b\&\textbackslash{}c\textbar{}\textless{}i\textgreater{} & " in latex
    assert pd.read_csv(folder / "by_person.csv")["person"][0] == "'=1+1"
    for name in ("studies", "pairs", "by_person"):
        assert pd.read_csv(folder / f"{name}.csv")[["simulated", "leaky"]].all(axis=None)


def test_a_line_break_in_a_name_does_not_end_a_row():
    assert markdown_text("a\nb") == latex_text("a\nb") == "a b"


def test_files_of_both_classes_are_compared_as_subjects_would_be(tmp_path):
    files, subjects = (compared(tmp_path / str(known), subjects_known=known, nested=True) for known in (False, True))
    assert (files["metric"], files["unit"]) == ("auprc", "file")
    assert files["by_person"] == subjects["by_person"]
    assert not any("one class" in note for note in files["notes"])


def test_unequal_limits_on_false_alarms_are_noted(tmp_path):
    make_study(tmp_path, "free")
    limited = make_study(tmp_path, "limited")
    limited.update_record(settings=limited.record().settings.model_copy(update={"max_false_alarms": 2.0}))
    notes = compare(["free", "limited"], workspace=tmp_path)["notes"]
    assert "The studies had different limits on false alarms: none, 2." in notes


def test_models_of_single_subjects_are_said_to_be_so(tmp_path):
    assert any("nothing about new subjects" in note for note in compared(tmp_path, split="within-subject")["notes"])


@pytest.mark.parametrize("metric", ["event_f1", "f1", "precision"])
def test_whether_someone_is_compared_does_not_depend_on_the_model(metric):
    table, operating_point = (
        examples(["free", "ill"], 600, "detection", ["free"]),
        OperatingPoint(0.5, EventRule(1, 0.5, 1)),
    )
    silent, noisy = table.assign(probability=0.0), table.assign(probability=table["onset"].between(10, 20) * 1.0)
    assert scores_by_subject([(silent, operating_point)], metric) == {"free": 1, "ill": 0}
    assert scores_by_subject([(noisy, operating_point)], metric) == {"free": 0, "ill": 0}


def test_what_an_interval_rests_on_stays_with_it_in_every_file(tmp_path):
    folder, note = Path(compared(tmp_path, subjects=SUBJECTS[:3])["folder"]), "intervals rest on 3 subjects"
    assert note in json.loads((folder / "comparison.json").read_text())["studies"][0]["interval_note"]
    assert note in json.loads((tmp_path / "studies/good/result.json").read_text())["best"]["interval_note"]
    assert note in pd.read_csv(folder / "studies.csv")["interval_note"][0]
    assert "from 3 differences" in pd.read_csv(folder / "pairs.csv")["interval_note"][0]
    assert note in (folder / "comparison.tex").read_text().split(r"\begin{tabular}")[0]
