# Every target makes the environment it needs, with the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PINS := pyproject.toml constraints.txt

.PHONY: demo test lint notebooks bench data

demo: .venv/installed-core
	mkdir -p build
	$(BIN)/tncomb solve transposition -d 3 -n 7 --out build/transposition-d3.npz
	$(BIN)/tncomb verify build/transposition-d3.npz --exact

test: .venv/installed-dev
	PYTHONWARNDEFAULTENCODING=1 $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/installed-dev
	$(BIN)/python notebooks/execute.py $(ARGS)

bench: .venv/installed-bench .venv-quairkit/installed
	$(BIN)/python -m benchmarks $(ARGS)

data: .venv/installed-core
	$(BIN)/python data/regenerate.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: $(PINS) | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/installed-%: $(PINS) | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@

# QuAIRKit's wheel crashes beside this torch, so it is compiled against it: about ten minutes.
# If that fails, the other benchmarks still run.
.venv-quairkit/installed:
	$(PYTHON) -m venv .venv-quairkit
	.venv-quairkit/bin/pip install --quiet --constraint constraints.txt \
		torch numpy scipy setuptools wheel pybind11 ninja
	.venv-quairkit/bin/pip install --quiet --no-build-isolation --no-binary quairkit \
		quairkit==0.5.1 && touch $@ || rm -r .venv-quairkit
