import html
import re
import shlex
import shutil
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.metrics.curve import ranking_metrics
from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.metrics.scores import score_test_set
from study.analysis.by_subject import paired_gain
from study.analysis.events import events_sentence, over_budget
from study.analysis.measures import MEANINGS
from study.analysis.report import write_report
from study.analysis.sensitivity import curve_of, store_curves
from study.analysis.sweeps import Centre, plan_sweeps
from study.cli import app
from study.records.result import NoSplitBySubject
from study.search.journal import SENSITIVITY, open_journal
from study.search.trial_queue import TrialQueue
from study.workflows.report import report
from tests.analysis.constructed import FOLDS, SPACE, SUBJECTS, examples, make_study, run_queue, search
from tests.browser import browser_page
from tests.running import run_json

ODD = "<b>$\\x{$ & 患者\x07"


def words(folder):
    page = write_report(folder).read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


def figure_texts(folder):
    return {path.stem: "".join(ElementTree.parse(path).getroot().itertext()) for path in folder.path.glob("figures/*")}


def add_curves(folder, parameters, **options):
    sweeps = plan_sweeps(SPACE, Centre("reference", 0, SPACE.reference()), parameters, None, 2)
    queue = TrialQueue(open_journal(folder.journal), SENSITIVITY, "auprc", FOLDS)
    queue.enqueue([each for sweep in sweeps for value in sweep.all_values for each in sweep.configurations(value)])
    trials = run_queue(queue, **options)
    store_curves(folder, folder.result(), [curve_of(sweep, trials, "auprc") for sweep in sweeps])


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """A study with every section, and awkward text wherever a user can put it."""
    folder = make_study(
        tmp_path_factory.mktemp("full"),
        subjects=(ODD, "p1", "p2"),
        trials=40,
        simulated=True,
        fails=lambda number, params: f"Diverged {ODD}" if number == 5 else None,
        explanations=[{"title": "Channels", "columns": ["Channel", "Share"], "rows": [[ODD, 0.5]]}],
        changes={"warnings": [f"Skipped {ODD}"], "command": f"study launch --data '{ODD}'"},
    )
    add_curves(folder, ["dummy"])
    add_curves(folder, ["strong", "weak"], fails=lambda number, params: ODD if params["weak"] == "c" else None)
    with matplotlib.rc_context({"text.usetex": True}):
        write_report(folder)
    return folder


def test_it_opens_with_the_test_figure_the_gain_and_the_optimism(full):
    best, reference = full.result().best.to_dict(), full.result().reference.to_dict()
    opening = words(full).split("How it was measured")[0]
    low, high = best["test_intervals"]["auprc"]
    assert f"Test AUPRC {best['test']['auprc']:.3f}" in opening
    assert f"95% interval {low:.3f} to {high:.3f}" in opening
    gain = best["test"]["auprc_by_person"] - reference["test"]["auprc_by_person"]
    assert "Gain from tuning uncertain" in opening
    assert f"by {gain:+.3f} on average, but on only 3 subjects" in opening
    assert f"Validation gave {best['validation']['auprc']:.3f}" in opening
    assert "rest on 3 subjects" in opening
    assert "random forest" not in words(full)


def test_every_figure_is_valid_svg_that_is_marked_and_keeps_names_as_text(full):
    figures = figure_texts(full)
    curves = {f"sensitivity-reference-{name}" for name in SPACE.parameters}
    assert set(figures) == {
        "progress",
        "importance",
        "parameters",
        "roc",
        "precision-recall",
        "reliability",
        "timeline",
        *curves,
    }
    assert all("SIMULATED DATA" in text for text in figures.values())
    assert ODD[:-1] in figures["timeline"]
    assert "strong: matters" in figures["sensitivity-reference-strong"]


@pytest.mark.slow
def test_in_a_browser_no_request_leaves_the_page_and_users_text_is_text(full):
    address, requests, complaints = (full.path / "report.html").as_uri(), [], []
    with browser_page(1280) as page:
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))  # where a blocked request would show
        page.goto(address)
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert complaints == []
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 10
        assert page.locator("b, script").count() == 0
        for section in ("summary", "subjects", "model", "failures", "data", "repeat"):
            assert ODD[:-1] in page.inner_text(f"#{section}")


