"""A sample of the accuracy cases on real lidar, from files to files."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "case",
    [
        "quebec/mapped",
        "quebec/shift:-150,0",
        "delft/mapped",
        "delft/warp:4,400",
        "lozere/shift:15,10",
        "oostrum/mapped",
        "oostrum/shift:-10,-10",
    ],
)
def test_the_case_holds(server, shared, case):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, shared / "tools/score-sites", case]
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PATH": path})
    assert done.stdout.endswith("1 of 1 cases hold\n"), done.stdout + done.stderr
