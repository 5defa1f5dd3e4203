# Python 3.11 is the newest for which PyBullet has wheels; on a later one pip compiles it.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
# python-mumps builds against the system's MUMPS, so it is tested only where that is installed.
MUMPS := $(if $(wildcard /usr/include/dmumps_c.h),$(if $(shell command -v pkg-config),mumps))
# More extras whose tests should run, such as EXTRAS="motioncapture crocoddyl".
EXTRAS ?=
comma := ,
space := $() $()
TESTED := $(subst $(space),$(comma),$(strip test dask $(MUMPS) $(EXTRAS)))

.PHONY: demo test lint install clean

demo: install
	@log=logs/demo-$$(date +%Y%m%d-%H%M%S).mcap; \
	$(BIN)/flightstack fly flip --log $$log && $(BIN)/flightstack report $$log

test: lint
	$(BIN)/pytest

lint: .venv/.test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/.installed

clean:
	rm -rf .venv build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --editable .
	@touch $@

.venv/.test-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$(TESTED)]'
	@touch $@ .venv/.installed
