"""The sources of earlier releases, from the history of the checkout."""

import subprocess
from pathlib import Path

import pytest

from pgsnakes._postgres.extension.sources import read_sources

CHECKOUT = Path(__file__).resolve().parents[2]
LAST_COMMITS = {"0.1.0": "a1a911b", "0.2.0": "812f8f4"}


def released(version, folder):
    """The sources of the last commit of a version."""
    archive = subprocess.run(["git", "archive", LAST_COMMITS[version]], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout lacks the history of {version}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return read_sources(version, folder, folder / "plpython" / "snakecore")
