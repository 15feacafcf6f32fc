# Every target makes the environment it needs, with the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
PINS := pyproject.toml constraints.txt
# pip's own words are shown only if it fails.
install = echo "installing into .venv, which takes a few minutes the first time"; \
	$(BIN)/python -m pip install --constraint constraints.txt --editable "$(1)" > .venv/pip.log 2>&1 \
	|| { cat .venv/pip.log; exit 1; }

.PHONY: demo test lint notebooks docs bench data
.SILENT:

demo: .venv/installed-core
	mkdir -p build
	$(BIN)/tncomb solve transposition -d 3 -n 7 --compact --out build/transposition-d3.npz
	$(BIN)/tncomb verify build/transposition-d3.npz --exact
	$(BIN)/tncomb export build/transposition-d3.npz --compact --teeth build/teeth.npz

test: .venv/installed-dev
	PYTHONWARNDEFAULTENCODING=1 $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/installed-dev
	$(BIN)/python notebooks/execute.py $(ARGS)

docs: .venv/installed-docs
	$(BIN)/python docs/site/build.py

bench: .venv/installed-bench .venv-quairkit/installed
	$(BIN)/python -m benchmarks $(ARGS)

data: .venv/installed-core
	$(BIN)/python data/regenerate.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: $(PINS) | $(BIN)/python
	$(call install,.)
	touch $@

.venv/installed-%: $(PINS) | $(BIN)/python
	$(call install,.[$*])
	touch $@

# QuAIRKit's wheel crashes beside this torch, so it is compiled against it: about ten minutes.
# If that fails, the other benchmarks still run.
.venv-quairkit/installed:
	$(PYTHON) -m venv .venv-quairkit
	.venv-quairkit/bin/pip install --quiet --constraint constraints.txt \
		torch numpy scipy setuptools wheel pybind11 ninja
	.venv-quairkit/bin/pip install --quiet --no-build-isolation --no-binary quairkit \
		quairkit==0.5.1 && touch $@ || rm -r .venv-quairkit
