PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: study test test-cluster lint install constraints

study: $(INSTALLED)
	$(BIN)/python -m study.launch --method multiview_cnn --trials 200

test: $(INSTALLED)
	$(BIN)/python -m pytest --ignore tests/cluster --numprocesses 2 --dist worksteal

test-cluster: $(INSTALLED)
	$(BIN)/python -m pytest tests/cluster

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
	touch $@

# Record the versions in .venv as the tested ones. Local suffixes such as +cpu belong to one machine.
constraints:
	{ echo '# The tested versions. Written by `make constraints`.'; \
	  $(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip --exclude setuptools | sed 's/+.*//'; \
	} > constraints.txt
