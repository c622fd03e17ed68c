# Every target sets up its own environment first. It needs Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests
LOCK ?= requirements.lock
# A short part of the tests that touches every dependency.
LOWEST_TESTS ?= tests/test_dependencies.py tests/files tests/models/eit/inputs \
	tests/models/eit/test_electrode_model.py tests/models/meg/test_study.py \
	tests/models/meg/test_parcels.py tests/test_sampling.py tests/test_plots.py \
	tests/released/test_stored_runs.py
BIN = $(VENV)/bin

.PHONY: demo demo-eit demo-meg test test-lowest lint bench install install-lowest lock

# Side by side, each example uses the cores that the other's set-up leaves idle.
demo: install
	@mkdir -p demo
	@$(MAKE) --no-print-directory -j 2 demo-eit demo-meg
	@cat demo/meg.txt
	@echo "Open demo/eit.html and demo/meg.html in a browser."

demo-eit:
	$(BIN)/splitmc example eit --out demo/eit.nc --force

demo-meg:
	$(BIN)/splitmc example meg --out demo/meg.nc --force --quiet > demo/meg.txt

# With two processes on two cores, further threads of BLAS would only wait for each other.
test: lint
	$(BIN)/python -m compileall -q src
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal $(TESTS)

# At the lower bounds of pyproject.toml. It needs Python 3.11.
test-lowest: install-lowest
	OMP_NUM_THREADS=1 NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/numba" .venv-lowest/bin/pytest -q -n 2 \
		--dist worksteal $(LOWEST_TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python benchmarks/table.py $(PARTS)

install: $(VENV)/installed

install-lowest:
	$(MAKE) install VENV=.venv-lowest LOCK=requirements-lowest.lock

$(VENV)/installed: $(LOCK) pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "splitmc needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --disable-pip-version-check --no-deps -r $(LOCK) -e .
	touch $@

# After a change of the dependencies. It needs uv.
lock:
	uv pip compile -q --universal --python-version 3.11 --all-extras --group dev --no-header \
		--no-annotate pyproject.toml -o requirements.lock
	uv pip compile -q --python-version 3.11 --python-platform linux --resolution lowest-direct \
		--upgrade --all-extras --group test --no-header --no-annotate pyproject.toml \
		-o requirements-lowest.lock
