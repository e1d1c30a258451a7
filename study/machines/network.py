"""The variables that keep the libraries from calling out."""

import os

from study.machines.ray_internals import disable_uv_upload

SILENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # it would upload the working folder, recordings included
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}


def silence_libraries() -> None:
    """Turn off telemetry and uploads. Call it before importing MLflow, and before starting or joining Ray."""
    os.environ.update(SILENT)
    disable_uv_upload()
    # A user on EC2 who wants the instance's credentials can say so by setting this to false.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
