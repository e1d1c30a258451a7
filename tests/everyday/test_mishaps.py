"""Damaged databases, full and foreign disks, killed launches, and a model far from its project."""

import ast
import contextlib
import importlib.metadata
import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import pipelines
from study.machines.temporary import temporary_folder
from study.tracking.client import without_sql
from study.tracking.logged_model import REQUIREMENTS
from tests.running import (
    PATIENCE_SECONDS,
    QUICK,
    assert_records_agree,
    command,
    run_study,
    start_study,
    survivors,
    wait_until,
)

# Without site, the file that points to an editable project is not read.
SCORE_ALONE = """
import importlib.util, json, sys
paths, absent, model, *files = sys.argv[1:]
sys.path += json.loads(paths)
sys.modules.update(dict.fromkeys(json.loads(absent)))
assert not any(map(importlib.util.find_spec, ("study", "pipelines", "search_spaces")))
import mlflow
print(mlflow.pyfunc.load_model(model).predict(files)["probability"].tolist())
"""
FILL_AND_TRACK = """
import contextlib, sys
from study.tracking.runs import ParentRun
from study.tracking.tracker import Tracker
from study.tracking.client import open_client
from study.workspace import Workspace

home = Workspace(sys.argv[1])
open_client(home, None)
with contextlib.suppress(OSError):
    (home.path / "filler").write_bytes(bytes(2**23))
with contextlib.suppress(KeyboardInterrupt), Tracker(home, None) as tracker:
    tracker.begin(ParentRun("a", "a", "id", {}, {}, 0))
    raise KeyboardInterrupt
"""


@pytest.fixture
def workspace(finished_study, tmp_path):
    return shutil.copytree(finished_study.workspace, tmp_path / "copy")


def run(*words, **options):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=PATIENCE_SECONDS, **options)


def on_small_disk(folder, options, *words):
    """Run a command with a file system of its own at `folder`."""
    mounted = ["unshare", "-rm", "sh", "-c", f'mount -t tmpfs -o {options} disk "$0" && exec "$@"', folder]
    if not shutil.which("unshare") or run(*mounted, "true").returncode:
        pytest.skip("this user cannot mount a file system")
    return run(*mounted, *words)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def spoil(file, how):
    if how == "text":
        file.write_text("no database\n" * 20)
    elif how == "cut short":
        os.truncate(file, file.stat().st_size // 2)
    else:
        with contextlib.closing(sqlite3.connect(file)) as database:
            database.executescript(how)


OTHER_VERSION = "UPDATE alembic_version SET version_num = 'later';"


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ("text", "is damaged"),
        ("cut short", "is damaged"),
        ("DROP TABLE alembic_version", "not MLflow's"),
        (OTHER_VERSION, "another version of MLflow"),
        (f"{OTHER_VERSION} DROP TABLE logged_model_tags", "another version of MLflow"),
    ],
)
def test_a_database_that_cannot_be_used_is_named_and_kept(workspace, how, words):
    spoil(file := workspace / "mlflow.db", how)
    before = file.read_bytes()
    for arguments in (["ui", "--port", free_port()], ["delete", "first", "--yes"]):
        message = run_study(*arguments, "--workspace", workspace, expect=2).stderr
        assert message.count(f"Error: {file} ") == 1 and words in message and "SQL" not in message
    assert file.read_bytes() == before
    assert "first" in run_study("status", "--workspace", workspace).stdout


@pytest.mark.parametrize("how", ["text", OTHER_VERSION])
def test_a_launch_warns_once_and_a_new_database_gets_its_runs(workspace, how):
    spoil(file := workspace / "mlflow.db", how)
    launch = ["launch", "--config", workspace / "studies" / "first" / "study.toml"]
    (warning,) = [line for line in run_study(*launch).stderr.splitlines() if "MLflow" in line]
    assert str(file) in warning
    file.unlink()
    run_study(*launch)
    assert_records_agree(workspace, "first", 8)


def test_a_server_that_fails_is_quoted_and_no_file_of_the_user_is_touched(workspace):
    (workspace / "ui.log").write_text("my notes")
    environment = os.environ | {"MLFLOW_STATIC_PREFIX": "without a slash"}
    message = run_study("ui", "--port", free_port(), "--workspace", workspace, env=environment, expect=1).stderr
    assert "must begin with a '/'" in message
    assert (workspace / "ui.log").read_text() == "my notes"


@pytest.mark.parametrize("arguments", [["ui", "--port", free_port], ["delete", "first", "--yes"]])
def test_another_users_workspace_is_refused_with_the_path(workspace, arguments):
    for path in [workspace, *workspace.rglob("*")]:
        path.chmod(0o555)
    as_a_user = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []
    arguments = [each() if callable(each) else each for each in arguments]
    done = run(*as_a_user, *command(*arguments, "--workspace", workspace))
    assert done.returncode == 2 and f" {workspace}" in done.stderr and "Traceback" not in done.stderr


