"""Mistakes in setting up a cluster end in one message, before any work."""

import pytest

from tests.cluster.lab import error_message, finish

MISTAKES = {
    "too large a trial": (["--gpus-per-trial", 2], {}, "No node can run a trial of 1 CPU and 2 GPU"),
    "no head": (["--address", "head:6380"], {}, "No Ray head answers at --address head:6380"),
    "a job server's address": (["--address", "http://head:8265"], {}, "use `ray job submit`"),
    "no MLflow": (["--tracking-uri", "http://mlflow:5001"], {}, "MLflow does not answer"),
    "no bucket": ([], {"storage": "s3://absent/shared"}, "--storage s3://absent/shared cannot be written to"),
    "an unshared folder": ([], {"storage": "/mnt/features"}, "does not see what this machine wrote"),
    "a wrong token": ([], {"RAY_AUTH_TOKEN": "0" * 32}, "needs its token"),
    "a driver outside": ([], {"on": "laptop"}, "This machine is not a node of the cluster"),
    "no Dask scheduler": (["--dask-scheduler", "tcp://worker1:8790"], {}, "No Dask scheduler answers"),
}


@pytest.fixture(scope="module")
def attempts(lab):
    """Started together, because most of them only wait."""
    return {name: lab.launch(name.replace("'", ""), 1, *flags, **more) for name, (flags, more, _) in MISTAKES.items()}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_and_leaves_no_study(lab, attempts, mistake):
    assert MISTAKES[mistake][2] in error_message(attempts[mistake], 2)
    assert not (lab.workspace / "studies" / mistake / "study.json").exists()


def test_an_address_needs_storage(lab):
    process = lab.start("head", ["study", "launch", "--method", "multiview_cnn", "--address", "auto"])
    assert "--address needs --storage" in error_message(process, 2)


def test_a_node_with_another_version_is_named(lab):
    installed, older = lab.root / "code" / "study" / "__init__.py", lab.root / "older.py"
    older.write_text('__version__ = "0.0.1"\n')
    lab.hosts["worker2"].mount_over(installed, older)
    try:
        message = error_message(lab.launch("version", 1), 2)
    finally:
        lab.hosts["worker2"].shell(f"umount {installed}")
    assert "The node worker2 (10.77.0.6) has seizure-study 0.0.1" in message


def test_a_node_does_not_start_without_a_token(lab):
    process = lab.start("laptop", ["study", "node", "head"], RAY_AUTH_TOKEN="")
    assert "needs the cluster's token" in error_message(process, 2)


def test_the_job_server_refuses_a_client_without_the_token(lab):
    script = "import requests; print(requests.get('http://head:8265/api/jobs/').status_code)"
    assert finish(lab.start("laptop", ["python", "-c", script])).strip() == "401"
