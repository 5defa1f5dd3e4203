# Python 3.11 is the newest for which PyBullet has wheels; on a later one pip compiles it.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
# python-mumps builds against the system's MUMPS, so it is tested only where that is installed.
MUMPS := $(if $(wildcard /usr/include/dmumps_c.h),$(if $(shell command -v pkg-config),mumps))
# More extras whose tests should run, such as EXTRAS="motioncapture crocoddyl".
EXTRAS ?=
comma := ,
space := $() $()
TESTED := $(subst $(space),$(comma),$(strip test dask view $(MUMPS) $(EXTRAS)))

PIP := pip install --disable-pip-version-check
# The tests of `make test-oldest`; all by default.
TESTS ?=

.PHONY: demo test test-oldest lint install clean

demo: install
	@log=logs/demo-$$(date +%Y%m%d-%H%M%S).mcap; \
	$(BIN)/flightstack fly flip --log $$log && $(BIN)/flightstack report $$log

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

test-oldest: .venv-oldest/.test-tools
	.venv-oldest/bin/pytest --numprocesses auto --maxprocesses 4 $(TESTS)

lint: .venv/.test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/.installed

clean:
	rm -rf .venv .venv-oldest build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/$(PIP) --constraint constraints.txt --editable .
	@touch $@

.venv/.test-tools: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/$(PIP) --quiet --constraint constraints.txt --editable '.[$(TESTED)]'
	@touch $@ .venv/.installed

.venv-oldest/.test-tools: pyproject.toml constraints-oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/$(PIP) --quiet --constraint constraints-oldest.txt --editable '.[test,dask,view]'
	@touch $@
