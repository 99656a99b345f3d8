"""The sources of earlier releases, from the history of the checkout."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from pgsnakes._postgres.extension.sources import read_folder, read_sources

CHECKOUT = Path(__file__).resolve().parents[2]
LAST_COMMITS = {"0.1.0": "a1a911b", "0.2.0": "812f8f4"}


def unpack(version, folder):
    """Put the last commit of a version into a folder."""
    archive = subprocess.run(["git", "archive", LAST_COMMITS[version]], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout lacks the history of {version}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def start_earlier_server(version, folder):
    """The URL of the private server in a folder, as the client of that version makes it."""
    unpack(version, folder)
    environment = {"PGSNAKES_HOME": str(folder), "PYTHONPATH": f"{folder}/adapter:{folder}/plpython"}
    command = [sys.executable, "-c", "from pgsnakes._cli import main; main()", "server", "start"]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def released(version, folder):
    """The sources of the last commit of a version."""
    unpack(version, folder)
    sources = read_sources(version, folder, folder / "plpython" / "snakecore")
    return replace(sources, sql=sources.sql or read_folder(folder / "sql", "*.sql"))  # 0.1.0 has no folders there
