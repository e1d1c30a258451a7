import shutil
import subprocess
import sys

import pytest

from study.cli import main
from study.options import Search
from study.workspace import Workspace
from tests.running import QUICK


@pytest.fixture
def refusal(capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *arguments: None)

    def message(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (stop.value.code, printed.out) == (2, "")
        return printed.err

    return message


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--trials", "0"], "--trials is 0"),
        (["--trials", "many"], "--trials"),
        (["--folds", "1"], "--folds is 1"),
        (["--trails", "3"], "--trials"),
        (["--split", "random"], "random-windows"),
        (["--set", "depht=2"], "'depth'"),
        (["--set", "trees=2"], "(for multiview_cnn): Unknown parameter 'trees'"),
        (["--set", "window_seconds=2..90"], "at most 60"),
        (["--set", "frame_seconds=2"], "frame_seconds is 2"),
        (["--name", "../a"], "--name"),
        (["--timeout", "soon"], "10m"),
        (["--sampler", "cmaes"], "tpe"),
        (["--test-subjects", "sim9"], "Did you mean"),
        (["--cpus-per-trial", "4096"], "cores"),
        (["--space", "absent.yaml"], "absent.yaml"),
        (["--max-false-alarms", "2"], "60 minutes"),
        (["--metric", "event_f1", "--split", "random-windows"], "needs events"),
        (["--tracking-uri", "mlruns"], "--tracking-uri"),
    ],
)
def test_a_mistake_exits_with_2_before_any_work(refusal, cohort, tmp_path, options, expected):
    assert expected in refusal(
        "launch", "--method", "multiview_cnn", "--data", cohort, "--workspace", tmp_path, *options
    )
    assert not (tmp_path / "stores").exists()
    assert not (tmp_path / "studies").exists()


def test_a_named_study_refuses_changed_settings_with_the_difference(refusal, finished_study, cohort, tmp_path):
    workspace = shutil.copytree(finished_study.workspace, tmp_path / "workspace")
    message = refusal(
        "launch", *QUICK, "--name", "first", "--seed", 4, "--set", "steps=9", "--data", cohort, "--workspace", workspace
    )
    assert "seed was 0, now 4" in message
    assert "steps.reference was 20, now 9" in message


def test_a_running_study_refuses_a_second_launch(refusal, cohort, tmp_path):
    with Workspace(tmp_path).study("busy").locked():
        assert "already running" in refusal(
            "launch", *QUICK, "--name", "busy", "--data", cohort, "--workspace", tmp_path
        )


def test_one_setting_needs_no_tuple():
    assert Search(set="trees=50") == Search(set=("trees=50",))


def test_a_misspelt_study_gets_the_nearest_name(refusal, finished_study):
    assert "Did you mean 'first'" in refusal("status", "frist", "--workspace", finished_study.workspace)


def test_help_imports_no_heavy_library():
    program = (
        "import sys, study.cli; print([name for name in ('numpy', 'torch', 'ray', 'mlflow') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"
