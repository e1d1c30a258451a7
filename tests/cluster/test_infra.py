"""Static checks of infra/. Nothing here needs a container engine, Kubernetes or Slurm."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from study.cli import app
from study.machines.network import SILENT
from tests.cluster.lab import REPOSITORY, SERVICES

INFRA = REPOSITORY / "infra"
DOCKERFILE = (INFRA / "Dockerfile").read_text()
RAY_JOB = yaml.safe_load((INFRA / "rayjob.yaml").read_text())["spec"]
RAY_CLUSTER = RAY_JOB["rayClusterSpec"]
GROUPS = [RAY_CLUSTER["headGroupSpec"], *RAY_CLUSTER["workerGroupSpecs"]]


def validate(tool, *arguments):
    program = shutil.which(tool, path=Path(sys.executable).parent) or shutil.which(tool)
    if program is None:
        pytest.skip(f"{tool} is missing: run .ci/install-cluster-tools")
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, timeout=300, check=False)
    return done.returncode, done.stdout + done.stderr


def parsed(words):
    """The function and arguments that a `study` command line stands for."""
    assert words[0] == "study"
    command, bound, _ = app.parse_args(words[1:], exit_on_error=False, print_error=False)
    return command.__name__, bound.arguments


def compose_launch():
    entrypoint = SERVICES["launch"]["entrypoint"]
    return parsed([*entrypoint[entrypoint.index("--") + 1 :], "--method=multiview_cnn"])


def test_the_dockerfile_passes_hadolint():
    assert validate("hadolint", INFRA / "Dockerfile") == (0, "")


def test_the_scripts_pass_shellcheck():
    scripts = ("infra/study.sbatch", ".ci/install-cluster-tools", "tests/deployment/make-base-image")
    assert validate("shellcheck", *(REPOSITORY / script for script in scripts)) == (0, "")


def test_the_compose_files_follow_the_specification():
    code, output = validate("check-jsonschema", "--builtin-schema", "vendor.compose-spec", *INFRA.glob("compose*.yaml"))
    assert code == 0, output


@pytest.mark.parametrize(("extra", "valid"), [({}, True), ({"restartPolcy": "Never"}, False)])
def test_the_ray_jobs_pods_follow_the_kubernetes_schema(tmp_path, extra, valid):
    pods = [
        {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "node"}, "spec": group["template"]["spec"] | extra}
        for group in GROUPS
    ]
    (tmp_path / "pods.yaml").write_text(yaml.safe_dump_all(pods))
    code, output = validate("kubernetes-validate", "--strict", tmp_path / "pods.yaml")
    assert (code == 0) == valid, output


def image_variables():
    words = shlex.split(re.search(r"^ENV (.*)", DOCKERFILE.replace("\\\n", ""), re.M)[1])
    return dict(word.split("=") for word in words)


def test_the_image_is_not_root_and_guards_a_plain_ray_start():
    variables = image_variables()
    assert variables.items() >= (SILENT | {"RAY_AUTH_MODE": "token", "AWS_EC2_METADATA_DISABLED": "true"}).items()
    assert f"echo '{{}}' >{variables['HOME']}/ray_bootstrap_config.yaml" in DOCKERFILE
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.M) == ["1000"]


def test_compose_publishes_only_on_loopback_and_holds_no_secret():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    variables = [item for service in SERVICES.values() for item in service["environment"].items()]
    secrets = {value for name, value in variables if re.search("PASSWORD|TOKEN|KEY", name)}
    assert secrets
    assert all(re.fullmatch(r"\$\{\w+:\?\}", value) for value in secrets)


def test_the_ray_job_has_a_token_an_autoscaling_gpu_group_and_the_installed_ray():
    from importlib.metadata import version

    (gpu_group,) = RAY_CLUSTER["workerGroupSpecs"]
    assert RAY_CLUSTER["authOptions"] == {"mode": "token"}
    assert RAY_CLUSTER["rayVersion"] == version("ray")
    assert RAY_CLUSTER["enableInTreeAutoscaling"]
    assert gpu_group["minReplicas"] == 0 < gpu_group["maxReplicas"]
    assert "nvidia.com/gpu" in gpu_group["template"]["spec"]["containers"][0]["resources"]["limits"]


def test_the_ray_job_launches_as_compose_does():
    (name, arguments), (_, in_compose) = parsed(shlex.split(RAY_JOB["entrypoint"])), compose_launch()
    assert name == "launch"
    for option in ("address", "storage", "tracking_uri"):
        assert getattr(arguments["cluster"], option) == getattr(in_compose["cluster"], option)


@pytest.mark.parametrize("group", GROUPS, ids=["head", "gpu"])
def test_ray_start_accepts_the_ray_jobs_parameters(group):
    from ray.scripts.scripts import start

    # As the operator writes them into a shell command.
    line = " ".join(
        f"--{name}" if value == "true" else f"--{name}={value}" for name, value in group["rayStartParams"].items()
    )
    assert start.make_context("start", shlex.split(line)).params["resources"] == "{}"


def test_the_autoscaler_reads_the_ray_job_without_complaint(caplog):
    from ray.autoscaler._private.kuberay import autoscaling_config

    autoscaling_config.logger.addHandler(caplog.handler)
    try:
        resources = autoscaling_config._get_ray_resources_from_group_spec(GROUPS[1], is_head=False)
    finally:
        autoscaling_config.logger.removeHandler(caplog.handler)
    assert (resources["GPU"], caplog.messages) == (1, [])


def test_the_images_variables_keep_ray_from_finding_a_tpu(monkeypatch):
    from ray._private.accelerators import TPUAcceleratorManager
    from ray._private.resource_and_label_spec import ResourceAndLabelSpec

    monkeypatch.setattr(TPUAcceleratorManager, "get_current_node_num_accelerators", lambda: 4)
    assert ResourceAndLabelSpec._get_current_node_accelerator(0, {})[1] == 4
    monkeypatch.setenv("TPU_VISIBLE_CHIPS", image_variables()["TPU_VISIBLE_CHIPS"])
    assert ResourceAndLabelSpec._get_current_node_accelerator(0, {}) == (None, 0)
