# `make demo` and `make test` each set up all that they need on Debian 12 or 13, as root or with sudo.

# The server's own interpreter, so that both share one copy of numpy and scipy.
PYTHON ?= /usr/bin/python3
VENV := .venv
LOWEST := build/lowest
POSTGRESQL_18 := build/postgresql-18
PYTEST_OPTIONS ?= --numprocesses 2 --dist loadfile
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: demo test test-desktop test-lowest test-postgresql-18 test-container lint docs interface release packages test-packages

demo: $(VENV)/.client
	$(VENV)/bin/pgsnakes demo

test: test-packages lint
	$(VENV)/bin/pytest $(PYTEST_OPTIONS) $(TESTS)

# The QGIS plugin in a real QGIS, and the report in a real browser.
test-desktop: test-packages $(VENV)/.dev
	@tools/system-packages desktop
	$(VENV)/bin/pytest tests/desktop

# The tests with the oldest version of each dependency that pyproject.toml allows. Those need Python 3.11 or 3.12.
test-lowest: test-packages $(LOWEST)/.made
	PATH="$(CURDIR)/$(LOWEST)/bin:$$PATH" pytest $(PYTEST_OPTIONS) $(TESTS)

# The SQL tests on PostgreSQL 18 with pgRouting 4. It needs micromamba. conda-forge has no plpgsql_check.
test-postgresql-18: test-packages $(VENV)/.dev $(POSTGRESQL_18)/.made
	PATH="$(CURDIR)/$(POSTGRESQL_18)/bin:$$PATH" PGSNAKES_PG_CONFIG=pg_config $(VENV)/bin/pytest $(PYTEST_OPTIONS) \
	    --ignore tests/sql/test_plpgsql_check.py $(or $(TESTS),tests/sql)

# The Containerfile's steps in a Debian root of their own, with its server and the SQL tests. It needs root.
test-container:
	@tools/system-packages container
	$(PYTHON) -m tools.container $(PYTEST_OPTIONS) $(or $(TESTS),tests/sql)

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# Write docs/sql-reference.md, docs/cli.md and docs/flags.md.
docs: $(VENV)/.client
	$(VENV)/bin/python -m tools.reference

# Add what is public today to tests/interface.txt.
interface: $(VENV)/.client
	$(VENV)/bin/python -m tools.interface

# Freeze the migrations of the current version.
release: docs interface
	$(VENV)/bin/python -m tools.release

packages:
	@tools/system-packages

test-packages: packages
	@tools/system-packages test

$(VENV)/.client: pyproject.toml | packages
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.client
	$(VENV)/bin/pip install --quiet --editable '.[dev]'
	@touch $@

$(LOWEST)/.made: pyproject.toml | packages
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) -m tools.lowest > $(LOWEST)/constraints.txt
	PIP_CONSTRAINT=$(LOWEST)/constraints.txt $(LOWEST)/bin/pip install --quiet --editable '.[dev]'
	@touch $@

$(POSTGRESQL_18)/.made:
	micromamba create --quiet --yes --prefix "$(CURDIR)/$(POSTGRESQL_18)" --override-channels --channel conda-forge \
	    postgresql=18 postgresql-plpython postgis pgrouting=4
	@touch $@
