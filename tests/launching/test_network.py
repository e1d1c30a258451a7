import ipaddress
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.running import PATIENCE_SECONDS, QUICK, command

pytestmark = pytest.mark.slow

ADDRESS = re.compile(r'inet_addr\("([^"]+)"\)|inet_pton\(AF_INET6, "([^"]+)"')
SWITCHES = ("RAY_", "MLFLOW_", "AWS_", "PYTEST_", "CI", "DO_NOT_TRACK")
# With loopback alone, a fault in the guard is seen in the trace and still reaches nobody.
LOOPBACK_ONLY = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
LOOPBACK_ONLY += ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def addresses(trace):
    """Every address that was bound, connected or sent to."""
    found = {ipaddress.ip_address(four or six) for four, six in ADDRESS.findall(trace)}
    return {getattr(address, "ipv4_mapped", None) or address for address in found}


def beyond_loopback(trace):
    # A look-up would leave through a resolver that listens on loopback.
    return {str(address) for address in addresses(trace) if not address.is_loopback} | (
        {"DNS"} if "htons(53)" in trace else set()
    )


@pytest.fixture
def isolated():
    if not all(map(shutil.which, ("strace", "unshare", "ip"))) or subprocess.run([*LOOPBACK_ONLY, "true"]).returncode:
        pytest.skip("needs strace, iproute2 and the right to make a network namespace")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(SWITCHES)}

    def run(*words):
        done = subprocess.run(
            [*LOOPBACK_ONLY, *words], env=environment, capture_output=True, text=True, timeout=PATIENCE_SECONDS
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_check_can_fail():
    made_up = """
        1 connect(3, {sa_family=AF_INET, sin_port=htons(80), sin_addr=inet_addr("192.0.2.7")}, 16) = -1 ENETUNREACH
        1 bind(4, {sa_family=AF_INET, sin_port=htons(0), sin_addr=inet_addr("0.0.0.0")}, 16) = 0
        1 bind(5, {sa_family=AF_INET6, sin6_port=htons(0), inet_pton(AF_INET6, "::", &sin6_addr)}, 28) = 0
        1 connect(6, {sa_family=AF_INET, sin_port=htons(53), sin_addr=inet_addr("127.0.0.53")}, 16) = 0
        1 connect(7, {sa_family=AF_INET6, inet_pton(AF_INET6, "::ffff:127.0.0.1", &sin6_addr)}, 28) = 0
    """
    assert beyond_loopback(made_up) == {"192.0.2.7", "0.0.0.0", "::", "DNS"}


def test_a_study_binds_and_connects_to_loopback_alone(isolated, cohort, tmp_path):
    trace = tmp_path / "trace"
    tracing = ["strace", "--follow-forks", "--seccomp-bpf", "--trace=connect,bind,sendto,sendmmsg", "--string-limit=0"]
    isolated(
        *tracing,
        f"--output={trace}",
        *command("launch", *QUICK, "--trials", 2, "--data", cohort, "--workspace", tmp_path),
    )
    assert ipaddress.ip_address("127.0.0.1") in addresses(trace.read_text())
    assert beyond_loopback(trace.read_text()) == set()


def test_mlflows_telemetry_is_off_outside_tests_too(isolated, tmp_path):
    program = (
        "import sys; from study.tracking.client import open_client; from study.workspace import Workspace\n"
        "open_client(Workspace(sys.argv[1]), None)\n"
        "from mlflow.telemetry.utils import is_telemetry_disabled; print(is_telemetry_disabled())"
    )
    assert isolated(sys.executable, "-c", program, str(tmp_path)) == "True\n"


def test_ray_would_not_upload_the_working_folder_under_uv_even_if_it_was_imported_first(isolated):
    program = (
        "import os; os.environ.pop('RAY_ENABLE_UV_RUN_RUNTIME_ENV', None)\n"
        "from ray._private import ray_constants as read; from study.machines.network import silence_libraries\n"
        "before = read.RAY_ENABLE_UV_RUN_RUNTIME_ENV; silence_libraries()\n"
        "print(before, read.RAY_ENABLE_UV_RUN_RUNTIME_ENV)"
    )
    assert isolated(sys.executable, "-c", program) == "True False\n"
