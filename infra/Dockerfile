# Build from the repository's root; docs/cluster.md has the commands.
# The torch on PyPI brings its own CUDA libraries, so the default image serves GPU nodes and CPU nodes alike.
# For older cards or drivers, or for a much smaller image without CUDA, set TORCH_INDEX to that build's index.
FROM python:3.11-slim-bookworm

# KubeRay's health probes call wget, and on CUDA torch compiles some operations through Triton, which needs gcc.
# Debian keeps only a package's newest version, so a pin would soon break.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev wget \
    && rm -rf /var/lib/apt/lists/*

ARG TORCH_INDEX=""
COPY constraints.txt /opt/study/
# The versions are pinned in constraints.txt.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint /opt/study/constraints.txt ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} torch
COPY . /opt/study
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint /opt/study/constraints.txt "/opt/study[cluster]"

# `study node` guards itself. These variables and the file below guard a plain `ray start`, which KubeRay runs:
# without the file, a head asks cloud metadata addresses where it is, and so does a node that believes it has a TPU.
# GKE mounts the driver under /usr/local/nvidia and leaves it to the image to look there.
ENV RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled \
    RAY_ENABLE_UV_RUN_RUNTIME_ENV=0 \
    MLFLOW_DISABLE_TELEMETRY=true \
    MLFLOW_MODEL_CATALOG_URI="" \
    AWS_EC2_METADATA_DISABLED=true \
    TPU_VISIBLE_CHIPS="" \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    PATH=$PATH:/usr/local/nvidia/bin \
    PYTHONUNBUFFERED=1 \
    HOME=/home/study
RUN useradd --uid 1000 --create-home study \
    && install --directory --owner study --group study /home/study/workspace \
    && echo '{}' >/home/study/ray_bootstrap_config.yaml

USER 1000
WORKDIR /home/study
CMD ["study", "--help"]