def test_a_read_only_file_system_is_refused_with_the_path(tmp_path, cohort):
    launch = command("launch", *QUICK, "--data", cohort, "--workspace", tmp_path / "new")
    done = on_small_disk(tmp_path, "ro", *launch)
    assert done.returncode == 2 and str(tmp_path / "new") in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_full_disk_is_reported_without_sql(tmp_path):
    done = on_small_disk(tmp_path, "size=4m", sys.executable, "-c", FILL_AND_TRACK, tmp_path)
    assert done.returncode == 0 and done.stderr.count("its disk is full") == 1, done.stderr
    assert "sql" not in done.stderr.lower().replace(str(tmp_path).lower(), "")


def test_a_servers_error_loses_its_sql():
    text = "RestException: (psycopg2.errors.DiskFull) could not extend file\nHINT: x\n[SQL: INSERT INTO runs]"
    assert without_sql(text) == "could not extend file"


@pytest.mark.slow
def test_a_launch_clears_what_a_killed_one_left_and_nothing_else(cohort, tmp_path):
    # pytest's own folder is too long for Ray's sockets.
    with tempfile.TemporaryDirectory(dir="/tmp") as name, temporary_folder("study-", name) as in_use:
        root, environment = Path(name), os.environ | {"TMPDIR": name}
        launch = ["launch", *QUICK, "--data", cohort, "--workspace"]
        killed = start_study(*launch, tmp_path / "killed", "--trials", 200, env=environment)
        try:
            wait_until(lambda: list(root.glob("study-tune-*/tune-*")), killed)
            with temporary_folder("study-", name):
                (left,) = root.glob("study-tune-*")
                assert list(root.glob("ray*"))
        finally:
            family = psutil.Process(killed.pid).children(recursive=True)
            killed.kill()
            killed.communicate()
        assert survivors(family, 60) == []
        kept = {in_use, shutil.copytree(left, root / "study-tune-copy"), root / "ray", root / "study-link"}
        (root / "ray").mkdir()
        (root / "study-link").symlink_to(left)
        if os.getuid() == 0:
            with temporary_folder("study-", name) as made:
                shutil.copytree(made, tmp_path / made.name)
            os.chown(shutil.move(tmp_path / made.name, made), 12345, 12345)
            kept.add(made)
        run_study(*launch, tmp_path / "later", "--trials", 1, env=environment)
        assert {*root.glob("ray*"), *root.glob("study-*")} == kept


def installed_with(lines):
    """The distributions that pip would install for these requirements."""
    found, waiting = set(), [(Requirement(line).name, "") for line in lines]
    while waiting:
        name, extra = waiting.pop()
        if (entry := (canonicalize_name(name), extra)) not in found:
            found.add(entry)
            for needed in map(Requirement, importlib.metadata.requires(name) or []):
                if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                    waiting += [(needed.name, each) for each in ("", *needed.extras)]
    return {name for name, _ in found}


def modules_outside(distributions):
    providers = importlib.metadata.packages_distributions()
    return {module for module, own in providers.items() if distributions.isdisjoint(map(canonicalize_name, own))}


def test_the_logged_model_scores_with_its_requirements_alone(finished_study, cohort, tmp_path):
    (logged,) = finished_study.workspace.glob("mlflow-artifacts/**/MLmodel")
    model = shutil.copytree(logged.parent, tmp_path / "model")
    requirements = (model / "requirements.txt").read_text().splitlines()
    assert not [line for line in requirements if "+" in line or "seizure" in line]
    absent = modules_outside(installed_with(requirements)) - {"study", "pipelines", "search_spaces"}
    assert {"ray", "optuna"} <= absent
    is_ensemble = finished_study.result["recommended"]["model"] == "ensemble"
    expected = pd.read_csv(finished_study.folder / f"predictions{'_ensemble' * is_ensemble}.csv")
    files = [next(cohort.rglob(name)) for name in expected["recording"].unique()]
    libraries = json.dumps([each for each in sys.path if each.endswith("-packages")])
    done = run(sys.executable, "-I", "-S", "-c", SCORE_ALONE, libraries, json.dumps(list(absent)), model, *files)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(json.loads(done.stdout), expected["probability"], atol=1e-5)


def test_the_requirements_cover_every_method_and_format():
    nodes = [
        node for file in Path(pipelines.__path__[0]).rglob("*.py") for node in ast.walk(ast.parse(file.read_text()))
    ]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    unlisted = modules_outside(set(map(canonicalize_name, REQUIREMENTS))) - {"pipelines", "search_spaces"}
    unlisted -= {"mne", "pymatreader"}  # the optional readers
    assert not unlisted & {name.partition(".")[0] for name in names} - sys.stdlib_module_names


def test_a_model_that_names_the_old_loader_still_scores(finished_study, cohort, tmp_path):
    (logged,) = finished_study.workspace.glob("mlflow-artifacts/**/MLmodel")
    model = shutil.copytree(logged.parent, tmp_path / "model", ignore=shutil.ignore_patterns("code"))
    old = logged.read_text().replace("seizure_study_loader", "study.tracking.logged_model").replace("code: code", "")
    (model / "MLmodel").write_text(old)
    program = "import sys, mlflow; assert len(mlflow.pyfunc.load_model(sys.argv[1]).predict(sys.argv[2:]))"
    done = run(sys.executable, "-c", program, model, next(cohort.rglob("*.edf")))
    assert done.returncode == 0, done.stderr
