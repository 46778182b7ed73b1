PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/pip install --quiet --no-compile

# Packages are installed without bytecode, so it must be kept as they are first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs wheel-check installs-check bench

demo: $(VENV)/demo-installed
	$(BIN)/python examples/demo.py

test: $(VENV)/dev-installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal -q

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/zizmor --offline --quiet .github/workflows
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

docs: $(VENV)/dev-installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual

installs-check: | $(BIN)/python
	$(INSTALL) uv
	$(BIN)/python .ci/check_installs.py

wheel-check: $(VENV)/dev-installed
	bash .ci/check-wheel $(BIN)/python

# Those two settings, where a machine has them, slow the peers' BLAS.
bench: $(VENV)/dev-installed
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m bench

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/demo-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[sklearn]" pillow
	touch $@

# Only CPU builds of PyTorch carry "+cpu", so this can never fetch gigabytes of CUDA.
# Nor can traker, a test's peer, which is installed without its dependencies.
$(VENV)/dev-installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	$(BIN)/pip show --quiet torch 2>/dev/null || $(INSTALL) "torch==2.13.0+cpu" 2>/dev/null \
		|| echo "pip finds no CPU build of PyTorch, so the tests that need it will be skipped."
	$(INSTALL) --no-deps traker tqdm
	touch $@
