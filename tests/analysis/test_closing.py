"""The lines that end a launch."""

import shlex

import pytest

from study.analysis.finished_study import FinishedStudy
from study.analysis.headline import chance_level, repeats_sentence, tuning
from study.cli import app
from study.commands.closing import print_closing, print_next
from study.records.result import Gain
from tests.analysis.constructed import SUBJECTS, make_study
from tests.analysis.test_report import HONEST

KINDS = {
    "many subjects": ({}, "On 8 subjects that the search never saw", "a hospital that is not in these data"),
    "two subjects": ({"subjects": SUBJECTS[:2]}, "tuning helped is uncertain", "rest on 2 subjects"),
    "nested": ({"nested": True}, "each tested by a search that never saw them", "hospital"),
    "nested trials": ({"nested": True}, "24 trials in 2 searches", "hospital"),
    "simulated": ({"simulated": True}, "(SIMULATED DATA)", "say nothing about real patients"),
    "leaky": (
        {"split": "random-windows", "simulated": True, "changes": {"split_by_person": HONEST}},
        "(SIMULATED DATA, LEAKY SPLIT)",
        "AUPRC is 0.123 instead of",
    ),
    "files": ({"subjects_known": False, "one_class": SUBJECTS}, "On 8 files", "Subjects are not known"),
    "prediction": ({"task": "prediction", "split": "within-subject"}, "of 8 seizures", "nothing about new subjects"),
    "one class": ({"subjects": ["p0"], "one_class": ["p0"]}, "AUPRC is undefined", "rest on 1 subject,"),
    "tested again": ({"changes": {"protocol": {"times_tested": 3}}}, "AUPRC is", "used 3 times"),
    "one trial": ({"trials": 1}, "Nothing was tuned", "hospital"),
    "failed reference": (
        {"fails": lambda number, params: None if number else "Full."},
        "(1 failed)",
        "hospital",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_few_lines_give_the_model_its_figures_one_caveat_and_a_command_that_exists(tmp_path, capsys, kind):
    options, phrase, caveat = KINDS[kind]
    make_study(tmp_path, "my study", **{"trials": 12} | options)
    print_next(print_closing("my study", tmp_path), "band_boost", tmp_path)
    lines = capsys.readouterr().out.strip().splitlines()
    assert len(lines) <= 9
    assert [line.split(":")[0] for line in (lines[1], *lines[-4:])] == [
        "Recommended",
        "Caveat",
        "Model",
        "Report",
        "Next",
    ]
    assert phrase in " ".join(lines[:-4])
    assert caveat in lines[-4]
    assert app.parse_args(shlex.split(lines[-1])[2:], exit_on_error=False)[1].arguments["workspace"] == tmp_path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return FinishedStudy(make_study(tmp_path_factory.mktemp("closing"), trials=12))


@pytest.mark.parametrize(
    ("mean", "interval", "compared", "figure", "words"),
    [
        (0.0001, [-0.0002, 0.0004], 8, "none", "Tuning made no difference to AUPRC on 8 subjects."),
        (0.0, None, 2, "none", "no difference"),
        (0.05, [0.049, 0.051], 2, "uncertain", "by +0.050 on average, but on only 2 subjects."),
        (0.05, [0.01, 0.09], 8, "+0.050", "Tuning helped: "),
        (-0.05, [-0.09, -0.01], 8, "-0.050", "Tuning did harm: "),
        (0.05, [-0.01, 0.09], 8, "+0.050", "is not shown to help"),
        (
            0.0,
            [-0.1, 0.1],
            8,
            "under 0.001",
            "by under 0.001 on average over 8 subjects (95% interval -0.100 to +0.100)",
        ),
    ],
)
def test_the_gain_looks_no_surer_than_it_is(study, mean, interval, compared, figure, words):
    study.gain = Gain(metric="auprc", mean=mean, interval=interval, better=2, worse=0, compared=compared)
    shown, sentence = tuning(study)
    assert shown == figure
    assert words in sentence


def test_guessing_scores_the_share_of_seizure_among_the_subjects_who_count(tmp_path):
    study = FinishedStudy(make_study(tmp_path, subjects=SUBJECTS[:2], one_class=["p0"]))
    levels = [chance_level(study, metric) for metric in ("auprc", "auprc_by_person", "auroc_by_person", "f1")]
    assert levels == [30 / 240, 30 / 120, 0.5, None]


def test_counts_over_seeds_have_one_decimal_and_scores_three(tmp_path):
    repeats = {
        "runs": [{"seizures_found": 17, "false_alarms": alarms, "auprc": 0.965} for alarms in (0, 1)],
        "mean": {"seizures_found": 17, "false_alarms": 0.5, "auprc": 0.965},
        "deviation": {"seizures_found": 0, "false_alarms": 0.5**0.5, "auprc": 0},
    }
    study = FinishedStudy(make_study(tmp_path, changes={"repeats": {"best": repeats}}), "best")
    assert repeats_sentence(study).endswith("seizures found 17.0 ± 0.0, false alarms 0.5 ± 0.7, AUPRC 0.965 ± 0.000.")
