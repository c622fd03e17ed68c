# Every target sets up its own environment first. It needs Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests
BIN = $(VENV)/bin

.PHONY: demo test lint bench install lock

demo: install
	mkdir -p demo
	$(BIN)/splitmc example eit --out demo/eit.nc --force
	$(BIN)/splitmc example meg --out demo/meg.nc --force
	@echo "Open demo/eit.html and demo/meg.html in a browser."

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python benchmarks/table.py $(PARTS)

install: $(VENV)/installed

$(VENV)/installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "splitmc needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --disable-pip-version-check --no-deps -r requirements.lock -e .
	touch $@

# After a change of the dependencies. It needs uv.
lock:
	uv pip compile -q --universal --python-version 3.11 --all-extras --group dev --no-header \
		--no-annotate pyproject.toml -o requirements.lock