HONEST = {"test": {"auprc": 0.123, "auroc": 0.456, "accuracy": 0.5}}
KINDS = {
    "one trial": ({"trials": 1}, ["only the reference was run", "Too few trials", "short training length"]),
    "one subject": ({"subjects": ["p0"]}, ["Only 1 subject was tested"]),
    "one class": ({"subjects": ["p0"], "one_class": ["p0"]}, ["Test AUPRC undefined", "all of one class", "no curves"]),
    "failed reference": (
        {"fails": lambda number, params: None if number else "Out of memory."},
        ["the untuned reference failed. Out of memory."],
    ),
    "nested": ({"nested": True}, ["Each of the 8 subjects was tested once", "AUPRC by outer fold"]),
    "files": ({"subjects_known": False, "one_class": SUBJECTS}, ["8 files", "no table by subject"]),
    "leaky": (
        {"split": "random-windows", "changes": {"split_by_person": HONEST}},
        ["AUPRC is 0.123 instead of", "By subject LEAKY SPLIT", "(not leaky)"],
    ),
    "leaky alone": (
        {"split": "random-windows", "changes": {"split_by_person": NoSplitBySubject(error="Too few subjects.")}},
        ["could not be split by subject: Too few subjects."],
    ),
    "prediction": (
        {"task": "prediction", "split": "within-subject", "changes": {"protocol": {"left_out": {"p9": "no clips"}}}},
        ["of 8 seizures", "Time in warning", "chance", "nothing about new subjects", "p9 is left out: no clips."],
    ),
    "leaky hours": (
        {"task": "prediction", "split": "within-subject-shuffled", "changes": {"protocol": {"leaky": True}}},
        ["LEAKY SPLIT: each subject's hours and seizures were split at random"],
    ),
    "tested again": ({"changes": {"protocol": {"times_tested": 3}}}, ["used 3 times"]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_study_is_explained(tmp_path, kind):
    options, phrases = KINDS[kind]
    text = words(make_study(tmp_path, **options))
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"\b(None|nan)\b", text)
    assert ("LEAKY" in text) == kind.startswith("leaky")
    assert "SIMULATED" not in text


def test_files_of_both_classes_get_a_lane_each(tmp_path):
    write_report(folder := make_study(tmp_path, subjects=SUBJECTS[:2], subjects_known=False))
    assert "p1" in figure_texts(folder)["timeline"]


def test_every_measure_is_defined_and_the_commands_for_the_model_exist(finished_study, tmp_path):
    prediction = make_study(tmp_path, task="prediction", split="within-subject")
    assert {*finished_study.result["best"]["test"], *prediction.result().best.test} == set(MEANINGS)
    page = write_report(prediction).read_text()
    assert f">Time in warning</td><td>{MEANINGS['time_in_warning']}" in page
    commands = re.search(r'id="use".*?<pre>(.*?)</pre>', page, re.DOTALL)[1].splitlines()
    parsed = [app.parse_args(shlex.split(line)[1:], exit_on_error=False)[0].__name__ for line in commands]
    assert parsed == ["export", "predict", "evaluate"]


def test_the_answer_comes_with_its_counts_hours_and_intervals():
    table = examples(["p0"], 3990, "detection", ())
    test = score_test_set([(table.assign(probability=table["label"]), OperatingPoint(0.5, EventRule(1, 0.5, 1)))], True)
    sentence = events_sentence(test.metrics, test.intervals)
    assert f"{test.metrics['seizures']} of {test.metrics['seizures']} seizure" in sentence
    assert not over_budget(test.metrics, 0)
    assert "over the budget of 2" in over_budget({"false_alarms_per_day": 2.5}, 2)[0]
    assert "at 0 false alarms a day (0 in 1.1 hours; 95% interval 0 to 79.9), a median of 0 s after onset." in sentence


def test_a_gain_that_only_pooling_shows_is_no_gain():
    table = examples(SUBJECTS[:3], 120, "detection", ())
    noise, offsets = np.random.default_rng(0).normal(size=len(table)), table["run"] * 4
    tuned, reference = (
        table.assign(probability=each) for each in (table["label"] + noise, 2 * table["label"] + noise + offsets)
    )
    assert ranking_metrics(tuned)["auroc"] > ranking_metrics(reference)["auroc"]
    gain = paired_gain([(tuned, OperatingPoint(0.5))], [(reference, OperatingPoint(0.5))], "auroc")
    assert (gain.mean < 0, gain.better, gain.worse) == (True, 0, 3)


def test_its_size_does_not_grow_with_the_test_side(tmp_path):
    assert write_report(make_study(tmp_path, subjects=SUBJECTS[:2], rows=100_000)).stat().st_size < 600_000


def test_trials_of_an_unfinished_extension_are_left_out(tmp_path):
    folder = make_study(tmp_path)
    before = write_report(folder).read_bytes()
    search(open_journal(folder.journal), 6)
    assert write_report(folder).read_bytes() == before


def test_a_study_without_a_result_is_refused(tmp_path):
    make_study(tmp_path).result_file.unlink()
    with pytest.raises(InputError, match="has no result yet"):
        report("known", workspace=tmp_path)


def test_the_command_rewrites_a_launchs_report_from_its_folder_alone(finished_study, tmp_path):
    copy = shutil.copytree(finished_study.folder, tmp_path / "studies" / "first")
    (copy / "report.html").unlink()
    assert run_json("report", "first", "--workspace", tmp_path)["report"] == str(copy / "report.html")
    assert (copy / "report.html").read_bytes() == (finished_study.folder / "report.html").read_bytes()
