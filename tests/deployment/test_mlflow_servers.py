"""--tracking-uri against real servers and databases. Run by `make test-mlflow`."""

import importlib.util
import json
import secrets
import shutil
from pathlib import Path

import pytest

from tests.cluster.lab import error_message, finish, postgres_programs
from tests.running import wait_until

HOSTS = ("mlflow", "laptop")
PASSWORD = secrets.token_hex(16)
LOGIN = {"MLFLOW_TRACKING_USERNAME": "admin", "MLFLOW_TRACKING_PASSWORD": PASSWORD}
ALLOWED = "--allowed-hosts=mlflow:*"
CONTENTS = """
import json, sys
from pathlib import Path
from study.tracking.client import open_client
from study.workspace import Workspace
client = open_client(Workspace("."), sys.argv[1])
experiment = [client.get_experiment_by_name(sys.argv[2]).experiment_id]
runs = sorted((run.data.tags["kind"], run.info.status) for run in client.search_runs(experiment))
models = [str(model.status) for model in client.search_logged_models(experiment)]
Path("contents.json").write_text(json.dumps([runs, models]))
"""


class Servers:
    def __init__(self, network, cohort):
        self.network, self.cohort, self.workspace = network, cohort, network.hosts["laptop"].folder / "workspace"

    def start(self, port, command, **variables):
        process = self.network.start("mlflow", command, **variables)
        wait_until(lambda: process.poll() is not None or self.network.hosts["mlflow"].listens(port))
        assert process.poll() is None, process.log.read_text()

    def start_mlflow(self, port, *options, **variables):
        command = ["mlflow", "server", "--host=0.0.0.0", f"--port={port}", "--workers=1", *options]
        store = f"--backend-store-uri=sqlite:////mnt/{port}.db"
        self.start(port, [*command, store], MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", **variables)

    def launch(self, name, uri, **variables):
        study = ["--method", "bands_svm", "--trials", 1, "--folds", 2, "--data", self.cohort, "--name", name]
        return self.network.start("laptop", ["study", "launch", *study, "--tracking-uri", uri], **variables)

    def refusal(self, uri, **variables):
        message = error_message(self.launch("refused", uri, **variables), 2)
        assert not (self.workspace / "studies" / "refused").exists()
        assert PASSWORD not in message
        return message

    def contents(self, name, uri, **variables):
        """The kind and status of each run, and the status of each model."""
        finish(self.network.start("laptop", ["python", "-c", CONTENTS, uri, name], **variables))
        return json.loads((self.workspace.parent / "contents.json").read_text())

    def assert_works(self, name, uri, **variables):
        assert "MLflow has not received" not in finish(self.launch(name, uri, **variables))
        runs = [[kind, "FINISHED"] for kind in ("fold", "fold", "study", "trial")]
        assert self.contents(name, uri, **variables) == [runs, ["READY"]]
        assert PASSWORD not in (self.workspace / "studies" / name / "study.json").read_text()


@pytest.fixture(scope="module")
def servers(network, cohort):
    return Servers(network, cohort)


def test_a_default_server_refuses_its_own_name(servers):
    servers.start_mlflow(5000)
    assert "Start it with --allowed-hosts 'mlflow,mlflow:*'" in servers.refusal("http://mlflow:5000")


def test_a_server_with_a_login(servers):
    if not importlib.util.find_spec("flask_wtf"):
        pytest.skip("needs Flask-WTF")
    keys = {"MLFLOW_FLASK_SERVER_SECRET_KEY": PASSWORD, "MLFLOW_AUTH_ADMIN_PASSWORD": PASSWORD}
    servers.start_mlflow(5001, ALLOWED, "--app-name=basic-auth", **keys)
    for login in ({}, LOGIN | {"MLFLOW_TRACKING_PASSWORD": "wrong"}):
        assert "wants a valid login. Set MLFLOW_TRACKING_USERNAME" in servers.refusal("http://mlflow:5001", **login)
    servers.assert_works("login", "http://mlflow:5001", **LOGIN)

    add_reader = f"""
from mlflow.server.auth.client import AuthServiceClient
from mlflow import MlflowClient
AuthServiceClient("http://mlflow:5001").create_user("reader", "{PASSWORD}")
MlflowClient("http://mlflow:5001").create_experiment("refused")
"""
    finish(servers.network.start("laptop", ["python", "-c", add_reader], **LOGIN))
    reader = LOGIN | {"MLFLOW_TRACKING_USERNAME": "reader"}
    assert "does not let this user write to the experiment 'refused'" in servers.refusal("http://mlflow:5001", **reader)


def test_a_server_with_a_private_certificate(servers):
    key, certificate = (servers.network.root / name for name in ("key.pem", "certificate.pem"))
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=mlflow"]
    files = ["-addext", "subjectAltName=DNS:mlflow", "-keyout", key, "-out", certificate]
    finish(servers.network.start("mlflow", [*request, *files]))
    servers.start_mlflow(5002, ALLOWED, f"--uvicorn-opts=--ssl-keyfile {key} --ssl-certfile {certificate}")
    assert "MLFLOW_TRACKING_SERVER_CERT_PATH" in servers.refusal("https://mlflow:5002")
    servers.assert_works("private", "https://mlflow:5002", MLFLOW_TRACKING_SERVER_CERT_PATH=str(certificate))


def test_a_server_that_cannot_store_files(servers):
    servers.start_mlflow(5003, ALLOWED, "--artifacts-destination=/dev/null/artifacts")
    assert "takes runs but not their files" in servers.refusal("http://mlflow:5003")
    assert "does not speak TLS" in servers.refusal("https://mlflow:5003")


def test_another_kind_of_server(servers):
    servers.start(8000, ["python", "-m", "http.server", 8000])
    assert "is not MLflow" in servers.refusal("http://mlflow:8000")
    assert "does not answer at --tracking-uri http://mlflow:8001 (Connection refused)" in servers.refusal(
        "http://mlflow:8001"
    )


def test_a_slow_and_interrupted_upload_leaves_one_model_and_sensitivity_follows_the_study(servers):
    servers.start_mlflow(5004, ALLOWED)
    servers.start(5005, ["python", Path(__file__).with_name("slow_proxy.py"), 5005, 5004])
    servers.assert_works("slow", "http://mlflow:5005")
    curve = ["study", "sensitivity", "slow", "--param", "window_seconds", "--values", "2,4", "--seeds", 1]
    assert "Runs go where the study's did" in finish(servers.network.start("laptop", curve))
    assert ["sensitivity", "FINISHED"] in servers.contents("slow", "http://mlflow:5005")[0]
    assert not (servers.workspace / "mlflow.db").exists()


@pytest.mark.skipif(not postgres_programs(), reason="needs PostgreSQL")
def test_postgresql(servers):
    script = f"""
        cd /mnt; PATH={postgres_programs()}:$PATH
        initdb --no-sync --auth=scram-sha-256 --username=lab --pwfile=<(echo {PASSWORD}) postgres
        echo "host all all samenet scram-sha-256" >>postgres/pg_hba.conf
        exec postgres -D postgres -h 0.0.0.0 -k /mnt
    """
    servers.start(5432, ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups", "bash", "-ec", script])
    assert "password authentication failed" in servers.refusal("postgresql://lab:wrong@mlflow/postgres")
    assert "needs the database driver pg8000" in servers.refusal(f"postgresql+pg8000://lab:{PASSWORD}@mlflow/postgres")
    servers.assert_works("postgres", f"postgresql://lab:{PASSWORD}@mlflow/postgres")


@pytest.mark.skipif(not shutil.which("mariadbd"), reason="needs MariaDB")
def test_mysql(servers):
    databases = {"named": "utf8mb4", "plain": "utf8mb4", "narrow": "latin1"}
    statements = [f"CREATE DATABASE {name} CHARACTER SET {characters};" for name, characters in databases.items()]
    statements.append(f"GRANT ALL ON *.* TO lab IDENTIFIED BY '{PASSWORD}';")
    (servers.network.root / "start.sql").write_text("\n".join(statements) + "\n")
    script = f"""
        mariadb-install-db --no-defaults --datadir=/mnt/mysql --skip-test-db
        exec mariadbd --no-defaults --user=root --datadir=/mnt/mysql --socket=/mnt/mysql.socket \\
            --init-file={servers.network.root / "start.sql"}
    """
    servers.start(3306, ["bash", "-ec", script])
    servers.assert_works("named", f"mysql+pymysql://lab:{PASSWORD}@mlflow/named")
    servers.assert_works("plain", f"mysql://lab:{PASSWORD}@mlflow/plain")
    assert "with CHARACTER SET utf8mb4" in servers.refusal(f"mysql://lab:{PASSWORD}@mlflow/narrow")
