PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
PYTEST := $(BIN)/python -m pytest --ignore tests/cluster --ignore tests/deployment --numprocesses 2 --dist worksteal
CUDA_TORCH := .venv/cuda-torch

.PHONY: study test test-quick test-cluster test-cluster-faults test-gpu-faults test-mlflow test-slurm test-image test-fake-cuda lint install constraints

study: $(INSTALLED)
	$(BIN)/python -m study.launch --method multiview_cnn --trials 200

test: $(INSTALLED)
	$(PYTEST)

test-quick: $(INSTALLED)
	$(PYTEST) -m "not slow"

test-cluster: $(INSTALLED)
	$(BIN)/python -m pytest tests/cluster --ignore tests/cluster/test_3_faults.py --ignore tests/cluster/test_4_gpus.py

# These six are long, or download gigabytes. docs/reference/architecture.md says what each needs.
test-cluster-faults: $(INSTALLED)
	$(BIN)/python -m pytest tests/cluster/test_3_faults.py

test-gpu-faults: $(INSTALLED)
	$(BIN)/python -m pytest tests/cluster/test_4_gpus.py

test-mlflow: $(INSTALLED)
	$(BIN)/python -m pytest tests/deployment/test_mlflow_servers.py

test-slurm: $(INSTALLED)
	$(BIN)/python -m pytest tests/deployment/test_slurm.py

test-image: $(INSTALLED)
	$(BIN)/python -m pytest tests/deployment/test_image.py

test-fake-cuda: $(INSTALLED) $(CUDA_TORCH)/torch
	PYTHONPATH=$(CUDA_TORCH) $(BIN)/python -m pytest tests/deployment/test_fake_cuda.py

# With three equals signs, a build marked +cpu does not count.
$(CUDA_TORCH)/torch: | $(INSTALLED)
	$(BIN)/python -m pip install --quiet --no-compile --target $(CUDA_TORCH) torch===2.13.0

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt torch==2.13.0
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q study pipelines
	touch $@

# Record the versions in .venv as the tested ones. Local suffixes such as +cpu belong to one machine.
constraints:
	{ echo '# The tested versions. Written by `make constraints`.'; \
	  $(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip --exclude setuptools | sed 's/+.*//'; \
	} > constraints.txt
