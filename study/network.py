"""The variables that keep the libraries from calling out. Each must be set before its library is imported."""

import os

SILENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # it would upload the working folder, recordings included
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}


def silence_libraries() -> None:
    os.environ.update(SILENT)
    # A user on EC2 who wants the instance's credentials can say so by setting this to false.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
