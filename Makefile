# Every target makes the environment it needs, with the versions in constraints.txt.
# Only `oldest` takes the lowest versions that pyproject.toml allows.
PYTHON ?= python3
BIN := .venv/bin
PINS := pyproject.toml constraints.txt
# Compiling every installed module takes a minute. Python compiles and keeps those that are used.
unexport PYTHONDONTWRITEBYTECODE
# pip's own words are shown only if it fails.
install = echo "installing into $(@D), which takes a few minutes the first time"; \
	$(@D)/bin/python -m pip install --no-compile --constraint $(2) --editable "$(1)" \
	> $(@D)/pip.log 2>&1 || { cat $(@D)/pip.log; exit 1; }
PYTEST := -m pytest --quiet --numprocesses auto --maxprocesses 4
# The docstrings' examples, and the tests that lean most on other packages, less their slowest.
QUICK := tncomb $(addprefix tests/,proofs solving/ancillas solving/results support \
	tools/circuits tools/matrices tools/plots tools/studies/test_sweep.py) \
	-m "not slow"

.PHONY: demo test test-slow oldest lint notebooks docs bench data
.SILENT:

demo: .venv/installed-core
	mkdir -p build
	$(BIN)/tncomb solve transposition -d 3 -n 7 --compact --out build/transposition-d3.npz
	$(BIN)/tncomb verify build/transposition-d3.npz --exact
	$(BIN)/tncomb export build/transposition-d3.npz --compact --teeth build/teeth.npz

test: .venv/installed-test
	PYTHONWARNDEFAULTENCODING=1 $(BIN)/python $(PYTEST) -m "not slow"

test-slow: .venv/installed-test
	PYTHONWARNDEFAULTENCODING=1 $(BIN)/python $(PYTEST) -m slow

oldest: .venv-oldest/installed
	.venv-oldest/bin/python $(PYTEST) --disable-warnings $(QUICK)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/installed-dev
	$(BIN)/python notebooks/execute.py $(ARGS)

docs: .venv/installed-docs
	$(BIN)/python -m docs.site.figures
	$(BIN)/python -m docs.site.tables
	$(BIN)/python -m docs.site.build

bench: .venv/installed-bench .venv-quairkit/installed .venv-oqupy/installed
	$(BIN)/python -m benchmarks $(ARGS)

data: .venv/installed-core
	$(BIN)/python data/regenerate.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: $(PINS) | $(BIN)/python
	$(call install,.,constraints.txt)
	touch $@

.venv/installed-%: $(PINS) | $(BIN)/python
	$(call install,.[$*],constraints.txt)
	touch $@

.venv-oldest/installed: $(PINS) .ci/oldest.py
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python .ci/oldest.py > $(@D)/constraints.txt
	$(call install,.[test],$(@D)/constraints.txt)
	touch $@

# QuAIRKit's wheel crashes beside this torch, so it is compiled against it: about ten minutes.
# If that fails, the other benchmarks still run.
.venv-quairkit/installed:
	$(PYTHON) -m venv .venv-quairkit
	.venv-quairkit/bin/pip install --quiet --constraint constraints.txt \
		torch numpy scipy setuptools wheel pybind11 ninja
	.venv-quairkit/bin/pip install --quiet --no-build-isolation --no-binary quairkit \
		quairkit==0.5.1 && touch $@ || rm -r .venv-quairkit

# OQuPy needs an older numpy than tncomb does.
.venv-oqupy/installed:
	$(PYTHON) -m venv .venv-oqupy
	.venv-oqupy/bin/pip install --quiet oqupy==0.5.0 && touch $@ || rm -r .venv-oqupy
