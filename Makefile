# `make demo` and `make test` each set up all that they need on Debian 12 or 13, as root or with sudo.

# The server's own interpreter, so that both share one copy of numpy and scipy.
PYTHON ?= /usr/bin/python3
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: demo test test-desktop test-container lint docs interface release packages test-packages

demo: $(VENV)/.client
	$(VENV)/bin/pgsnakes demo

test: test-packages lint
	$(VENV)/bin/pytest --numprocesses 2 --dist loadfile

# The QGIS plugin in a real QGIS, and the report in a real browser.
test-desktop: test-packages $(VENV)/.dev
	@tools/system-packages desktop
	$(VENV)/bin/pytest tests/desktop

# The Containerfile's steps in a Debian root of their own, with its server and the SQL tests. It needs root.
test-container:
	@tools/system-packages container
	$(PYTHON) -m tools.container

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
