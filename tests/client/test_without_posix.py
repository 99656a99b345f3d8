"""With --db, the client runs where Python lacks what is POSIX, as on Windows. This is not a run on Windows."""

import json
import os
import subprocess
import sys

from tests.support.streets import misplaced
from tests.support.terrain import FORK
from tests.support.vector_files import write

PROGRAM = """
import json, os, signal, sys

for module in ("pwd", "grp", "fcntl", "resource", "termios", "syslog", "tty", "pty"):
    sys.modules[module] = None
for name in "geteuid seteuid getuid getgid getegid chown fork setsid symlink nice statvfs sysconf O_DIRECTORY".split():
    delattr(os, name)
for name in ("SIGHUP", "SIGKILL", "SIGQUIT", "SIGUSR1", "SIGALRM"):
    delattr(signal, name)

import pkgutil, pgsnakes
from pgsnakes._cli import main

for module in pkgutil.walk_packages(pgsnakes.__path__, "pgsnakes."):
    if "pgsnakes_qgis" not in module.name:
        __import__(module.name)
statuses = []
for command in json.loads(sys.argv[1]):
    sys.argv[1:] = command
    try:
        main()
    except SystemExit as exit_:
        statuses.append(exit_.code or 0)
print(json.dumps(statuses))
"""


def test_every_module_imports_and_the_commands_run(db_url, street_dtm, tmp_path):
    write(tmp_path / "roads.gpkg", [line.wkt for line in misplaced(FORK)])
    with_db = [
        "doctor",
        f"adapt roads.gpkg --dtm {street_dtm} --output adapted.gpkg --before",
        f"load-lidar s --dtm {street_dtm}",
        "load-vector roads.gpkg --table roads",
        "run roads",
        "runs",
        "measure roads",
        "report 2 --output report.html --places 0",
        "qgis roads --output roads.qgs",
        "export roads --output out.gpkg",
        "worker --once",
        "revert 2",
    ]
    commands = [[*command.split(), "--db", db_url] for command in with_db] + [["runs"], ["server", "start"]]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, json.dumps(commands)],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines()[-1:] == [json.dumps([0] * len(with_db) + [1, 1])], done.stderr
    assert done.stderr.count("the private server does not run on this system\nHINT:   Give --db") == 2
